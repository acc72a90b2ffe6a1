"""The premia of the traits that the config names: one panel for each outcome."""

from collections.abc import Iterator

import polars as pl

from prodflow.analysis.comparisons.premia import distinct_premia
from prodflow.analysis.comparisons.premium_regressions import REGRESSION
from prodflow.report.figures import dots
from prodflow.report.figures.axes import fitted
from prodflow.report.figures.style import Chart, new_figure
from prodflow.report.headlines import OUTCOMES, by_industry, overall, typed, with_design
from prodflow.report.results import Results

ROWS_ON_A_PAGE = 40


def charts(results: Results) -> Iterator[Chart]:
    table = with_design(distinct_premia(typed(results, "premia"))).filter(statistic=REGRESSION).drop_nulls("estimate")
    trait = pl.concat_str("trait", pl.col("design").replace("", None), separator=", ", ignore_nulls=True)
    table = table.with_columns(trait=trait, label=trait + ": " + pl.col("estimator"))
    shown = overall(table)
    outcomes = [name for name in OUTCOMES if name in shown["outcome"]]
    labels = shown.group_by("trait", maintain_order=True).agg(pl.col("label").unique(maintain_order=True))["label"]
    rows = [label for own in labels for label in own]
    pages = [rows[start : start + ROWS_ON_A_PAGE] for start in range(0, len(rows), ROWS_ON_A_PAGE)]
    for number, page in enumerate(pages, start=1):
        figure, axes = new_figure(1, len(outcomes), dots.height(len(page)), sharey=True)
        for ax, outcome in zip(axes[0], outcomes, strict=True):
            dots.draw(ax, shown.filter(outcome=outcome), by_industry(table).filter(outcome=outcome), page, 0)
            ax.set_title(fitted(OUTCOMES[outcome], max(54 // len(outcomes), 14)), fontsize=9)
        yield Chart(
            "premia" + (f"_{number}" if len(pages) > 1 else ""),
            "Premia" + (f" ({number} of {len(pages)})" if len(pages) > 1 else ""),
            "The coefficient of each trait in a regression of the outcome's log."
            + dots.CAPTION
            + dots.INDUSTRIES * (by_industry(table).height > 0),
            figure,
        )
