"""Premia: how much more productive firms with some trait are, and how much higher their markups."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from prodflow.analysis import rows
from prodflow.analysis.firm_years import Source
from prodflow.analysis.fitted import Fits, Fitted, Quantity
from prodflow.analysis.traits import Request, Trait, Traits, requested
from prodflow.arrays import Array, Index, Mask
from prodflow.config.premia import Premia
from prodflow.data.panel import PanelSpec
from prodflow.errors import Failed
from prodflow.estimation.thresholds import FEW_FIRMS, FEW_ON_ONE_SIDE
from prodflow.numerics.fixed_effects import FixedEffects, varies_within, without_singletons
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import independent_columns

NAMES = ("outcome", "trait", "statistic", "controls", "fixed_effects", "cluster")
_COUNTS = ("n_obs", "n_firms", "n_clusters", "fewest_firms")
COLUMNS = rows.KEYS | dict.fromkeys(NAMES, str) | {"estimate": float} | rows.INTERVAL | {"p_value": float}
COLUMNS |= dict.fromkeys(_COUNTS, int) | rows.WORDS
REGRESSION, RATIO = "regression", "ratio_less_one"
_ROUNDING = 1e-7


def premia(
    panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec, firm_years: Source, traits: Request | Sequence[Request]
) -> pl.DataFrame:
    """By industry, estimator, outcome and trait. `traits` is the setting `premia`, such as `["exports"]`.

    The `regression` is of the outcome's log. For a dummy, `ratio_less_one` compares the two groups' means of its level,
    with no controls. The economy's regression pools industries, each with fixed effects of its own.
    """
    if not (requests := requested(traits)):
        return pl.DataFrame(schema=COLUMNS)
    fits, found, whole = Fits(panel, spec, firm_years), rows.Rows(), rows.Rows()
    models = list(_models(Traits(fits.panel, spec), requests))
    for estimator in fits.firm_years.estimators:
        pooled: dict[tuple[int, str], list[_Sums]] = {}
        for fit in fits.of(estimator, ["markup", "markdown", *fits.elasticity_columns]):
            quantity = cache(lambda name, fit=fit: getattr(fit, name)())
            for number, model in enumerate(models):
                for outcome in model.outcomes:
                    if sums := model.estimate(fit, outcome, quantity(outcome), found):
                        pooled.setdefault((number, outcome), []).append(sums)
        for (number, outcome), parts in pooled.items():
            models[number].report({"estimator": estimator, "outcome": outcome}, _Sums.pool(parts), whole)
    if not found:
        return pl.DataFrame(schema=COLUMNS)
    # Two entries of the setting may ask for the same number.
    table = found.frame().unique([*rows.KEYS, *NAMES], keep="first", maintain_order=True)
    if len(fits.sales_shares) > 1 and whole:
        parts_of = table.filter(pl.col("estimate").is_finite(), statistic=REGRESSION)
        numbers = whole.frame().drop("scope").unique(["estimator", *NAMES], keep="first", maintain_order=True)
        words = rows.pooled_words(parts_of, NAMES, fits.sales_shares)
        economy = words.join(numbers, on=["estimator", *NAMES], nulls_equal=True, maintain_order="left")
        table = pl.concat([table, economy], how="diagonal_relaxed")
    return rows.finish(_judged(table), COLUMNS)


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
    absorbed = "the trait does not vary, given the fixed effects and controls"
    return rows.doubt(table, ~known & ~constant, absorbed, "unusable")


@dataclass(frozen=True)
class _Sums:
    """A regression's products by cluster, net of the fixed effects."""

    clusters: Index
    gram: Array
    scores: Array
    """Of the regressors with the outcome, and what estimation error in the outcome adds to those."""
    total: Array
    n_obs: int
    n_firms: int
    sides: Index
    """Regressors by two: the firms off and on its usual value, among those that the fixed effects let it compare."""
    constant: bool

    @classmethod
    def empty(cls, size: int) -> "_Sums":
        zeros, sides = np.zeros((1, size, size)), np.zeros((size, 2), np.intp)
        return cls(np.zeros(1, np.intp), zeros, zeros[:, 0], zeros[0, 0], 0, 0, sides, False)

    @classmethod
    def pool(cls, parts: Sequence["_Sums"]) -> "_Sums":
        parts = [part for part in parts if not part.constant] or parts
        clusters, cluster = np.unique(np.concatenate([part.clusters for part in parts]), return_inverse=True)
        gram, scores = np.concatenate([part.gram for part in parts]), np.concatenate([part.scores for part in parts])
        return cls(
            clusters,
            cluster_sum(gram.reshape(len(gram), -1), cluster, len(clusters)).reshape(-1, *gram.shape[1:]),
            cluster_sum(scores, cluster, len(clusters)),
            np.sum([part.total for part in parts], axis=0),
            sum(part.n_obs for part in parts),
            sum(part.n_firms for part in parts),
            np.sum([part.sides for part in parts], axis=0),
            parts[0].constant,
        )

    def solve(self) -> tuple[Array, Array]:
        """The coefficients, and their influence by clusters. NaN for a regressor that earlier ones span."""
        gram = self.gram.sum(axis=0)
        scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
        values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
        kept = independent_columns((vectors * np.sqrt(np.maximum(values, 0))).T) & (np.diag(gram) > 0)
        bread = np.zeros_like(gram)
        bread[np.ix_(kept, kept)] = np.linalg.inv(gram[np.ix_(kept, kept)])
        coefficients = bread @ self.total
        influence = bread @ (self.scores - self.gram @ coefficients).T
        unknown = np.where(kept & (not self.constant), 0.0, np.nan)
        return coefficients + unknown, influence + unknown[:, None]


def _errors(influence: Array) -> dict[str, Array]:
    n = influence.shape[-1]
    return rows.errors(influence * (np.sqrt(n / (n - 1)) if n > 1 else np.nan))


@dataclass(frozen=True)
class _Model:
    """One regression, with its columns for all rows of the panel."""

    outcomes: tuple[str, ...]
    traits: dict[str, Trait]
    controls: list[Array]
    factors: list[Index]
    cluster: Index
    request: Premia

    def estimate(self, fit: Fitted, outcome: str, quantity: Quantity, found: rows.Rows) -> "_Sums | None":
        known = np.isfinite(quantity.values) & (self.cluster[fit.rows] >= 0)
        if not known.any():
            return None
        words = fit.keys | {"outcome": outcome} | quantity.words
        try:
            sums = self._sums(fit, quantity, known)
        except Failed as reason:
            sums, words = None, words | {"note": str(reason)}
        self.report(words, sums, found)
        for trait in self.traits.values():
            if trait.is_dummy:
                self._ratios(fit, trait, quantity, known, words, found)
        return sums

    def _clustered(self, fit: Fitted, used: Index, quantity: Quantity, slopes: Array) -> tuple[Index, Index, Array]:
        """The clusters, each used row's, and by cluster the influence of `slopes.T @ quantity` through the fit.

        A firm that is in several clusters has its part in the fit's error in the first.
        """
        own = self.cluster[fit.rows]
        of_firm = own[np.flatnonzero(np.diff(fit.firm, prepend=-1))]
        # A firm in no cluster has moved the elasticities all the same, and joins any.
        clusters, numbers = np.unique(np.append(own[used], np.maximum(of_firm, own[used].min())), return_inverse=True)
        weights = np.zeros((slopes.shape[1], len(own)))
        weights[:, used] = slopes.T
        by_firm = np.zeros((len(weights), fit.n_firms)) + quantity.shift.of_sums(weights)
        return clusters, numbers[: len(used)], cluster_sum(by_firm.T, numbers[len(used) :], len(clusters))

    def _sums(self, fit: Fitted, quantity: Quantity, known: Mask) -> "_Sums | None":
        columns = [*self.controls, *(term for trait in self.traits.values() for term in trait.terms.values())]
        levels = np.column_stack([*(column[fit.rows] for column in columns), quantity.values])
        codes = [factor[fit.rows] for factor in self.factors]
        known = known & np.isfinite(levels).all(axis=1) & (np.min(codes, axis=0) >= 0)
        codes = [np.unique(own, return_inverse=True)[1] for own in codes]
        used = np.flatnonzero(without_singletons(codes, known))
        if not len(used):
            return None
        levels, codes, firm = levels[used], [own[used] for own in codes], fit.firm[used]
        within = _without_effects(levels, codes)
        # What rounding leaves of a column that the effects absorb must not pass for variation.
        absorbed = np.linalg.norm(within, axis=0) <= _ROUNDING * np.linalg.norm(levels - levels[0], axis=0)
        absorbed |= (levels == levels[0]).all(axis=0)
        within[:, absorbed] = 0.0
        x, y = within[:, :-1], within[:, -1]
        clusters, cluster, moved = self._clustered(fit, used, quantity, x)
        gram = np.stack([cluster_sum(x * own[:, None], cluster, len(clusters)) for own in x.T], axis=1)
        scores = cluster_sum(x * y[:, None], cluster, len(clusters))
        sides = np.array([_sides(values, codes, firm) for values in levels[:, :-1].T])
        counts = len(used), _n_firms(firm)
        return _Sums(clusters, gram, scores + moved, scores.sum(axis=0), *counts, sides, bool(y.std() < _ROUNDING))

    def report(self, words: dict[str, str | None], sums: "_Sums | None", found: rows.Rows) -> None:
        terms = [(name, term) for name, trait in self.traits.items() for term in trait.terms]
        sums = sums or _Sums.empty(len(self.controls) + len(terms))
        coefficients, influence = sums.solve()
        n_clusters = int(sums.gram.any(axis=(1, 2)).sum())
        errors = _errors(influence if n_clusters > 1 else influence * np.nan)
        for j, (name, term) in enumerate(terms, start=len(self.controls)):
            controls = [*self.request.controls, *(other for other in self.traits if other != name)]
            design = {
                "controls": ", ".join(controls) or None,
                "fixed_effects": ", ".join(self.request.fixed_effects) or None,
            }
            found.add(
                words | {"trait": term, "statistic": REGRESSION, "cluster": self.request.cluster} | design,
                estimate=coefficients[j],
                **{key: values[j] for key, values in errors.items()},
                n_obs=sums.n_obs,
                n_firms=sums.n_firms,
                n_clusters=n_clusters,
                fewest_firms=sums.sides[j].min(),
                weight=sums.gram[:, j, j].sum(),
                constant=sums.constant,
            )

    def _ratios(
        self, fit: Fitted, trait: Trait, quantity: Quantity, known: Mask, words: dict[str, str | None], found: rows.Rows
    ) -> None:
        base = known & (np.sum([values[fit.rows] for values in trait.terms.values()], axis=0) == 0)
        for term, values in trait.terms.items():
            group = known & (values[fit.rows] == 1)
            if not (group.any() and base.any()):
                continue
            used = np.flatnonzero(group | base)
            logs, inside = quantity.values[used], group[used]
            level, constant = np.exp(logs - logs.max()), bool(logs.std() < _ROUNDING)
            shares = np.where(inside, level / level[inside].sum(), -level / level[~inside].sum())
            clusters, cluster, moved = self._clustered(fit, used, quantity, shares[:, None])
            own = shares - np.where(inside, 1 / inside.sum(), -1 / (~inside).sum())
            influence, n_clusters = cluster_sum(own, cluster, len(clusters)) + moved[:, 0], _n_firms(cluster)
            found.add(
                words | {"trait": term, "statistic": RATIO, "cluster": self.request.cluster},
                estimate=np.nan if constant else np.log(level[inside].mean() / level[~inside].mean()),
                **_errors(influence * np.nan if constant or n_clusters < 2 else influence),
                n_obs=len(used),
                n_firms=_n_firms(fit.firm[used]),
                n_clusters=n_clusters,
                fewest_firms=min(_n_firms(fit.firm[group]), _n_firms(fit.firm[base])),
                weight=0.0,
                constant=constant,
            )


def _n_firms(firm: Index) -> int:
    return int(np.count_nonzero(np.bincount(firm)))


def _without_effects(levels: Array, codes: Sequence[Index]) -> Array:
    if len(codes) > 1:
        return FixedEffects(codes, np.ones(len(levels))).remove(list(levels.T))
    counts = np.maximum(np.bincount(codes[0]), 1)
    return levels - (cluster_sum(levels, codes[0], len(counts)) / counts[:, None])[codes[0]]


def _sides(values: Array, codes: Sequence[Index], firm: Index) -> tuple[int, int]:
    """For a dummy, the firms with it and without it. Otherwise those off its median, and all."""
    compared = np.all([varies_within(own, (values + 0.0).view(np.intp))[own] for own in codes], axis=0)
    if np.isin(values, (0, 1)).all():
        return _n_firms(firm[compared & (values == 1)]), _n_firms(firm[compared & (values == 0)])
    return _n_firms(firm[compared & (values != np.median(values))]), _n_firms(firm[compared])


def _models(columns: Traits, requests: Sequence[Premia]) -> Iterator[_Model]:
    columns.check(requests)
    groups: Callable[[str, str], Index] = cache(columns.groups)
    for request in requests:
        categories = [name for name in request.controls if columns.is_category(name, "controls")]
        controls = [columns.numbers(name, "controls") for name in request.controls if name not in categories]
        factors = [groups(term, "fixed_effects") for term in (*request.fixed_effects, *categories) or ["industry"]]
        traits = {name: columns.trait(name) for name in request.traits}
        for own in [traits] if request.jointly else [{name: trait} for name, trait in traits.items()]:
            yield _Model(request.outcomes, own, controls, factors, groups(request.cluster, "cluster"), request)
