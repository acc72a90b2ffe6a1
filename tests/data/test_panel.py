import numpy as np
import polars as pl
import pytest

from prodflow.data.panel import Panel, PanelSpec
from prodflow.data.parsing.labels import natural_order
from prodflow.data.split import assign_batches
from prodflow.errors import Skipped


def panel(firms="aaabb", order=slice(None)):
    frame = pl.DataFrame(
        {
            "firm": list(firms),
            "year": [2000, 2001, 2003, 2004, 2005],
            "output": [1.0, 2.0, 3.0, 4.0, 5.0],
            "raw:owner": ["x", "y", None, "x", "z"],
        }
    )[order]
    return Panel.from_frame(frame, PanelSpec(tuple(frame.columns)))


def test_a_lag_is_the_same_firm_in_that_calendar_year():
    p = panel()
    np.testing.assert_array_equal(p.lag(p["output"]), [np.nan, 1, np.nan, np.nan, 4])
    np.testing.assert_array_equal(p.lag(p["output"], 2), [np.nan, np.nan, 2, np.nan, np.nan])
    np.testing.assert_array_equal(p.lag(p["output"], -1), [2, np.nan, np.nan, 5, np.nan])


def test_neither_row_order_nor_firm_names_change_the_arrays():
    other = panel("zzzbb", [4, 2, 0, 3, 1])
    np.testing.assert_array_equal(other["output"], panel()["output"])
    np.testing.assert_array_equal(other.firm, panel().firm)


def test_each_copy_in_a_resample_is_a_firm_of_its_own():
    drawn = panel().resample(np.array([0, 2]))
    assert drawn.firm.tolist() == [0, 0, 1, 1]
    np.testing.assert_array_equal(drawn.lag(drawn["output"]), [np.nan, 4, np.nan, 4])


def test_text_controls_become_dummies_and_stay_missing_where_missing():
    values, names = panel().controls(["owner"])
    assert names == ["owner=y", "owner=z"]
    np.testing.assert_array_equal(values, [[0, 0], [1, 0], [np.nan, np.nan], [0, 0], [0, 1]])


def coded_panel():
    firm = np.arange(36) // 3
    columns = {"firm": firm.astype(str), "year": 2000 + np.arange(36) % 3, "output": np.arange(36.0)}
    frame = pl.DataFrame(columns | {"raw:Ramo": 10 * (firm % 3), "raw:age": firm + np.arange(36) % 3})
    return Panel.from_frame(frame, PanelSpec(tuple(frame.columns)))


def test_numeric_codes_become_dummies_on_request():
    p = coded_panel()
    values, names = p.controls(["dummies(ramo)", "age"])
    assert names == ["age", "ramo=10", "ramo=20"]
    np.testing.assert_array_equal(values[:, 1:] @ [10, 20], p["Ramo"])
    assert p.spec.lacks("dummies(Ramo)", "dummies(year)", "dummies(rama)") == ["dummies(rama)"]
    assert [name for name in ("Ramo", "dummies(Ramo)", "age", "year") if p.looks_like_codes(name)] == ["Ramo"]


def test_codes_number_a_columns_values():
    p = coded_panel()
    for name in ("Ramo", "ramo", "dummies(Ramo)"):
        np.testing.assert_array_equal(p.codes(name), p["Ramo"] / 10 + 1)
    with pytest.raises(Skipped, match="no column `rama`"):
        p.codes("rama")


def test_a_stray_word_does_not_turn_amounts_into_dummies():
    p = coded_panel()
    frame = p.frame.with_columns(pl.Series("raw:age", [*map(str, range(35)), "n.d."]))
    with pytest.raises(Skipped, match=r"holds numbers, and also 'n\.d\.'"):
        Panel.from_frame(frame, p.spec).controls(["age"])


def test_a_lacking_role_and_a_lacking_column_get_different_cures():
    spec = coded_panel().spec
    assert spec.explain(["investment"]) == "the data lack `investment`: name it under `columns`"
    message = spec.explain(["dummies(rama)"])
    assert "Did you mean `Ramo`?" in message and "`derive`" in message and "`columns`" not in message


@pytest.mark.parametrize(("period", "years"), [(5, [1997, 2002, 2012]), ("quarter", [20004, 20011, 20013])])
def test_a_lag_is_one_period(period, years):
    frame = pl.DataFrame({"firm": "a", "year": years, "output": [1.0, 2.0, 3.0]})
    p = Panel.from_frame(frame, PanelSpec(tuple(frame.columns), period=period))
    np.testing.assert_array_equal(p.lag(p["output"]), [np.nan, 1, np.nan])
    assert p.spec.calendar.shift(years[2], -3) == years[0]
    assert np.diff(p["year"]).tolist() == ([5, 10] if period == 5 else [0.25, 0.5])


def test_a_new_industry_moves_no_other_between_batches():
    names = [str(code) for code in range(1000, 1502)]
    before, after = assign_batches(names, 16), assign_batches(["0", *names], 16)
    assert all(after[name] == unit for name, unit in before.items())
    assert len(set(before.values())) == 16


def test_units_stay_apart_where_file_names_ignore_case():
    units = assign_batches(["Food", "food", "a/b", "a b"], 16)
    assert len({unit.lower() for unit in units.values()}) == 4
    assert sorted(["10", "2", "b", "a1"], key=natural_order) == ["2", "10", "a1", "b"]


def test_a_file_column_named_like_a_role_is_not_taken_for_the_role():
    spec = PanelSpec(("raw:investment", "raw:age"))
    assert spec.lacks("investment", "age", "raw:investment") == ["investment"]
