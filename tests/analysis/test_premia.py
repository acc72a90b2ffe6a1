import numpy as np
import polars as pl
import pytest

from prodflow.analysis.batches import Fits
from prodflow.errors import ConfigError


@pytest.fixture(scope="module")
def fitted(traders, fit_all):
    firm = pl.col("firm")
    traits = {
        "owner": (firm % 3).replace_strict([0, 1, 2], ["family", "foreign", "state"]),
        "age": pl.when(firm % 7 > 0).then(firm * pl.col("year") % 13),
        "area": firm % 5,
        "serial": "no. " + firm.cast(str),
        "rare": firm < 5,
        "never": pl.lit(0),
    }
    panel, spec = traders(edit=lambda frame: frame.with_columns(**traits))
    fits = fit_all(panel, spec)
    return panel, spec, fits, pl.concat(fit.firm_years for fit in fits)


def dummies(frame, *names):
    return frame.select(pl.concat_str(*names, separator="/")).to_dummies().to_numpy()


@pytest.mark.parametrize("effects", [["industry^year"], ["firm", "year"], ["area^year", "owner"], []])
def test_the_pooled_regression_is_least_squares_with_dummies(fitted, effects):
    panel, spec, _, firm_years = fitted
    settings = {"traits": ["exports", "age"], "jointly": True, "controls": "labor", "fixed_effects": effects}
    found = Fits(panel, spec, firm_years).table("premia", premia=settings).filter(scope="economy", outcome="markup")
    rows = (
        panel.join(firm_years, on=["firm", "year"])
        .rename(lambda name: name.removeprefix("raw:") if name in ("raw:area", "raw:owner") else name)
        .drop_nulls("raw:age")
    )
    blocks = [dummies(rows, *{"industry", *term.split("^")}) for term in effects or ["industry"]]
    x = np.hstack([rows.select("raw:exports", "raw:age", "labor").to_numpy(), *blocks]).astype(float)
    y, slopes = np.log(rows["markup"].to_numpy()), np.linalg.pinv(x, rcond=1e-10)
    firms = dummies(rows, "firm")
    influence = (slopes[:2] * (y - x @ (slopes @ y))) @ firms
    assert found["estimate"].to_list() == pytest.approx(slopes[:2] @ y, abs=1e-9)
    assert found["std_error"].to_list() == pytest.approx(np.linalg.norm(influence, axis=1), rel=0.005)
    assert found["controls"].to_list() == ["labor, age", "labor, exports"]


def test_ratios_of_means_compare_each_value_with_the_first(fitted):
    panel, spec, fits, firm_years = fitted
    table = Fits(panel, spec, fits).table(
        "premia", premia=["owner", "age", "dummies(area)", {"traits": "owner", "controls": "labor"}]
    )
    ratios = table.filter(industry="0", outcome="productivity", statistic="ratio_less_one")
    assert ratios["trait"].to_list() == ["owner=foreign", "owner=state", *(f"area={n}" for n in range(1, 5))]
    rows = panel.join(firm_years, on=["firm", "year"]).filter(industry="0")
    means = rows.group_by("raw:owner").agg(pl.col("productivity").exp().mean()).sort("raw:owner")["productivity"]
    assert ratios["estimate"][:2].to_list() == pytest.approx((means[1:] / means[0] - 1).to_list())


def test_what_the_data_cannot_tell_is_said(fitted, traders, fit_all):
    panel, spec, fits, _ = fitted
    absorbed = (
        Fits(panel, spec, fits)
        .table("premia", premia={"traits": "owner", "fixed_effects": "firm"})
        .filter(statistic="regression")
    )
    assert "economy" in absorbed["scope"] and absorbed["estimate"].is_null().all()
    assert absorbed["note"].str.contains("does not vary").all()
    rare = Fits(panel, spec, fits).table("premia", premia="rare").filter(industry="0")
    assert rare["fewest_firms"].max() <= 3 and rare["note"].str.contains("few firms").all()
    coarse = Fits(panel, spec, fits).table("premia", premia={"traits": "exports", "cluster": "area"})
    assert set(coarse["n_clusters"]) == {5} and "passed" not in coarse["verdict"]
    by_year = Fits(panel, spec, fits).table("premia", premia={"traits": "exports", "cluster": "year"})
    assert by_year["note"].str.contains("span clusters").all() and not coarse["note"].str.contains("span").any()
    unclustered = Fits(panel, spec, fits).table("premia", premia={"traits": "exports", "cluster": "age"})
    assert unclustered["note"].str.contains("cluster is missing").all()
    imposed = (
        Fits(panel, spec, fit_all(panel, spec, "gnr", degree=1))
        .table("premia", premia="exports")
        .filter(outcome="markup")
    )
    assert imposed.height == 5 and imposed["estimate"].is_null().all() and set(imposed["verdict"]) == {"unusable"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("exprts", "no column `exprts`.*`exports`"),
        ({"traits": "exports", "fixed_effects": "industry^yaer"}, "`fixed_effects` names `yaer`"),
        ({"traits": "exports", "cluster": "town"}, "`cluster` names `town`"),
        ({"traits": "exports", "control": "labor"}, "Did you mean `controls`"),
        ("serial", "at most 20"),
        ("never", "does not differ"),
    ],
)
def test_bad_settings(fitted, settings, message):
    with pytest.raises(ConfigError, match=message):
        Fits(*fitted[:3]).table("premia", premia=settings)


def test_no_premium_stands_in_for_another(traders, fit_all):
    firm, industry = pl.col("firm"), pl.col("industry")
    owner = pl.when(industry == 0).then(firm % 3).otherwise(1 + firm // 2 % 2).replace_strict([0, 1, 2], list("abc"))
    traits = {"owner": owner, "twin": 2 * pl.col("exports"), "half": pl.when(industry == 0).then("exports")}
    panel, spec = traders(edit=lambda frame: frame.with_columns(**traits))
    fits = fit_all(panel, spec)
    table = (
        Fits(panel, spec, fits).table("premia", premia="owner").filter(statistic="regression", outcome="productivity")
    )
    assert set(table.drop_nulls("estimate")["industry"]) == {"all", "0"}
    assert table.filter(industry="1")["note"].str.contains("base group is absent").all()
    assert not table["note"].str.contains("leaves out").any()
    assert (
        Fits(panel, spec, fits)
        .table("premia", premia={"traits": ["exports", "twin"], "jointly": True})
        .filter(statistic="regression")["estimate"]
        .is_null()
        .all()
    )
    assert (
        Fits(panel, spec, fits)
        .table("premia", premia="half")
        .filter(industry="1")["note"]
        .str.contains("too few rows")
        .all()
    )


@pytest.mark.parametrize("setting", ["controls", "fixed_effects", "cluster"])
def test_an_empty_column_is_refused(traders, setting):
    panel, spec = traders(30, edit=lambda frame: frame.with_columns(blank=pl.lit(None, pl.Float64)))
    with pytest.raises(ConfigError, match=f"`{setting}` names `blank`, which is missing in every row"):
        Fits(panel, spec, []).table("premia", premia={"traits": "exports", setting: "blank"})
