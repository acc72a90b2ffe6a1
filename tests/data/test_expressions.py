import polars as pl
import pytest

from prodflow.data.expressions import condition, evaluate
from prodflow.errors import ConfigError, DataError

FRAME = pl.DataFrame(
    {
        "Hours": [900, 0, 3600],
        "region": ["03", "10", "07"],
        "naics": [311, 325, 311],
        "sales": [5 * 10**9, 1, 2],
        "dirty": ["1", "n.d.", "3"],
        "kind": ["select", "b", "c"],
    }
)


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("hours / 1800", [0.5, 0, 2]),
        ("1800 / hours", [2, None, 0.5]),
        ("sales * sales", [2.5e19, 1, 4]),
        ("naics // 10", [31, 32, 31]),
        ("left(naics, 2)", ["31", "32", "31"]),
        ("region IN (3, 7)", [True, False, True]),
        ("region = '03'", [True, False, False]),
        ("naics = '311' AND region < 5", [True, False, False]),
        ("kind = 'select'", [True, False, False]),
        ("1", [1, 1, 1]),
    ],
)
def test_values(sql, expected):
    assert evaluate(FRAME, sql, "derive.x").to_list() == expected


@pytest.mark.parametrize(
    ("sql", "error", "message"),
    [
        ("hour > 1", DataError, "no column `hour`.*Did you mean `Hours`"),
        ("dirty > 1", DataError, r"(?s)`dirty` is not a number.*'n\.d\.'"),
        ("kind > 1", ConfigError, "`kind` holds text"),
        ("hours naics", ConfigError, "not an SQL expression"),
        ("__import__('os')", ConfigError, "not an SQL expression"),
        ("naics IN (SELECT * FROM read_csv('other.csv'))", ConfigError, "subquery"),
        ("naics", ConfigError, "not a condition"),
    ],
)
def test_messages(sql, error, message):
    with pytest.raises(error, match=message):
        condition(FRAME, sql, "keep")
