"""One regression of an estimated quantity on firms' traits, within one industry."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from prodflow.analysis import rows
from prodflow.analysis.comparisons.traits import Trait, TraitColumns
from prodflow.analysis.fitted import Industry, Quantity
from prodflow.analysis.parts import Found, Rows
from prodflow.analysis.ranges import OpenSet, extremes
from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Failed
from prodflow.estimation.thresholds import DOUBTFUL_WEIGHT
from prodflow.estimation.uncertainty.alternatives import reach
from prodflow.estimation.uncertainty.sensitivity import Shift
from prodflow.numerics.cluster_products import ROUNDING, Regressors, Sums, n_distinct
from prodflow.numerics.fixed_effects import renumber, varies_within, without_singletons
from prodflow.numerics.inference import cluster_sum

REGRESSION, RATIO = "regression", "ratio_less_one"
SHOCK = "shock"
"""An outcome that is only tested, and not shown."""
_SPANNING = "firms span clusters, so the interval leaves out part of their error and the elasticities'"
_UNCLUSTERED = "leaves out rows whose cluster is missing"
Words = Mapping[str, str | None]


@dataclass(frozen=True)
class PremiumModel:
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

    def report(
        self, words: Words, sums: Sums, counts: Index, constant: bool, spread: Mapping[str, Any], found: Rows
    ) -> None:
        """`counts` are the rows and the firms and then, for each term, the firms on its two sides.

        `spread` has further columns, each with a last axis for the regressors or the same for all.
        """
        request, n_clusters = self.request, int(sums.gram.any(axis=(1, 2)).sum())
        coefficients, influence = (own + (np.nan if constant else 0.0) for own in sums.solve())
        first, columns = self.size - len(self.terms), _errors(influence, n_clusters) | dict(spread)
        for j, (name, term) in enumerate(self.terms, start=first):
            controls = [*request["controls"], *(other for other in self.traits if other != name)]
            design = {"controls": ", ".join(controls), "fixed_effects": ", ".join(request["fixed_effects"])}
            found.add(
                {**words, "trait": term, "statistic": REGRESSION, "cluster": request["cluster"]}
                | {key: text or None for key, text in design.items()},
                estimate=coefficients[j],
                **{key: (own + np.zeros(self.size, dtype=np.intp))[..., j] for key, own in columns.items()},
                n_obs=counts[0],
                n_firms=counts[1],
                n_clusters=n_clusters,
                fewest_firms=counts[2:].reshape(-1, 2)[j - first].min(),
                weight=sums.gram[:, j, j].sum(),
                constant=constant,
            )


def models(settings: Mapping[str, Any]) -> Iterator[PremiumModel]:
    found = (
        (request, {name: settings["traits"][name] for name in names})
        for request in settings["premia"]
        for names in ([request["traits"]] if request["jointly"] else zip(request["traits"]))
    )
    return (PremiumModel(number, *model) for number, model in enumerate(found))


class InIndustry:
    def __init__(self, model: PremiumModel, industry: Industry) -> None:
        self.model, self._firm, self._weight, request = model, industry.firm, industry.weight, model.request
        columns = TraitColumns(industry.frame, industry.spec)

        def groups(term: str) -> Index:
            return industry.once(("groups", term), partial(columns.groups, term))

        self._owners = [self._firm, groups("enterprise")] if "enterprise" in industry.frame else [self._firm]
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
        gaps = {_SPANNING: spanning, _UNCLUSTERED: (self._complete & ~self._clustered).any()}
        self._gaps = Shift(gaps=frozenset(gap for gap, holds in gaps.items() if holds))
        self._designs: dict[bytes, tuple[Regressors, Index] | None] = {}

    def estimate(
        self, table: str, keys: Words, quantity: Quantity, found: Found, open_set: OpenSet | None = None, **further: Any
    ) -> None:
        """Adds its rows to `table`, and the sums for the economy's to parts that are named after it."""
        model, known = self.model, np.isfinite(quantity.values) & self._clustered
        if not known.any():
            return
        quantity = replace(quantity, shift=quantity.shift - self._gaps)
        words, constant = {**keys, **quantity.words}, False
        sums = Sums.from_flat(np.zeros((1, model.size * (model.size + 2))), model.size)
        counts, spread = np.zeros(2 + 2 * len(model.terms), np.intp), rows.spread(None)
        slopes = np.zeros((model.size, len(open_set.centre) if open_set else 0))
        try:
            if design := self._design(known & self._complete):
                sums, constant = design[0].sums(quantity.values, partial(self._through_fit, quantity))
                counts, flat = design[1], {str(j): column for j, column in enumerate(sums.flat.T)}
                found[f"{table}_counts/{model.number}"].add(keys, count=counts, constant=constant)
                found[f"{table}_sums/{model.number}"].add(keys, cluster=self._labels, constant=constant, **flat)
                if (others := quantity.shift.alternatives) and not constant:
                    products = design[0].products(quantity.shift.slopes())
                    slopes = sums.bread @ products
                    error_at = partial(self._error_at, design[0], quantity, extremes(slopes, others.technologies))
                    spread = rows.spread(others, partial(reach, slopes, others.technologies), error_at)
                    sets = open_set.vertices if open_set else [np.pad(others.technologies, ((1, 0), (0, 0)))]
                    for number, vertices in enumerate(sets):
                        moves = {str(j): column for j, column in enumerate(products @ vertices.T)}
                        found[f"{table}_moves/{model.number}"].add(keys, set=number, **moves)
        except Failed as reason:
            words |= {"note": str(reason)}
        spread |= open_set.under_each(slopes) if open_set else {"set": 0, "rejected": 0.0}
        model.report(words, sums, counts, constant, spread | further, found[table])
        for name, trait in model.traits.items() if not open_set and keys["outcome"] != SHOCK else ():
            if trait["is_dummy"]:
                self._ratios(self._terms[name], quantity, known, words, further, found[table])

    def _error_at(self, design: Regressors, quantity: Quantity, ends: Array, end: int) -> Array:
        """Of each term, at its own extreme technology."""
        errors, slopes = np.zeros(self.model.size), quantity.shift.slopes()
        for j in range(self.model.size - len(self.model.terms), self.model.size):
            sums, _ = design.sums(quantity.values + slopes @ ends[end, j])
            errors[j] = _errors(sums.solve()[1][j], int(sums.gram.any(axis=(1, 2)).sum()))["std_error"]
        return errors

    def _through_fit(self, quantity: Quantity, weights: Array) -> Array:
        """Clusters by sums. A firm in several clusters has its part in the first."""
        by_firm = np.zeros((len(weights), len(self._of_firm))) + quantity.shift.of_sums(weights)
        return cluster_sum(by_firm.T, self._of_firm, len(self._labels))

    def _design(self, known: Mask) -> tuple[Regressors, Index] | None:
        """With the counts for `PremiumModel.report`. Estimators and outcomes mostly have the same rows."""
        if (key := known.tobytes()) not in self._designs:
            used, design = np.flatnonzero(without_singletons(self._codes, known)), None
            if len(used):
                counts = [len(used), n_distinct(self._firm[used]), *self._sides(used)]
                design = Regressors(self._levels, self._codes, self._cluster, used, self._weight), np.array(counts)
            self._designs[key] = design
        return self._designs[key]

    def _fewest(self, members: Index | Mask) -> int:
        """The firms in these rows, or their enterprises if these are fewer."""
        return min(n_distinct(codes[members]) for codes in self._owners)

    def _sides(self, used: Index) -> Iterator[int]:
        """For a dummy, the firms that have it and those of the base group. Otherwise those off the median, and all.

        Only those count that the fixed effects let the regression compare.
        """
        codes = [own[used] for own in self._codes]
        for name, trait in self.model.traits.items():
            terms = [values[used] + 0.0 for values in self._terms[name].values()]
            base = ~np.any(terms, axis=0) if trait["is_dummy"] else np.ones(len(used), dtype=bool)
            for values in terms:
                compared = np.all([varies_within(own, values.view(np.intp))[own] for own in codes], axis=0)
                unusual = values != (0 if trait["is_dummy"] else np.median(values))
                yield from (self._fewest(used[compared & unusual]), self._fewest(used[compared & base]))

    def _ratios(
        self, terms: Mapping[str, Array], quantity: Quantity, known: Mask, words: Words, further: Any, found: Rows
    ) -> None:
        base = known & (np.sum(list(terms.values()), axis=0) == 0)
        for term, values in terms.items():
            group = known & (values == 1)
            if not (group.any() and base.any()):
                continue
            used = np.flatnonzero(group | base)
            constant, n_clusters = bool(quantity.values[used].std() < ROUNDING), n_distinct(self._cluster[used])
            estimate, influence, shares = self._log_ratio(quantity.values, used, group)
            influence += self._through_fit(quantity, shares[None])[:, 0]
            found.add(
                {**words, "trait": term, "statistic": RATIO, "cluster": self.model.request["cluster"]},
                estimate=np.nan if constant else estimate,
                **_errors(influence, 0 if constant else n_clusters),
                **self._spread_of_ratio(quantity, estimate, used, group) | {"set": 0, "rejected": 0.0} | further,
                n_obs=len(used),
                n_firms=n_distinct(self._firm[used]),
                n_clusters=n_clusters,
                fewest_firms=min(self._fewest(group), self._fewest(base)),
                weight=0.0,
                constant=constant,
            )

    def _log_ratio(self, logs: Array, used: Index, group: Mask) -> tuple[float, Array, Array]:
        """Of the group's mean level to the others', with its influence by clusters and its derivative in each row."""
        side, weight, signs = group[used].astype(np.intp), self._weight[used], np.array([-1.0, 1.0])
        level, shares = weight * np.exp(logs[used] - logs[used].max()), np.zeros(len(logs))
        totals, counts = np.bincount(side, level), np.bincount(side, weight)
        shares[used] = level * (signs / totals)[side]
        influence = cluster_sum(shares[used] - weight * (signs / counts)[side], self._cluster[used], len(self._labels))
        return float(np.log(totals / counts) @ signs), influence, shares

    def _spread_of_ratio(self, quantity: Quantity, estimate: float, used: Index, group: Mask) -> dict[str, Any]:
        """It is not linear in the elasticities, so it is worked out again under each of the other technologies."""
        if (others := quantity.shift.alternatives) is None:
            return rows.spread(None)
        moves = others.technologies @ quantity.shift.slopes().T
        found = sorted((self._log_ratio(quantity.values + own, used, group) for own in moves), key=lambda own: own[0])
        distances = np.maximum([estimate - found[0][0], found[-1][0] - estimate], 0)
        return rows.spread(others, lambda: distances, lambda end: rows.errors(found[-end][1])["std_error"])


def _errors(influence: Array, n_clusters: int) -> dict[str, Array]:
    errors = rows.errors(influence * (np.sqrt(n_clusters / (n_clusters - 1)) if n_clusters > 1 else np.nan))
    return errors | {"df": np.minimum(errors["df"], max(n_clusters - 1, 1))}
