import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import prodflow
from prodflow import ConfigError, DataError

NUMBER = pl.col("id").rank("dense").cast(pl.Int64)


@pytest.fixture(scope="module")
def frame(plants):
    return plants(firms=30).sample(fraction=1, shuffle=True, seed=0)


def assert_own_residuals(attached, result, label="ols", ending=""):
    """By least squares, productivity is output less the inputs' contributions, which any other row would not give."""
    rows = attached.filter(pl.col("productivity" + ending).is_not_null())
    logs = [pl.col(f"elasticity_{name}{ending}") * pl.col(c).log() for name, c in ROLES.items()]
    residuals = rows.select(pl.col("sales").log() - pl.sum_horizontal(logs)).to_series()
    np.testing.assert_allclose(rows["productivity" + ending], residuals, atol=1e-9)
    assert rows.height == result.firm_years.filter(estimator=label)["productivity"].count() > 0


ROLES = {"capital": "k", "labor": "l", "materials": "m"}
QUARTER = pl.col("year") - 2007
KEYS = {
    "text": ({}, {}),
    "integer": ({"id": NUMBER}, {}),
    "large integer": ({"id": NUMBER + 2**62}, {}),
    "float": ({"id": NUMBER * 1.0, "year": pl.col("year") * 1.0}, {}),
    "fraction": ({"id": NUMBER / 10}, {}),
    "categorical": ({"id": pl.col("id").cast(pl.Categorical)}, {}),
    "zero-padded": ({"id": NUMBER.cast(str).str.zfill(5)}, {}),
    "07 beside 7": ({"id": pl.when(NUMBER > 30).then("0" + (NUMBER - 30).cast(str)).otherwise(NUMBER.cast(str))}, {}),
    "two-digit years": ({"year": (pl.col("year") - 10) % 100}, {}),
    "dates": ({"year": pl.date("year", 3, 31)}, {}),
    "named quarters": ({"year": pl.format("{}Q{}", 2007 + QUARTER // 4, QUARTER % 4 + 1)}, {}),
    "dated quarters": ({"year": pl.date(2007 + QUARTER // 4, QUARTER % 4 * 3 + 1, 1)}, {"period": "quarter"}),
    "derived": ({"id": pl.col("id").str.slice(2)}, {"derive": {"id": "concat(sector, '/', id)"}}),
}


@pytest.mark.parametrize("case", KEYS)
def test_every_row_gets_its_own_values_whatever_identifies_it(frame, plant_columns, case):
    changes, settings = KEYS[case]
    frame = frame.with_columns(**changes)
    result = prodflow.compare(frame, ["ols"], columns=plant_columns, keep="area <> 3", **settings)
    attached = result.attach(frame)
    assert_frame_equal(attached[frame.columns], frame)
    assert attached["productivity"].is_null().equals(frame["area"] == 3)
    assert_own_residuals(attached, result)
    assert_frame_equal(pl.from_pandas(result.attach(frame.to_pandas())[["productivity"]]), attached[["productivity"]])
    one_year = pl.col("year") == frame["year"].min()
    assert_frame_equal(result.attach(frame.filter(one_year)), attached.filter(one_year))


def test_the_frame_may_have_been_read_in_another_way(frame, plant_columns):
    stored = frame.with_columns(id=NUMBER.cast(str).str.zfill(5), year=pl.format("{}-12-31", "year"))
    result = prodflow.compare(stored, ["ols"], columns=plant_columns)
    assert_own_residuals(result.attach(frame.with_columns(id=NUMBER, year=pl.datetime("year", 12, 31))), result)


def test_a_column_of_quarters(frame, plant_columns):
    frame = frame.with_columns(year=2007 + QUARTER // 4, q=QUARTER % 4 + 1)
    result = prodflow.compare(frame, ["ols"], columns=plant_columns | {"quarter": "q"})
    assert_own_residuals(result.attach(frame), result)


@pytest.mark.parametrize("index", ["repeated", "keys", "keys kept"])
def test_pandas_keeps_its_index_and_types(frame, plant_columns, index):
    table = frame.with_columns(id=NUMBER).to_pandas().astype({"id": "category", "area": "Int64"})
    table = (
        table.set_axis([7] * len(table))
        if index == "repeated"
        else table.set_index(["id", "year"], drop=index == "keys")
    )
    result = prodflow.compare(table, ["ols"], columns=plant_columns)
    table["anything"] = [{"a": 1}] * len(table)
    before = table.copy()
    attached = result.attach(table)
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(attached[table.columns], before)
    assert_own_residuals(pl.from_pandas(attached.drop(columns=["anything", "id"], errors="ignore")), result)


def test_a_lazy_frame_stays_lazy(frame, plant_columns):
    result = prodflow.compare(frame.lazy(), ["ols"], columns=plant_columns)
    assert_frame_equal(result.attach(frame.lazy()).collect(), result.attach(frame))


def test_several_estimators_get_their_labels_and_nothing_is_overwritten(frame, plant_columns):
    result = prodflow.compare(frame, {"ols": {}, "within": {"method": "fe"}, "op": None}, columns=plant_columns)
    attached = result.attach(frame)
    assert_own_residuals(attached, result, "within", "_within")
    assert attached["productivity_op"].count() == 0
    once = result.attach(frame, "ols")
    with pytest.warns(UserWarning, match="already has `productivity`"):
        twice = result.attach(once, "within")
    assert_frame_equal(twice[once.columns], once)
    assert twice["productivity_prodflow"].equals(attached["productivity_within"])
    with pytest.raises(ConfigError, match="ols, within, op"):
        result.attach(frame, "acf")
    with pytest.raises(DataError, match="no column `id`"):
        result.attach(frame.drop("id"))
    with pytest.warns(UserWarning, match="No row"):
        result.attach(frame.with_columns(id=pl.col("id") + "x"))


def test_of_two_rows_for_a_firm_and_year_only_the_one_that_was_kept_gets_values(frame, plant_columns):
    restated = pl.concat([frame.head(9).with_columns(pl.col("sales") * 2, draft=1), frame.with_columns(draft=0)])
    result = prodflow.compare(restated, ["ols"], columns=plant_columns, keep="draft = 0")
    assert_own_residuals(result.attach(restated), result)
    repeated = pl.concat([frame, frame.head(9)])
    result = prodflow.compare(repeated, ["ols"], columns=plant_columns, duplicates="drop_identical")
    assert_own_residuals(result.attach(repeated), result)


def test_a_finer_table_gets_its_firms_values_in_every_row(frame, plant_columns):
    result = prodflow.compare(frame, ["ols"], columns=plant_columns, keep="area <> 3")
    workers = frame.filter(pl.col("area") != 3).select("id", "year").join(pl.DataFrame({"worker": [1, 2]}), how="cross")
    assert not result.attach(workers)["productivity"].has_nulls()


def test_without_a_firm_rows_go_by_position_and_must_not_have_moved(frame, plant_columns):
    columns = {role: name for role, name in plant_columns.items() if role not in ("firm", "year")}
    result = prodflow.compare(frame, ["ols"], columns=columns, keep="area <> 3")
    assert_own_residuals(result.attach(frame), result)
    for other in (frame.reverse(), frame.head(50)):
        with pytest.raises(DataError, match="name `firm`"):
            result.attach(other)
