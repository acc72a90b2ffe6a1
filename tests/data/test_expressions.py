import operator
import random

import polars as pl
import pytest

from prodflow.data.parsing.dialects import clauses
from prodflow.data.parsing.expressions import condition, evaluate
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
        ("-(hours / 900)^2 + 2**3", [7, 8, -8]),
        ("(hours > 0) * (naics == 311) - (kind != 'b')", [0, 0, 0]),
        ("!hours | region %in% c(7)", [False, True, True]),
        ("inlist(naics, 311, 1) & inrange(hours, 0, 900) & !missing(sales)", [True, False, False]),
        ("naics in [325] || hours > 900 && kind ~= 'b'", [False, True, True]),
        ("kind || '&' = 'b&'", [False, True, False]),
        ("(naics & 4) = 4 AND kind ~ '^b'", [False, True, False]),
        ("CASE WHEN 0 < hours < 1000 THEN 1 WHEN hours BETWEEN 0 AND 1 & naics THEN 2 ELSE 3 END", [1, 2, 3]),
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
        ("naics == 311 | 325", ConfigError, r"write `x IN \(1, 2\)`"),
        ("!naics == 311", ConfigError, r"as in `!\(x == 1\)`"),
        ("hours != .", ConfigError, "IS NOT NULL"),
        ("hours.isin([0])", ConfigError, r"Write `x IN"),
        ("0 < hours > 5", ConfigError, "Join them with `&`"),
        ("(hours > 0", ConfigError, "lacks a closing"),
        ("naics", ConfigError, "not a condition"),
    ],
)
def test_messages(sql, error, message):
    with pytest.raises(error, match=message):
        condition(FRAME, sql, "keep")


def test_clauses():
    assert clauses("x BETWEEN 1 AND 2 & (y | z) and s = 'a & b'") == ["x BETWEEN 1 AND 2", "(y | z)", "s = 'a & b'"]
    assert clauses("x & y | z") == ["x & y | z"]


SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}
OR, AND, ATOM = range(3)


def all_of(truths):
    return False if False in truths else None if None in truths else True


def negated(truth):
    return None if truth is None else not truth


def random_amount(rng):
    x, y, n = rng.choice("abc"), rng.choice("abc"), rng.randint(-2, 3)
    text, value = rng.choice(
        [
            (x, lambda r: r[x]),
            (str(n), lambda r: n),
            (f"{x} - {y} * {n}", lambda r: r[x] - r[y] * n),
            (f"{x}/2", lambda r: r[x] / 2),
            (f"-{x}{rng.choice(['^', '**'])}2", lambda r: -(r[x] ** 2)),
        ]
    )
    return text, lambda row: None if any(row[name] is None for name in "abc" if name in text) else value(row)


def random_condition(rng, depth):
    """Its text with as few brackets as Stata and R need, how tightly that binds, and its truth in plain Python."""
    kind = rng.choice(["comparison", "chain", "flag", *(["not", "and", "and", "or", "or"] if depth else [])])
    name, space = rng.choice("abc"), rng.choice(["", " "])
    if kind == "flag":
        return f"!{name}", ATOM, lambda r: None if r[name] is None else r[name] == 0
    if kind == "not":
        text, _, truth = random_condition(rng, depth - 1)
        return f"{rng.choice(['!', '~', 'not '])}({text})", ATOM, lambda r: negated(truth(r))
    if kind in ("and", "or"):
        level, words = (AND, ["&", " and ", " AND "]) if kind == "and" else (OR, ["|", " or ", " OR "])
        parts = [random_condition(rng, depth - 1) for _ in range(rng.randint(2, 3))]
        texts = [f"({text})" if binds < level or rng.random() < 0.2 else text for text, binds, _ in parts]
        flip = (lambda truth: truth) if kind == "and" else negated
        return (
            (space + rng.choice(words) + space).join(texts),
            level,
            lambda r: flip(all_of([flip(p[2](r)) for p in parts])),
        )
    signs = rng.choices(rng.choice([["<", "<="], [">", ">="]]), k=2) if kind == "chain" else [rng.choice(list(SIGNS))]
    sides = [random_amount(rng), (name, lambda r: r[name]), random_amount(rng)][: len(signs) + 1]

    def truth(row):
        values = [value(row) for _, value in sides]
        links = zip(values, signs, values[1:], strict=False)
        return all_of([None if None in (a, b) else SIGNS[sign](a, b) for a, sign, b in links])

    text = sides[0][0] + "".join(space + sign + space + side[0] for sign, side in zip(signs, sides[1:], strict=True))
    return text, ATOM, truth


def test_random_conditions_agree_with_plain_python():
    rng = random.Random(1)
    values = {"a": [None, *range(-2, 4)], "b": [0, 1], "c": [None, -1.5, 0.0, 0.5, 2.0]}
    rows = [{name: rng.choice(own) for name, own in values.items()} for _ in range(40)]
    frame = pl.DataFrame(rows)
    for _ in range(200):
        text, _, truth = random_condition(rng, 3)
        assert condition(frame, text, "keep").to_list() == [truth(row) for row in rows], text
