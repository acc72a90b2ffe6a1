"""What the data show about two things that a config leaves open: whose price it is, and what revenue measures."""

from typing import Literal

import polars as pl

RevenueKind = Literal["gross", "value_added"]

# Prices that are revenue over output differ between firms by rounding alone, though by far less than this.
_ROUNDING = 1e-3
# Where each product has its deflator, three plants in four are this close to their industry's index. In surveys of
# firms' own prices, that takes twice the distance or more.
_PRODUCT_MIX = 0.025
_ROWS_JUDGED = 300_000
_NEARLY_ALL = 0.95


def has_firm_prices(clean: pl.DataFrame, implied: bool) -> bool:
    """Whether the output price is each firm's own, and not a deflator that it shares with its industry or sector.

    Firms' own prices may tie in one year, if they are rounded, but those that share a deflator tie year after year.
    The price is `implied` if it is revenue over output.
    """
    if "output_price" not in clean.columns:
        return False
    price, cell = pl.col("output_price"), ("industry", "year")
    rows = clean.lazy().select("firm", *cell, price).drop_nulls().head(_ROWS_JUDGED).collect()
    if not (rows.group_by(cell).agg(price.std())["output_price"] > _ROUNDING).any():
        return False
    if implied and _scatter(rows.filter(pl.len().over(cell) > 1), price) < _PRODUCT_MIX:
        return False
    now = (price / _ROUNDING).round().cast(pl.Int64, strict=False)
    paths = rows.select(*cell, now=now, before=pl.when(pl.col("firm") == pl.col("firm").shift()).then(now.shift()))
    if paths["before"].count() < rows.height / 10:
        return rows.select(*cell, price.round(9)).is_duplicated().sum() <= rows.height / 2
    paths = paths.drop_nulls()
    prices = max(paths.select(*cell, name).n_unique() for name in ("now", "before"))
    return paths.is_duplicated().sum() <= paths.height / 2 or paths.n_unique() > 2 * prices


def revenue_kind(logs: pl.DataFrame) -> tuple[RevenueKind, bool]:
    """Beside value added as output: whether revenue is gross or is nominal value added, and whether that is certain.

    `logs` has industry, year, output and revenue, and may have `nominal` (output times its price) and `net` (revenue
    less materials; missing without materials, and minus infinity where they exceed revenue).
    """
    logs = logs.drop_nulls(["output", "revenue"])
    output = "nominal" if "nominal" in logs.columns and logs["nominal"].count() else "output"
    ratio = logs["revenue"] - logs[output]
    if output == "nominal" and (ratio.abs() < 10 * _ROUNDING).sum() >= _NEARLY_ALL * ratio.count():
        return "value_added", True
    several = logs.filter(pl.len().over("industry", "year") > 1)
    gross, net = pl.col("revenue") - pl.col(output), pl.col("net") - pl.col(output)
    if several.height and _scatter(several, gross) < _ROUNDING:
        return "value_added", True  # they differ by a deflator alone
    if "net" in logs.columns and several["net"].count():
        known = several.drop_nulls("net")
        return "gross" if _scatter(known, net) < _scatter(known, gross) else "value_added", True
    if (ratio >= 0).sum() >= _NEARLY_ALL * ratio.count():
        return "gross", output == "nominal"
    return "value_added", False


def _scatter(logs: pl.DataFrame, gap: pl.Expr) -> float:
    """How much a log ratio differs between firms of one industry and year: three in four are this near the median."""
    distance = (gap - gap.median().over("industry", "year")).abs().fill_nan(float("inf"))
    return logs.select(distance.quantile(0.75, "higher").fill_null(float("inf"))).item()
