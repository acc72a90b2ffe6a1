"""The two roles that a statistical office adds to a panel: who owns a plant, and how many plants it stands for."""

import polars as pl

from prodflow.data.parsing.columns import bad_values, to_numbers
from prodflow.data.parsing.labels import to_labels


def sampling_weights(frame: pl.DataFrame, name: str) -> pl.Series:
    """In levels, whatever the dataset's `scale`."""
    weights = to_numbers(frame, name).cast(pl.Float64)
    if (bad := ~(weights.is_finite() & (weights > 0)).fill_null(False)).any():
        cure = (
            "The role `sampling_weight` needs a positive number in every row. Leave these rows out with `keep`, or "
            f'fill in their weights with `derive`, as in COALESCE("{name}", 1)'
        )
        raise bad_values(frame, name, bad, "is missing or not a positive number", cure)
    return weights


def enterprises(owners: pl.Series, firm: pl.Series, year: pl.Series) -> pl.Series:
    """A blank stands for the plant's previous owner, or else its next one. A plant that never has one owns itself."""
    rows = pl.DataFrame({"owner": to_labels(owners), "firm": firm, "year": year})
    if not rows["owner"].has_nulls():
        return rows["owner"]
    known = pl.col("owner").forward_fill().backward_fill().over("firm", order_by="year")
    return rows.select(pl.coalesce(known, "firm")).to_series()
