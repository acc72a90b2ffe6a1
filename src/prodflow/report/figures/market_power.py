"""The correlation of the markups from labour and materials, and the markdown, by estimator."""

from collections.abc import Iterator

import polars as pl

from prodflow.report.figures import dots
from prodflow.report.figures.style import Chart, new_figure
from prodflow.report.headlines import all_years, by_industry, overall, typed
from prodflow.report.results import Results


def charts(results: Results) -> Iterator[Chart]:
    markdowns = all_years(typed(results, "markdowns")).with_columns(pl.col("ci_low", "ci_high").exp())
    candidates = [
        ("Correlation of the two markups", typed(results, "markup_agreement").rename({"correlation": "estimate"}), 0),
        ("Markdown", markdowns.rename({"markdown": "estimate"}), 1),
    ]
    panels = [
        (title, table.with_columns(label="estimator"), null)
        for title, table, null in candidates
        if overall(table)["estimate"].count()
    ]
    if not panels:
        return
    shown = [label for _, table, _ in panels for label in overall(table).drop_nulls("estimate")["label"]]
    labels = [label for label in dict.fromkeys([*results.methods, *shown]) if label in shown]
    figure, axes = new_figure(1, len(panels), dots.height(len(labels)), sharey=True)
    for ax, (title, table, null) in zip(axes[0], panels, strict=True):
        dots.draw(ax, overall(table), by_industry(table), labels, null)
        ax.set_title(title, fontsize=9)
    yield Chart(
        "markdowns",
        "Markups from labour against those from materials",
        "A correlation below zero contradicts a common markup. A markdown above one means that labour's marginal "
        "revenue product exceeds the wage." + dots.CAPTION + dots.INDUSTRIES * (by_industry(panels[0][1]).height > 0),
        figure,
    )
