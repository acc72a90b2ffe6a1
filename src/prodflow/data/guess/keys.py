"""The firm, the period, the industry and the region."""

from itertools import product

import polars as pl

from prodflow.data.guess.draft import Draft, quoted
from prodflow.data.guess.headers import tokens
from prodflow.data.guess.vocabulary import COMMON_CURRENCIES
from prodflow.data.origin import own_columns
from prodflow.data.parsing.expressions import evaluate
from prodflow.data.periods import guess_period

_REPEATS_BY_MISTAKE = 0.1
_MOST_PERIODS = 300
_ROWS_PER_FIRM = 1.2
_FIRMS_PER_INDUSTRY = 30
_NESTED_CODES = {"nace", "isic", "sic", "naics", "ciiu", "cnae", "ateco", "nic", "cic", "jsic", "okved", "оквэд"}
_NESTED_CODES |= {"wz", "pkd", "行业代码", "行业小类代码"}


def guess_keys(draft: Draft) -> None:
    _firm_and_period(draft)
    if "industry" not in draft.answers.roles:
        _industry(draft)
    if regions := [name for name in draft.named("region") if _is_grouping(draft.frame[name])]:
        draft.assign("region", regions[0], draft.readings[regions[0]].why)


def ask_about_currencies(draft: Draft, output: str) -> None:
    countries = [name for name in draft.named("country") if draft.frame[name].drop_nulls().n_unique() > 1]
    if countries and set(COMMON_CURRENCIES.split()).isdisjoint(tokens(f"{output} {draft.labels.get(output, '')}")):
        draft.ask(
            "keep",
            f"`{countries[0]}` lists several countries. Are the amounts all in one currency? If not, choose one "
            "country with `keep`, or convert them with `derive`.",
        )


def _is_code(values: pl.Series) -> bool:
    whole = values.dtype.is_float() and bool((values == values.round()).all())
    return values.count() > len(values) / 2 and (whole or values.dtype.is_integer() or values.dtype == pl.String)


def _is_grouping(values: pl.Series) -> bool:
    """Not a dummy, and not a measurement."""
    levels = values.drop_nulls().unique()
    is_dummy = values.dtype.is_numeric() and set(levels) == {0, 1}
    return not is_dummy and values.count() > len(values) / 2 and len(levels) <= max(len(values) / 3, 1)


def _could_be_periods(values: pl.Series) -> bool:
    """Not a measurement such as hours, and not a key made of firm and year."""
    return values.count() > 0 and (values.dtype.is_temporal() or values.n_unique() <= _MOST_PERIODS or _recurs(values))


def _holds_years(values: pl.Series) -> bool:
    return values.dtype.is_numeric() and _is_code(values) and bool(values.is_between(1900, 2100).all())


def _repeats(frame: pl.DataFrame, *names: str) -> float:
    """The share of rows that repeat an earlier one in these columns."""
    rows = frame.select(names).drop_nulls()
    return 1 - rows.n_unique() / max(rows.height, 1)


def _recurs(values: pl.Series) -> bool:
    return values.count() >= _ROWS_PER_FIRM * values.drop_nulls().n_unique()


def _periods(draft: Draft) -> list[dict[str, str]]:
    """The ways in which the file may tell the time, as roles: the likeliest first, and years before quarters."""
    frame, given = draft.frame, draft.answers.roles
    if "year" in given:
        return [{role: given[role][0] for role in ("year", "quarter") if given.get(role)}] if given["year"] else []
    unnamed = [name for name in own_columns(frame) if name not in draft.readings]
    years = [name for name in draft.named("year") if _could_be_periods(frame[name])]
    years += [name for name in unnamed if _holds_years(frame[name])]
    quarters = [name for name in draft.named("quarter") if frame[name].count()]
    numbered = [name for name in quarters if set(frame[name].drop_nulls().unique()) <= {1, 2, 3, 4}]
    dated = [name for name in (*quarters, *unnamed) if name not in numbered and _holds_quarters(draft, name)]
    return [
        *({"year": name} for name in years),
        *({"year": year, "quarter": quarter} for year, quarter in product(years, numbered)),
        *({"year": name} for name in dated),
    ]


def _holds_quarters(draft: Draft, name: str) -> bool:
    values = draft.frame[name]
    if values.dtype.is_temporal():
        return values.dt.quarter().drop_nulls().n_unique() > 1
    return "(quarterly date)" in draft.labels.get(name, "") or (
        values.dtype == pl.String and guess_period(values) == "quarter"
    )


def _firm_and_period(draft: Draft) -> None:
    frame, periods = draft.frame, _periods(draft)
    named = draft.answers.roles.get("firm", [name for name in draft.named("firm") if frame[name].count()])
    # In a panel of industries or regions, these are the units.
    others = [
        *draft.named("industry", "region", "country"),
        *(n for n in own_columns(frame) if n not in draft.readings),
    ]
    others += [name for name in draft.named("investment", "labor") if not draft.readings[name].sure]  # `i` and `n`
    others = [name for name in others if name not in draft.used]
    units = named if "firm" in draft.answers.roles else [*named, *others]
    panels = [name for name in units if (name in named or _is_code(frame[name])) and _recurs(frame[name])]
    for tolerance, firm, period in product((0, _REPEATS_BY_MISTAKE), panels, periods):
        allowed = tolerance if firm in named else 0
        if firm in period.values() or _repeats(frame, firm, *period.values()) > allowed:
            continue
        if firm in named or _is_likeliest_unit(frame, firm, [n for n in panels if n not in named], period):
            return _assign(draft, firm, period)

    dated = next((period for period in periods if period["year"] in draft.readings), None)
    recurring = [name for name in named if name in panels]
    if dated and named:
        _assign(draft, (recurring or named)[0], dated)
        if recurring:
            draft.ask(
                "duplicates",
                f"Many rows share their `{recurring[0]}` and `{dated['year']}` with another. What tells them apart? If "
                "firms are numbered anew in each country or industry, join the codes with `derive` and name the result "
                "as `firm`. If the rows are quarters, name `quarter`. If they are products or kinds of accounts, "
                "choose one with `keep`.",
            )
        elif frame[dated["year"]].n_unique() > 1 and not _repeats(frame, named[0]):
            draft.notes.append(
                f"No value of `{named[0]}` occurs twice. If another column identifies a firm across years, name that "
                "one as `firm`."
            )
    elif dated and frame[dated["year"]].drop_nulls().n_unique() > 1:
        draft.assign("year", dated["year"], draft.readings[dated["year"]].why)
        codes = [name for name in own_columns(frame) if name not in draft.readings and _is_code(frame[name])]
        draft.ask("firm", "Which column identifies a firm across years? Name it under `columns` as `firm`.", codes)
    elif recurring:
        draft.assign("firm", recurring[0], draft.readings[recurring[0]].why)
        draft.ask(
            "year",
            f"`{recurring[0]}` has the same value in several rows, as in a panel. Which column is the year? Name it "
            "under `columns` as `year`.",
            [name for name in others if _could_be_periods(frame[name]) and _is_code(frame[name])],
        )
    else:
        if named:
            draft.assign("firm", named[0], draft.readings[named[0]].why)
        draft.notes.append("No column of years was found, so the file is taken for a single cross-section.")
        _ask_about_hidden_panel(draft, [] if named else panels)


def _is_likeliest_unit(frame: pl.DataFrame, firm: str, rivals: list[str], period: dict[str, str]) -> bool:
    """Of the unnamed columns that are unique within a period, the one with the fewest values: an amount has more."""
    unique = [name for name in rivals if name not in period.values() and not _repeats(frame, name, *period.values())]
    return firm == min(unique, key=lambda name: frame[name].n_unique())


def _ask_about_hidden_panel(draft: Draft, codes: list[str]) -> None:
    """Two unnamed columns that together tell all rows apart are probably the firm and the period."""
    frame = draft.frame
    counts = {name: frame[name].n_unique() for name in codes}
    for firm, period in product(codes, codes):
        dense = counts[firm] * counts[period] < 3 * frame.height
        if counts[firm] > counts[period] and dense and not _repeats(frame, firm, period):
            return draft.ask(
                "year", f"Is `{firm}` the firm and `{period}` the period? If so, name them as `firm` and `year`."
            )


def _assign(draft: Draft, firm: str, period: dict[str, str]) -> None:
    known = firm in draft.readings and draft.readings[firm].concept == "firm"
    draft.assign("firm", firm, draft.readings[firm].why if known else "its values recur, but never within a period")
    for role, name in period.items():
        draft.assign(role, name, draft.readings[name].why if name in draft.readings else "its values")
    step = "quarter" if "quarter" in period else _step(draft, firm, period["year"])
    if step == "quarter":
        draft.choose("period", step, "the rows are quarters")
    elif step != 1:
        draft.choose("period", step, f"the years lie {step} apart")


def _step(draft: Draft, firm: str, year: str) -> int | str:
    values = draft.frame[year]
    if values.dtype.is_temporal():
        # Fiscal years end in various months too, but then each firm has one date a year.
        by_year = draft.frame.select(firm, values.dt.year())
        quarterly = _repeats(by_year, firm, year) > _REPEATS_BY_MISTAKE
        return "quarter" if quarterly else guess_period(by_year[year])
    if _holds_quarters(draft, year):
        return "quarter"
    whole = values.cast(pl.Int64, strict=False)
    return guess_period(whole) if whole.count() and (whole < 10_000).all() else 1


def _industry(draft: Draft) -> None:
    frame = draft.frame
    names = [name for name in draft.named("industry") if _is_grouping(frame[name]) or _is_nested(draft, name)]
    if not names:
        return draft.notes.append("No column of industries was found, so all firms share one production function.")
    firm = frame[str(draft.columns["firm"])] if "firm" in draft.columns else pl.int_range(frame.height, eager=True)

    def covered(codes: pl.Series) -> float:
        """The share of all rows that lie in industries with enough firms."""
        rows = pl.DataFrame({"firm": firm, "code": codes})
        enough = (pl.col("firm").n_unique().over("code") >= _FIRMS_PER_INDUSTRY) & pl.col("code").is_not_null()
        return float(rows.select(enough.mean()).item())

    large = [name for name in names if covered(frame[name]) >= 0.8]
    large = [name for name in large if tokens(name) == ["industry"]] or large  # its author's choice among the levels
    name = max(large, key=lambda n: frame[n].n_unique()) if large else min(names, key=lambda n: frame[n].n_unique())
    if covered(frame[name]) < 0.5 and _is_nested(draft, name):
        if _has_points(frame[name]):
            sql = f"SPLIT_PART(CAST({quoted(name)} AS VARCHAR), '.', 1)"
        else:
            divisor = 10 ** (len(str(frame[name].cast(pl.Int64).max())) - 2)
            sql = f"CAST(FLOOR(CAST({quoted(name)} AS DOUBLE) / {divisor}) AS BIGINT)"
        if covered(evaluate(frame, sql, "industry")) > covered(frame[name]):
            draft.used.add(name)
            reason = f"the first two digits of `{name}`, since most of its industries have few firms"
            return draft.assign("industry", draft.derived("two_digit_industry", sql), reason)
    draft.assign("industry", name, draft.readings[name].why)
    if covered(frame[name]) < 0.5 and frame[name].n_unique() > 1:
        draft.notes.append(
            f"Most rows lie in industries of fewer than {_FIRMS_PER_INDUSTRY} firms. To pool them, leave `industry` "
            f'out and give each estimator `controls: ["dummies({name})"]`.'
        )


def _has_points(codes: pl.Series) -> bool:
    """As 25.62 and 10.71.1 have, after their division."""
    return bool(codes.cast(pl.String).str.contains(r"^\d\d?\.\d").sum() > codes.count() / 2)


def _is_nested(draft: Draft, name: str) -> bool:
    """Whether the column holds an official classification's codes of three digits or more, all of one length."""
    text = " ".join(tokens(f"{name} {draft.labels.get(name, '')}"))
    codes = draft.frame[name].cast(pl.Int64, strict=False).drop_nulls()
    if not any({word, word.rstrip("0123456789d")} & _NESTED_CODES for word in text.split()):
        return False
    if _has_points(draft.frame[name]) or not _is_code(draft.frame[name]) or codes.is_empty():
        return _has_points(draft.frame[name])
    # A code may have lost its leading zero.
    digits = codes.cast(pl.String).str.len_chars().unique().sort()
    return len(codes) == draft.frame[name].count() and digits[-1] > 2 and digits[0] >= digits[-1] - 1
