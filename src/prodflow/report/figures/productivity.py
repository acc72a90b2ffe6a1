"""The sources of productivity growth, and the dispersion of productivity over the years."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from prodflow.analysis.productivity.growth_terms import TERMS
from prodflow.report.estimates import WORST
from prodflow.report.figures import dots
from prodflow.report.figures.axes import fitted, in_years
from prodflow.report.figures.style import COLORS, Chart, new_figure, series_style, with_verdict
from prodflow.report.headlines import DECOMPOSITIONS, OUTCOMES, all_years, overall, term_name, typed
from prodflow.report.results import Results

_HATCHES = {"covariance": "////", "between": "////", "cross": "....", "entry": "xxxx", "exit": "\\\\\\\\"}
_COLORS = {"survivors_mean": 5, "within": 5, "covariance": 4, "between": 4, "cross": 3, "entry": 2, "exit": 1}


def charts(results: Results) -> Iterator[Chart]:
    growth = overall(all_years(typed(results, "growth_decomposition", industries=False))).drop_nulls("estimate")
    if growth.height:
        yield Chart(
            "growth_decomposition",
            "The sources of productivity growth",
            "Each bar stacks the terms of the mean growth of sales-weighted productivity, the negative ones to the "
            "left. The diamond is their sum, with its 95% interval.",
            _stacked(growth),
        )
    ratios = overall(typed(results, "dispersion", industries=False)).drop_nulls(["year", "estimate"])
    ratios = ratios.filter(pl.col("measure").is_in(list(OUTCOMES)), ratio="90/10")
    if ratios["year"].n_unique() > 1:
        yield Chart(
            "dispersion",
            "Dispersion of productivity",
            "Productivity at the 90th percentile of an industry's firms over that at the 10th. The two panels are the "
            "same for a method that does not separate the output shock.",
            _over_time(ratios),
        )


def _names(table: pl.DataFrame) -> dict[str, str]:
    verdicts = table.group_by("estimator", maintain_order=True).agg(WORST).rows()
    return {label: with_verdict(label, verdict) for label, verdict in verdicts}


def _stacked(growth: pl.DataFrame) -> Figure:
    names = _names(growth)
    figure, axes = new_figure(1, len(TERMS), dots.height(len(names)) + 0.7, sharex=True, sharey=True)
    place = pl.col("estimator").replace_strict({label: i for i, label in enumerate(names)})
    growth = growth.with_columns(pl.col("estimate", "ci_low", "ci_high") * 100, place=place)
    for ax, (kind, terms) in zip(axes[0], TERMS.items(), strict=True):
        left, right = np.zeros((2, len(names)))
        for term in terms[1:]:
            own = growth.filter(decomposition=kind, term=term)
            places, values = own["place"].to_numpy(), own["estimate"].to_numpy()
            style = {"color": COLORS[_COLORS[term]], "hatch": _HATCHES.get(term), "edgecolor": "white", "lw": 0}
            ax.barh(
                places, values, 0.7, np.where(values < 0, left[places], right[places]), label=term_name(term), **style
            )
            left[places] += np.minimum(values, 0)
            right[places] += np.maximum(values, 0)
        total = growth.filter(decomposition=kind, term="change")
        ax.axvline(0, color="0.4", linewidth=0.8)
        ax.hlines(total["place"], total["ci_low"], total["ci_high"], color="black", linewidth=1)
        ax.plot(total["estimate"], total["place"], "D", color="black", mec="white", ms=5)
        ax.set_title(DECOMPOSITIONS[kind], fontsize=9)
        ax.set(xlabel="Percent a period", ylim=(len(names) - 0.4, -0.6))
        ax.use_sticky_edges = False
        ax.xaxis.set_major_locator(MaxNLocator(5))
        dots.name_rows(ax, list(names.values()))
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4,
            ncols=3 - (len(terms) < 6),
            fontsize=8,
            columnspacing=1,
            handlelength=1.4,
        )
    return figure


def _over_time(ratios: pl.DataFrame) -> Figure:
    names, measures = _names(ratios), ("productivity", "productivity_with_shock")
    figure, axes = new_figure(1, 2, 2.7 + 0.18 * -(-len(names) // 3), sharey=True)
    lines = {}
    for ax, measure in zip(axes[0], measures, strict=True):
        for index, label in enumerate(names):
            if (own := ratios.filter(estimator=label, measure=measure)).height:
                (lines[label],) = ax.plot(in_years(own["year"]), own["estimate"], ms=2.5, lw=1.1, **series_style(index))
        ax.set_title(OUTCOMES[measure], fontsize=9)
        ax.xaxis.set_major_locator(MaxNLocator(nbins=5, integer=True, min_n_ticks=1))
        ax.xaxis.set_major_formatter(ScalarFormatter(useOffset=False))
    # An estimator that has broken down must not flatten the others.
    typical = ratios.group_by("estimator").agg(pl.max("estimate"))["estimate"].to_numpy()
    axes[0, 0].set(ylabel="90/10 ratio", ylim=(1, 1 + 1.08 * max(min(typical.max(), 3 * np.median(typical)) - 1, 0.02)))
    labels = [fitted(names[label], 30) for label in lines]
    figure.legend(lines.values(), labels, loc="outside lower center", ncols=min(len(lines), 3), fontsize=8)
    return figure
