"""Where the data reject independent demand shocks, the pair of intermediates whose shared shock would explain it."""

from dataclasses import dataclass
from itertools import combinations

from prodflow.estimation.base import Fit, StatisticalTest
from prodflow.estimators.conditional_independence.checks import one_factor_test
from prodflow.estimators.conditional_independence.factor import witnessed_factor
from prodflow.estimators.conditional_independence.options import IndependenceOptions
from prodflow.estimators.conditional_independence.signals import candidates
from prodflow.estimators.conditional_independence.variables import Variables


@dataclass(frozen=True)
class SharedPair:
    names: tuple[str, str]
    correlation: float
    independence: StatisticalTest
    """The test that rejected."""

    def report(self, fit: Fit) -> None:
        first, second = self.names
        fit.diagnostics.append(self.independence)
        fit.flag(
            "dependent_shocks",
            "doubtful",
            f"The data reject independent demand shocks ({self.independence.p}). A correlation of "
            f"{self.correlation:.2f} between those of {first} and {second} would explain that, so the fit allows for "
            "it. A signal that responds to another intermediate's shock can look the same.",
            f"If the two plausibly share a shock, say so with `shared_shocks: [{first}, {second}]`.",
        )


def find_shared_pair(variables: Variables, options: IndependenceOptions) -> SharedPair | None:
    """The pair j and k whose shared shock best explains a rejection of one factor. None if no pair does.

    The factor is fitted again without each pair's covariance in turn, which then gives

        cov(shock of j, shock of k) = S_jk - a_j a_k

    Of the pairs for which that is positive and Hansen's test no longer rejects, the lowest statistic wins.
    """
    names = list(options.named_signals) or candidates(variables, options)[:1]
    factor = witnessed_factor(variables, names)[1]
    if factor is None or not (independence := one_factor_test(variables, factor)).rejects:
        return None
    if options.technology == "translog" and len(variables.names) < 4:
        return None
    found = []
    for j, k in combinations(range(len(variables.names)), 2):
        pair = variables.names[j], variables.names[k]
        freed = variables.sharing(pair)
        if (factor := witnessed_factor(freed, names)[1]) is None:
            continue
        test, correlation = one_factor_test(freed, factor), float(factor.shock_correlations[j, k])
        if test.applies and not test.rejects and correlation > 0 and factor.shock_variances.min() > 0:
            found.append((factor.restrictions[0], SharedPair(pair, correlation, independence)))
    return min(found, key=lambda entry: entry[0])[1] if found else None
