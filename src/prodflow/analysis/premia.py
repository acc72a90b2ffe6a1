"""Premia: how much more productive firms with some trait are, and how much higher their markups."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis import rows
from prodflow.analysis.declaration import FIT, Analysis, Declaration, Firms
from prodflow.analysis.fitted import Fitted, Industry, Quantity
from prodflow.analysis.parts import Found, Parts, Rows
from prodflow.analysis.traits import Columns, Trait, survey
from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Failed
from prodflow.estimation.sensitivity import Shift
from prodflow.estimation.thresholds import DOUBTFUL_WEIGHT, FEW_FIRMS, FEW_ON_ONE_SIDE
from prodflow.numerics.cluster_products import ROUNDING, Regressors, Sums, n_distinct
from prodflow.numerics.fixed_effects import renumber, varies_within, without_singletons
from prodflow.numerics.inference import cluster_sum

NAMES = ("outcome", "trait", "statistic", "controls", "fixed_effects", "cluster")
_COUNTS = ("n_obs", "n_firms", "n_clusters", "fewest_firms")
COLUMNS = rows.KEYS | dict.fromkeys(NAMES, str) | {"estimate": float} | rows.INTERVAL | {"p_value": float}
COLUMNS |= dict.fromkeys(_COUNTS, int) | rows.WORDS
REGRESSION, RATIO = "regression", "ratio_less_one"
_SPANNING = "firms span clusters, so the interval leaves out part of their error and the elasticities'"
Words = Mapping[str, str | None]


def measure(industry: Industry, found: Found) -> None:
    """By estimator, outcome and trait.

    The `regression` is of the outcome's log. For a dummy, `ratio_less_one` compares the two groups' means of its level,
    with no controls.
    """
    regressions = [_InIndustry(model, industry) for model in _models(industry.settings)]
    for fit in industry.fits:
        for regression in regressions:
            regression.estimate(fit, found)


def pool(parts: Parts) -> dict[str, pl.DataFrame]:
    """The economy's regression pools industries, each with fixed effects of its own."""
    if (table := parts["premia"]).is_empty():
        return {}
    # Two entries of the setting may ask for the same number.
    keys, pooled, whole = ["estimator", *NAMES], Rows(), None
    table = table.unique(["industry", *keys], keep="first", maintain_order=True)
    for model in _models(parts.settings) if len(parts.sales_shares) > 1 else ():
        _pool_model(model, parts, pooled)
    if (numbers := pooled.frame()).height:
        # Where no industry adds anything, all count alike, so that the economy has a row that says why.
        own = table.filter(statistic=REGRESSION).with_columns(pl.col("weight") * ~pl.col("constant"))
        own = own.with_columns(weight=pl.when((pl.col("weight") == 0).all().over(keys)).then(1.0).otherwise("weight"))
        words = rows.pooled_words(own.filter(pl.col("weight") > 0), NAMES, parts.sales_shares)
        numbers = numbers.unique(keys, keep="first", maintain_order=True)
        whole = words.join(numbers, on=keys, nulls_equal=True, maintain_order="left")
    return {"premia": rows.finish(_judged(rows.with_economy(table, whole)))}


def _pool_model(model: "_Model", parts: Parts, pooled: Rows) -> None:
    """One estimator and outcome at a time, since there is a row for each cluster."""
    if (counts := parts[f"premia_counts/{model.number}"]).is_empty():
        return
    for (estimator, outcome), own in counts.partition_by("estimator", "outcome", as_dict=True).items():
        constant, words = own["constant"].all(), {"estimator": estimator, "outcome": outcome}
        own = own.filter(constant=constant)
        sums = parts.where(f"premia_sums/{model.number}", **words, constant=constant)
        clusters, cluster = np.unique(sums["cluster"].to_numpy(), return_inverse=True)
        flat = cluster_sum(sums.select(pl.selectors.float()).to_numpy(), cluster, len(clusters))
        totals = own["count"].to_numpy().reshape(own["industry"].n_unique(), -1).sum(axis=0)
        model.report(words, Sums.from_flat(flat, model.size), totals, constant, pooled)


def _judged(table: pl.DataFrame) -> pl.DataFrame:
    from scipy.special import stdtr

    z = table.select((pl.col("estimate") / pl.col("std_error")).abs()).to_series().to_numpy()
    table = rows.with_intervals(table).with_columns(p_value=2 * stdtr(table["df"].to_numpy(), -z))
    ratio, ends = pl.col("statistic") == RATIO, pl.col("estimate", "ci_low", "ci_high")
    table = table.with_columns(
        pl.when(ratio).then(ends.exp() - 1).otherwise(ends),
        pl.when(ratio).then(pl.col("std_error") * pl.col("estimate").exp()).otherwise("std_error"),
    )
    known, constant = pl.col("estimate").is_finite(), pl.col("constant")
    table = rows.doubt(table, known & (pl.col("fewest_firms") < FEW_ON_ONE_SIDE), "few firms on one side")
    table = rows.doubt(table, known & (pl.col("n_clusters") < FEW_FIRMS), "few clusters")
    table = rows.doubt(table, constant, "the method gives these firms the same value", "unusable")
    empty = pl.col("n_obs") == 0
    table = rows.doubt(table, empty, "too few rows have the trait, the controls and the fixed effects", "unusable")
    absorbed = "the trait does not vary, given the fixed effects and controls, or its base group is absent"
    return rows.doubt(table, ~known & ~constant & ~empty, absorbed, "unusable")


@dataclass(frozen=True)
class _Model:
    """One regression, for each of the request's outcomes."""

    number: int
    request: Mapping[str, Any]
    traits: Mapping[str, Trait]

    @property
    def terms(self) -> list[tuple[str, str]]:
        return [(name, term) for name, trait in self.traits.items() for term in trait["terms"]]

    @property
    def size(self) -> int:
        return len(self.request["numeric_controls"]) + len(self.terms)

    def report(self, words: Words, sums: Sums, counts: Index, constant: bool, found: Rows) -> None:
        """`counts` are the rows and the firms and then, for each term, the firms on its two sides."""
        request, n_clusters = self.request, int(sums.gram.any(axis=(1, 2)).sum())
        coefficients, influence = (own + (np.nan if constant else 0.0) for own in sums.solve())
        errors, first = _errors(influence, n_clusters), self.size - len(self.terms)
        for j, (name, term) in enumerate(self.terms, start=first):
            controls = [*request["controls"], *(other for other in self.traits if other != name)]
            design = {"controls": ", ".join(controls), "fixed_effects": ", ".join(request["fixed_effects"])}
            found.add(
                {**words, "trait": term, "statistic": REGRESSION, "cluster": request["cluster"]}
                | {key: text or None for key, text in design.items()},
                estimate=coefficients[j],
                **{key: values[j] for key, values in errors.items()},
                n_obs=counts[0],
                n_firms=counts[1],
                n_clusters=n_clusters,
                fewest_firms=counts[2:].reshape(-1, 2)[j - first].min(),
                weight=sums.gram[:, j, j].sum(),
                constant=constant,
            )


def _models(settings: Mapping[str, Any]) -> Iterator[_Model]:
    models = (
        (request, {name: settings["traits"][name] for name in names})
        for request in settings["premia"]
        for names in ([request["traits"]] if request["jointly"] else zip(request["traits"]))
    )
    return (_Model(number, *model) for number, model in enumerate(models))


class _InIndustry:
    def __init__(self, model: _Model, industry: Industry) -> None:
        self._model, self._firm, request = model, industry.firm, model.request
        columns = Columns(industry.frame, industry.spec)

        def groups(term: str) -> Index:
            return industry.once(("groups", term), partial(columns.groups, term))

        self._terms = {
            name: {term: columns.numbers(name, level) for term, level in trait["terms"].items()}
            for name, trait in model.traits.items()
        }
        terms = (values for own in self._terms.values() for values in own.values())
        self._levels = np.column_stack([*map(columns.numbers, request["numeric_controls"]), *terms])
        categories = (name for name in request["controls"] if name not in request["numeric_controls"])
        codes = [groups(term) for term in (*request["fixed_effects"], *categories) or ["industry"]]
        self._complete = np.isfinite(self._levels).all(axis=1) & (np.min(codes, axis=0) >= 0)
        self._codes = [renumber(own - own.min()) for own in codes]
        self._clustered = (cluster := groups(request["cluster"])) >= 0
        # A firm in no cluster has moved the elasticities all the same, and joins any.
        stand_in = np.where(self._clustered, np.arange(len(cluster)), cluster.argmax())
        _, firsts, self._cluster = np.unique(cluster[stand_in], return_index=True, return_inverse=True)
        self._labels = columns.labels(request["cluster"], stand_in[firsts])
        self._of_firm = self._cluster[np.flatnonzero(np.diff(self._firm, prepend=-1))]
        spanning = np.mean(self._of_firm[self._firm] != self._cluster) > DOUBTFUL_WEIGHT
        self._gaps = Shift(gaps=frozenset([_SPANNING] if spanning else []))
        self._designs: dict[bytes, tuple[Regressors, Index] | None] = {}

    def estimate(self, fit: Fitted, found: Found) -> None:
        model = self._model
        for outcome in model.request["outcomes"]:
            quantity: Quantity = getattr(fit, outcome)
            known = np.isfinite(quantity.values) & self._clustered
            if not known.any():
                continue
            quantity, keys = replace(quantity, shift=quantity.shift - self._gaps), fit.keys | {"outcome": outcome}
            words = keys | quantity.words
            sums, constant = Sums.from_flat(np.zeros((1, model.size * (model.size + 2))), model.size), False
            counts = np.zeros(2 + 2 * len(model.terms), np.intp)
            try:
                if design := self._design(known & self._complete):
                    sums, constant = design[0].sums(quantity.values, partial(self._through_fit, quantity))
                    counts, flat = design[1], {str(j): column for j, column in enumerate(sums.flat.T)}
                    found[f"premia_counts/{model.number}"].add(keys, count=counts, constant=constant)
                    found[f"premia_sums/{model.number}"].add(keys, cluster=self._labels, constant=constant, **flat)
            except Failed as reason:
                words |= {"note": str(reason)}
            model.report(words, sums, counts, constant, found["premia"])
            for name, trait in model.traits.items():
                if trait["is_dummy"]:
                    self._ratios(self._terms[name], quantity, known, words, found["premia"])

    def _through_fit(self, quantity: Quantity, weights: Array) -> Array:
        """Clusters by sums. A firm in several clusters has its part in the first."""
        by_firm = np.zeros((len(weights), len(self._of_firm))) + quantity.shift.of_sums(weights)
        return cluster_sum(by_firm.T, self._of_firm, len(self._labels))

    def _design(self, known: Mask) -> tuple[Regressors, Index] | None:
        """With the counts for `_Model.report`. Estimators and outcomes mostly have the same rows."""
        if (key := known.tobytes()) not in self._designs:
            used, design = np.flatnonzero(without_singletons(self._codes, known)), None
            if len(used):
                counts = [len(used), n_distinct(self._firm[used]), *self._sides(used)]
                design = Regressors(self._levels, self._codes, self._cluster, used), np.array(counts)
            self._designs[key] = design
        return self._designs[key]

    def _sides(self, used: Index) -> Iterator[int]:
        """For a dummy, the firms that have it and those of the base group. Otherwise those off the median, and all.

        Only those count that the fixed effects let the regression compare.
        """
        firm, codes = self._firm[used], [own[used] for own in self._codes]
        for name, trait in self._model.traits.items():
            terms = [values[used] + 0.0 for values in self._terms[name].values()]
            base = ~np.any(terms, axis=0) if trait["is_dummy"] else np.ones(len(used), dtype=bool)
            for values in terms:
                compared = np.all([varies_within(own, values.view(np.intp))[own] for own in codes], axis=0)
                unusual = values != (0 if trait["is_dummy"] else np.median(values))
                yield from (n_distinct(firm[compared & unusual]), n_distinct(firm[compared & base]))

    def _ratios(self, terms: Mapping[str, Array], quantity: Quantity, known: Mask, words: Words, found: Rows) -> None:
        base = known & (np.sum(list(terms.values()), axis=0) == 0)
        for term, values in terms.items():
            group = known & (values == 1)
            if not (group.any() and base.any()):
                continue
            used, shares = np.flatnonzero(group | base), np.zeros(len(known))
            logs, side, cluster = quantity.values[used], group[used].astype(np.intp), self._cluster[used]
            level, constant = np.exp(logs - logs.max()), bool(logs.std() < ROUNDING)
            totals, counts, signs = np.bincount(side, level), np.bincount(side), np.array([-1.0, 1.0])
            shares[used], n_clusters = level * (signs / totals)[side], n_distinct(cluster)
            influence = cluster_sum(shares[used] - (signs / counts)[side], cluster, len(self._labels))
            influence += self._through_fit(quantity, shares[None])[:, 0]
            found.add(
                {**words, "trait": term, "statistic": RATIO, "cluster": self._model.request["cluster"]},
                estimate=np.nan if constant else np.log(totals / counts) @ signs,
                **_errors(influence, 0 if constant else n_clusters),
                n_obs=len(used),
                n_firms=n_distinct(self._firm[used]),
                n_clusters=n_clusters,
                fewest_firms=min(n_distinct(self._firm[group]), n_distinct(self._firm[base])),
                weight=0.0,
                constant=constant,
            )


def _errors(influence: Array, n_clusters: int) -> dict[str, Array]:
    errors = rows.errors(influence * (np.sqrt(n_clusters / (n_clusters - 1)) if n_clusters > 1 else np.nan))
    return errors | {"df": np.minimum(errors["df"], max(n_clusters - 1, 1))}


_FIRMS = Firms(counts=("n_firms", "fewest_firms"), totals=("industry",))
_ABOUT = "How productivity and markups differ by firms' traits."
ANALYSIS = Analysis(
    {"premia": Declaration(("scope", *FIT, *NAMES), _FIRMS, COLUMNS, unique=True, about=_ABOUT)}, measure, pool, survey
)
