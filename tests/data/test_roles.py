import numpy as np
import polars as pl
import pytest

from prodflow.data.cleaning.roles import build_panel
from prodflow.errors import ConfigError

KEYS = {"firm": "id", "year": "t"}
FRAME = pl.DataFrame(
    {
        "id": [7.0, 8.0],
        "t": [2000, 2000],
        "sales": [100.0, 200.0],
        "p": [2.0, 4.0],
        "a": [10.0, 20.0],
        "b": [30.0, 0.0],
        "pa": [2.0, 2.0],
        "pb": [0.5, 0.5],
        "none": pl.Series([None, None], dtype=pl.Float64),
    }
)


def levels(frame, *names):
    return [[None if value is None else round(np.exp(value), 9) for value in frame[name]] for name in names]


def test_deflation_and_shares():
    roles = {"revenue": "sales", "output_price": "p", "materials_cost": "a", "materials_price": "pa"}
    frame, spec = build_panel(FRAME, KEYS | roles | {"labor": "p", "wage_bill": "b", "investment": "b"})
    assert frame.select("firm", "year", "industry").rows() == [("7", 2000, "all"), ("8", 2000, "all")]
    assert levels(frame, "output", "materials", "share:materials", "share:labor") == [
        [50, 50], [5, 10], [0.1, 0.1], [0.3, None],
    ]  # fmt: skip
    assert frame["investment_zero"].to_list() == [False, True]
    assert spec.physical_output and spec.firm_prices


def test_logs_give_the_same_panel_as_levels():
    roles = KEYS | {"output": "sales", "output_price": "p", "materials": ["a", "b"], "materials_price": ["pa", "pb"]}
    roles |= {"rd": "b"}
    from_levels, spec = build_panel(FRAME, roles)
    from_logs, _ = build_panel(FRAME.with_columns(pl.exclude("id", "t").log()), roles, "logs")
    assert levels(from_logs, *spec.sources) == levels(from_levels, *spec.sources)
    assert levels(from_logs, "revenue", "materials_cost", "share:b") == [[200, 800], [35, 40], [0.075, None]]
    assert from_logs["rd_zero"].to_list() == [False, True]


def test_a_zero_part_leaves_the_total_known_and_a_missing_one_does_not():
    frame, spec = build_panel(FRAME, KEYS | {"revenue": "sales", "materials_cost": ["a", "b"]})
    assert spec.materials == ("a", "b")
    assert levels(frame, "b", "share:all_materials") == [[30, None], [0.4, 0.1]]
    frame, _ = build_panel(FRAME, KEYS | {"revenue": "sales", "materials": ["a", "b"], "materials_cost": ["a", "none"]})
    assert levels(frame, "share:a", "share:all_materials") == [[0.1, 0.1], [None, None]]


def test_what_output_means():
    def meaning(**roles):
        spec = build_panel(FRAME, KEYS | roles)[1]
        return spec.physical_output, spec.firm_prices

    assert meaning(revenue="sales") == meaning(revenue="sales", output="sales") == (False, False)
    assert meaning(revenue="sales", output_price="pa") == meaning(revenue="sales", output="a") == (True, False)
    assert meaning(revenue="sales", output="pa") == (True, True)


def value_added_panel(**roles):
    """Labour gets 60% of nominal value added, prices double over the years, and firms' prices differ."""
    rng = np.random.default_rng(1)
    t = np.tile(np.arange(4), 30)
    sales, part, price = rng.lognormal(5, 1, 120), rng.uniform(0.4, 0.8, 120), 1.26**t * rng.lognormal(0, 0.05, 120)
    added = sales * (1 - part)
    frame = pl.DataFrame(
        {"id": np.arange(120) // 4, "t": t, "sales": sales, "cost": sales * part, "part": part, "p": price}
        | {"added": added, "real": added / price, "deflated": added / 1.26**t, "wages": 0.6 * added}
    )
    warnings = []
    columns = KEYS | {"labor": "wages", "wage_bill": "wages"} | roles
    return *build_panel(frame, columns, output_type="value_added", warn=warnings.append), warnings


@pytest.mark.parametrize(
    ("roles", "firm_prices", "warns"),
    [
        ({"output": "real", "revenue": "sales", "materials_cost": "cost"}, False, False),
        ({"output": "real", "revenue": "sales", "materials_share": "part"}, False, False),
        ({"output": "real", "revenue": "sales", "nominal_value_added": "added"}, False, False),
        ({"output": "real", "revenue": "sales", "output_price": "p"}, True, True),
        ({"output": "added", "revenue": "sales", "materials": "cost"}, False, True),
        ({"output": "added", "revenue": "sales"}, False, True),
        ({"output": "deflated", "revenue": "added"}, False, False),
        ({"output": "real", "revenue": "added", "materials_cost": "cost"}, True, False),
        ({"output": "real", "revenue": "added"}, False, True),
        ({"nominal_value_added": "added", "output_price": "p"}, True, False),
    ],
)
def test_with_value_added_shares_are_of_nominal_value_added(roles, firm_prices, warns):
    frame, spec, warnings = value_added_panel(**roles)
    np.testing.assert_allclose(frame["share:labor"].exp(), 0.6)
    np.testing.assert_allclose(frame[spec.sales].exp(), frame["raw:added"])
    assert (spec.firm_prices, bool(warnings)) == (firm_prices, warns)
    assert ("output_price" in spec.columns) == ("output_price" in roles or roles["revenue"] == "added")


@pytest.mark.parametrize("years", [1, 5])
def test_sector_deflators_in_a_pooled_industry_are_not_firms_prices(years):
    rng = np.random.default_rng(2)
    firm, t = np.divmod(np.arange(400 * years), years)

    def has_firm_prices(price):
        frame = pl.DataFrame({"id": firm, "t": t, "sales": 1.0, "p": price})
        return build_panel(frame, KEYS | {"revenue": "sales", "output_price": "p"})[1].firm_prices

    assert not has_firm_prices(rng.lognormal(0, 0.1, (40, years))[firm % 40, t])
    assert has_firm_prices(rng.lognormal(0, 0.03, len(t)).round(2 if years > 1 else 6))


def test_output_deflated_product_by_product_implies_no_firm_prices():
    rng = np.random.default_rng(3)
    frame = pl.DataFrame({"id": np.arange(400) // 4, "t": np.arange(400) % 4, "y": 1.0})
    for spread, expected in ((0.008, False), (0.06, True)):
        sales = frame.with_columns(sales=rng.lognormal(0, spread, 400))
        assert build_panel(sales, KEYS | {"revenue": "sales", "output": "y"})[1].firm_prices == expected


def test_lists_that_do_not_fit_are_refused():
    with pytest.raises(ConfigError, match="`wage_bill` lists 2 columns for the 3 inputs"):
        build_panel(FRAME, KEYS | {"output": "sales", "labor": ["a", "b", "p"], "wage_bill": ["pa", "pb"]})
    with pytest.raises(ConfigError, match="`capital` already means"):
        build_panel(FRAME.rename({"b": "capital"}), KEYS | {"output": "sales", "labor": ["a", "capital"]})
