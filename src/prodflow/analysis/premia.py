"""Premia: how much more productive firms with some trait are, and how much higher their markups."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import polars as pl

from prodflow.analysis import rows
from prodflow.analysis.cluster_products import Sums
from prodflow.analysis.firm_years import Source
from prodflow.analysis.fitted import Fits, Fitted, Quantity
from prodflow.analysis.traits import Request, Trait, Traits, requested
from prodflow.arrays import Array, Index, Mask
from prodflow.config.premia import Premia
from prodflow.data.panel import PanelSpec
from prodflow.errors import Failed
from prodflow.estimation.sensitivity import Shift
from prodflow.estimation.thresholds import DOUBTFUL_WEIGHT, FEW_FIRMS, FEW_ON_ONE_SIDE
from prodflow.numerics.fixed_effects import FixedEffects, renumber, varies_within, without_singletons
from prodflow.numerics.inference import cluster_sum

NAMES = ("outcome", "trait", "statistic", "controls", "fixed_effects", "cluster")
_COUNTS = ("n_obs", "n_firms", "n_clusters", "fewest_firms")
COLUMNS = rows.KEYS | dict.fromkeys(NAMES, str) | {"estimate": float} | rows.INTERVAL | {"p_value": float}
COLUMNS |= dict.fromkeys(_COUNTS, int) | rows.WORDS
REGRESSION, RATIO = "regression", "ratio_less_one"
_SPANNING = "firms span clusters, so the interval leaves out part of their error and the elasticities'"
_ROUNDING = 1e-7


def premia(
    panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec, firm_years: Source, traits: Request | Sequence[Request]
) -> pl.DataFrame:
    """By industry, estimator, outcome and trait. `traits` is the setting `premia`, such as `["exports"]`.

    The `regression` is of the outcome's log. For a dummy, `ratio_less_one` compares the two groups' means of its level,
    with no controls. The economy's regression pools industries, each with fixed effects of its own.
    """
    fits = Fits(panel, spec, firm_years)
    return fits.tabulate(Regressions(fits, traits))[0]


class Regressions:
    def __init__(self, fits: Fits, traits: Request | Sequence[Request]) -> None:
        self._fits, self._found, self._whole = fits, rows.Rows(), rows.Rows()
        self._models = list(_models(Traits(fits.panel, fits.spec), requested(traits)))
        self._estimator = ""
        self._pooled: dict[tuple[int, str], list[Sums]] = {}

    def add(self, fit: Fitted) -> None:
        if fit.keys["estimator"] != self._estimator:
            self._pool()
            self._estimator = fit.keys["estimator"]
        for number, model in enumerate(self._models):
            for outcome, sums in _InIndustry(model, fit).estimate(self._found):
                self._pooled.setdefault((number, outcome), []).append(sums)

    def _pool(self) -> None:
        for (number, outcome), parts in self._pooled.items() if len(self._fits.sales_shares) > 1 else ():
            words: dict[str, str | None] = {"estimator": self._estimator, "outcome": outcome}
            self._models[number].report(words, Sums.pool(parts), self._whole)
        self._pooled = {}

    def finish(self) -> pl.DataFrame:
        self._pool()
        if not self._found:
            return pl.DataFrame(schema=COLUMNS)
        # Two entries of the setting may ask for the same number.
        table, keys = self._found.frame(), ["estimator", *NAMES]
        table = table.unique(["industry", *keys], keep="first", maintain_order=True)
        if self._whole:
            # Where no industry adds anything, all count alike, so that the economy has a row that says why.
            parts = table.filter(statistic=REGRESSION).with_columns(pl.col("weight") * ~pl.col("constant"))
            none = (pl.col("weight") == 0).all().over(keys)
            parts = parts.with_columns(weight=pl.when(none).then(1.0).otherwise("weight"))
            words = rows.pooled_words(parts.filter(pl.col("weight") > 0), NAMES, self._fits.sales_shares)
            numbers = self._whole.frame().drop("scope").unique(keys, keep="first", maintain_order=True)
            economy = words.join(numbers, on=keys, nulls_equal=True, maintain_order="left")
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
    empty = pl.col("n_obs") == 0
    table = rows.doubt(table, empty, "too few rows have the trait, the controls and the fixed effects", "unusable")
    absorbed = "the trait does not vary, given the fixed effects and controls, or its base group is absent"
    return rows.doubt(table, ~known & ~constant & ~empty, absorbed, "unusable")


@dataclass(frozen=True)
class _Model:
    """One regression, with its columns for all rows of the panel."""

    outcomes: tuple[str, ...]
    traits: dict[str, Trait]
    controls: list[Array]
    factors: list[Index]
    cluster: Index
    request: Premia

    def report(self, words: dict[str, str | None], sums: Sums | None, found: rows.Rows) -> None:
        terms = [(name, term) for name, trait in self.traits.items() for term in trait.terms]
        sums = sums or Sums.empty(len(self.controls) + len(terms))
        coefficients, influence = sums.solve()
        n_clusters = int(sums.gram.any(axis=(1, 2)).sum())
        errors = _errors(influence, n_clusters)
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
                fewest_firms=sums.sides[j - len(self.controls)].min(),
                weight=sums.gram[:, j, j].sum(),
                constant=sums.constant,
            )


class _InIndustry:
    def __init__(self, model: _Model, fit: Fitted) -> None:
        self._model, self._fit = model, fit
        terms = (term for trait in model.traits.values() for term in trait.terms.values())
        self._levels = np.column_stack([column[fit.rows] for column in (*model.controls, *terms)])
        codes, cluster = [factor[fit.rows] for factor in model.factors], model.cluster[fit.rows]
        self._clustered = cluster >= 0
        self._complete = np.isfinite(self._levels).all(axis=1) & (np.min(codes, axis=0) >= 0)
        self._codes = [renumber(own - own.min()) for own in codes]
        # A firm in no cluster has moved the elasticities all the same, and joins any.
        self._clusters, self._cluster = np.unique(np.where(cluster < 0, cluster.max(), cluster), return_inverse=True)
        self._of_firm = self._cluster[np.flatnonzero(np.diff(fit.firm, prepend=-1))]
        spanning = np.mean(self._of_firm[fit.firm] != self._cluster) > DOUBTFUL_WEIGHT
        self._gaps = frozenset([_SPANNING] * bool(spanning))
        self._designs: dict[bytes, _Design | None] = {}

    def estimate(self, found: rows.Rows) -> Iterator[tuple[str, Sums]]:
        for outcome in self._model.outcomes:
            quantity: Quantity = getattr(self._fit, outcome)
            known = np.isfinite(quantity.values) & self._clustered
            if not known.any():
                continue
            quantity = replace(quantity, shift=quantity.shift - Shift(gaps=self._gaps))
            words = self._fit.keys | {"outcome": outcome} | quantity.words
            try:
                sums = self._sums(quantity, known & self._complete)
            except Failed as reason:
                sums, words = None, words | {"note": str(reason)}
            self._model.report(words, sums, found)
            if sums:
                yield outcome, sums
            for trait in self._model.traits.values():
                if trait.is_dummy:
                    self._ratios(trait, quantity, known, words, found)

    def _through_fit(self, quantity: Quantity, used: Index, slopes: Array) -> Array:
        """By cluster, the influence of `slopes.T @ quantity`. A firm in several clusters has its part in the first."""
        weights = np.zeros((slopes.shape[1], len(self._cluster)))
        weights[:, used] = slopes.T
        by_firm = np.zeros((len(weights), self._fit.n_firms)) + quantity.shift.of_sums(weights)
        return cluster_sum(by_firm.T, self._of_firm, len(self._clusters))

    def _design(self, known: Mask) -> "_Design | None":
        used = np.flatnonzero(without_singletons(self._codes, known))
        if not len(used):
            return None
        codes, size = [own[used] for own in self._codes], len(self._clusters)
        effects = _Effects(codes)
        x = effects.remove(self._levels[used])
        gram = np.stack([cluster_sum(x * own[:, None], self._cluster[used], size) for own in x.T], axis=1)
        sides = [own for trait in self._model.traits.values() for own in _sides(trait, self._fit, used, codes)]
        return _Design(used, effects, x, gram, np.array(sides))

    def _sums(self, quantity: Quantity, known: Mask) -> Sums | None:
        # Outcomes mostly have the same rows.
        if (key := known.tobytes()) not in self._designs:
            self._designs[key] = self._design(known)
        if (design := self._designs[key]) is None:
            return None
        used, y = design.used, design.effects.remove(quantity.values[design.used, None])
        scores = cluster_sum(design.x * y, self._cluster[used], len(self._clusters))
        moved, constant = self._through_fit(quantity, used, design.x), bool(y.std() < _ROUNDING)
        counts = len(used), _n_firms(self._fit.firm[used])
        return Sums(self._clusters, design.gram, scores + moved, scores.sum(axis=0), *counts, design.sides, constant)

    def _ratios(
        self, trait: Trait, quantity: Quantity, known: Mask, words: dict[str, str | None], found: rows.Rows
    ) -> None:
        fit = self._fit
        base = known & (np.sum([values[fit.rows] for values in trait.terms.values()], axis=0) == 0)
        for term, values in trait.terms.items():
            group = known & (values[fit.rows] == 1)
            if not (group.any() and base.any()):
                continue
            used = np.flatnonzero(group | base)
            logs, side, cluster = quantity.values[used], group[used].astype(np.intp), self._cluster[used]
            level, constant = np.exp(logs - logs.max()), bool(logs.std() < _ROUNDING)
            totals, counts, signs = np.bincount(side, level), np.bincount(side), np.array([-1.0, 1.0])
            shares, n_clusters = level * (signs / totals)[side], _n_firms(cluster)
            influence = cluster_sum(shares - (signs / counts)[side], cluster, len(self._clusters))
            influence += self._through_fit(quantity, used, shares[:, None])[:, 0]
            found.add(
                words | {"trait": term, "statistic": RATIO, "cluster": self._model.request.cluster},
                estimate=np.nan if constant else np.log(totals / counts) @ signs,
                **_errors(influence, 0 if constant else n_clusters),
                n_obs=len(used),
                n_firms=_n_firms(fit.firm[used]),
                n_clusters=n_clusters,
                fewest_firms=min(_n_firms(fit.firm[group]), _n_firms(fit.firm[base])),
                weight=0.0,
                constant=constant,
            )


class _Effects:
    def __init__(self, codes: Sequence[Index]) -> None:
        self._first, self._counts = codes[0], np.maximum(np.bincount(codes[0]), 1)[:, None]
        self._several = FixedEffects(codes, np.ones(len(codes[0]))) if len(codes) > 1 else None

    def remove(self, levels: Array) -> Array:
        levels = levels - levels[0]
        if self._several:
            within = self._several.remove(list(levels.T))
        else:
            within = levels - (cluster_sum(levels, self._first, len(self._counts)) / self._counts)[self._first]
        # What rounding leaves of a column that the effects absorb must not pass for variation.
        return within * (np.linalg.norm(within, axis=0) > _ROUNDING * np.linalg.norm(levels, axis=0))


@dataclass(frozen=True)
class _Design:
    used: Index
    effects: _Effects
    x: Array
    gram: Array
    sides: Index


def _errors(influence: Array, n_clusters: int) -> dict[str, Array]:
    errors = rows.errors(influence * (np.sqrt(n_clusters / (n_clusters - 1)) if n_clusters > 1 else np.nan))
    return errors | {"df": np.minimum(errors["df"], max(n_clusters - 1, 1))}


def _n_firms(firm: Index) -> int:
    return int(np.count_nonzero(np.bincount(firm)))


def _sides(trait: Trait, fit: Fitted, used: Index, codes: Sequence[Index]) -> Iterator[tuple[int, int]]:
    """For a dummy, the firms that have it and those of the base group. Otherwise those off the median, and all."""
    terms, firm = [values[fit.rows][used] + 0.0 for values in trait.terms.values()], fit.firm[used]
    base = ~np.any(terms, axis=0) if trait.is_dummy else np.ones(len(used), dtype=bool)
    for values in terms:
        compared = np.all([varies_within(own, values.view(np.intp))[own] for own in codes], axis=0)
        unusual = values != (0 if trait.is_dummy else np.median(values))
        yield _n_firms(firm[compared & unusual]), _n_firms(firm[compared & base])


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
