"""The optional screens: industry switchers, extreme values, short spells and small industries."""

import numpy as np
import polars as pl

from prodflow.arrays import Index
from prodflow.config.columns import Columns
from prodflow.config.source import Cleaning, Tails
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.cleaning.roles import role_values
from prodflow.data.origin import counted, listing
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE
from prodflow.data.parsing.columns import require_column, to_numbers
from prodflow.data.parsing.labels import ranked, row_order
from prodflow.data.periods import Calendar
from prodflow.errors import ConfigError

_SHARES = {"labor_share": LABOR_SHARE, "materials_share": MATERIALS_SHARE}


def drop_duplicates(
    frame: pl.DataFrame, columns: Columns, rule: str, compared: list[str], ledger: Ledger
) -> pl.DataFrame:
    """No rule keeps the first of rows that disagree, because the result would depend on their order."""
    if rule == "error" or not columns.firm:
        return frame
    frame = ledger.keep(frame, pl.struct(compared).is_first_distinct(), "identical to another row")
    if rule == "drop":
        firm_year = pl.struct(*{columns.firm, *columns.of("year")})
        frame = ledger.keep(frame, firm_year.is_unique(), "firm-year with rows that disagree")
    return frame


def apply_screens(frame: pl.DataFrame, columns: Columns, settings: Cleaning, ledger: Ledger) -> pl.DataFrame:
    """In this order, so that spells are judged after trimming has made its gaps, and industries on what is left.

    `frame` is used up.
    """
    if columns.firm and columns.year and columns.industry:
        frame = _settle_switchers(frame, columns.firm, columns.year, columns.industry, settings, ledger)
    if settings.trim:
        frame = _trim(frame, columns, settings, settings.trim, ledger)
    if settings.winsorize:
        frame = _winsorize(frame, columns, settings, settings.winsorize, ledger)
    if settings.min_spell > 1:
        frame = _drop_short_spells(frame, columns, settings.min_spell, Calendar(settings.period), ledger)
    firms = pl.col(columns.firm).n_unique() if columns.firm else pl.len()
    for size, least, noun in (
        (firms, settings.min_industry_firms, "firms"),
        (pl.len(), settings.min_industry_rows, "rows"),
    ):
        if least > 1:
            large = _within(size, columns.of("industry")) >= least
            if columns.industry and len(small := frame.filter(~large)[columns.industry].unique().sort()):
                ledger.warn(f"Industries with fewer than {least} {noun} were dropped: {listing(small.to_list(), 20)}")
            frame = ledger.keep(frame, large, f"industry with fewer than {least} {noun}", consume=True)
    return frame


def _within(value: pl.Expr, groups: tuple[str, ...]) -> pl.Expr:
    return value.over(groups) if groups else value


def _settle_switchers(
    frame: pl.DataFrame, firm: str, year: str, industry: str, settings: Cleaning, ledger: Ledger
) -> pl.DataFrame:
    stays = frame.group_by(*{firm, industry}).agg(_rows=pl.len(), _first=pl.min(year), _last=pl.max(year))
    stays = stays.filter(pl.col(firm).is_duplicated())
    switchers, rule = stays[firm].unique(), settings.industry_switchers
    if rule == "drop":
        return ledger.keep(frame, ~pl.col(firm).is_in(switchers.implode()), "firm changes industry", consume=True)
    if switchers.is_empty():
        return frame
    if rule == "split":
        ledger.warn(
            f"{counted(len(switchers), 'firm')} changed industry. Each year stays in its own industry, and no lag "
            "crosses the change; `industry_switchers` sets another rule"
        )
        return frame
    # Of equally frequent industries, the later one is modal.
    order = {"modal": ["_rows", "_last"], "first": ["_first"], "last": ["_last"]}[rule]
    chosen = stays.sort(order, descending=rule != "first").unique(firm, keep="first")
    settled = frame[firm].replace_strict(chosen[firm], chosen[industry], default=frame[industry])
    moved = int((settled != frame[industry]).sum())
    ledger.record(f"{counted(moved, 'row')} moved to the firm's {rule} industry", frame.height)
    return frame.with_columns(settled.alias(industry))


def _groups(frame: pl.DataFrame, columns: Columns, tails: Tails, setting: str) -> tuple[str, ...]:
    """A role that is not filled, as `industry` need not be, makes one group."""
    return tuple(
        column
        for name in tails.by
        for column in (
            columns.of(name)
            if columns.by_role().get(name) or name in ("industry", "year")
            else [require_column(frame, name, f"named in `{setting}`")]
        )
    )


def _members(frame: pl.DataFrame, groups: tuple[str, ...]) -> list[Index]:
    """The rows of each group."""
    if not groups:
        return [np.arange(frame.height)]
    rows = (
        frame.select(*dict.fromkeys(groups), _row=pl.int_range(pl.len()))
        .group_by(*dict.fromkeys(groups))
        .agg("_row")["_row"]
    )
    return np.split(rows.explode().to_numpy(), rows.list.len().cum_sum().to_numpy()[:-1])


def _pulled_in(values: pl.Series, tails: Tails, members: list[Index]) -> pl.Series:
    """Each group's tails set to the next value inside. Of n values, a tail of 1% holds n / 100, rounded down.

    Values that tie with the next one inside are not in the tail.
    """
    array = values.to_numpy().copy()
    for rows in members:
        group = array[rows]
        known = np.sort(group[~np.isnan(group)])
        low, high = (int(len(known) * fraction + 1e-9) for fraction in (tails.lower, 1 - tails.upper))
        if low or high:
            array[rows] = group.clip(known[low], known[-1 - high])
    return pl.Series(values.name, array, nan_to_null=True)


def _default_variables(columns: Columns, settings: Cleaning) -> list[str]:
    gross = settings.output_type == "gross" and (columns.materials or columns.materials_cost)
    return ["output", *(role for role in ("capital", "labor") if columns.of(role)), *(["materials"] if gross else [])]


def _describe(names: list[str], tails: Tails) -> str:
    within = f" by {' and '.join(tails.by)}" if tails.by else ""
    return f"{', '.join(names)} outside quantiles {tails.lower:g} to {tails.upper:g}{within}"


def _trim(frame: pl.DataFrame, columns: Columns, settings: Cleaning, tails: Tails, ledger: Ledger) -> pl.DataFrame:
    """All quantiles come from the same rows, so the order of the variables does not matter.

    It looks at the roles as the panel has them (real output, `materials_share`, `labor_share`), or at any other column.
    """
    if frame.is_empty():
        return frame
    roles = role_values(frame, columns, settings.scale, settings.output_type)
    members = _members(frame, _groups(frame, columns, tails, "trim"))
    names = list(tails.columns) or _default_variables(columns, settings)
    extreme = pl.repeat(False, frame.height, eager=True)
    for name in names:
        values = [frame.select(value).to_series() for value in roles.get(_SHARES.get(name, name), [])]
        for series in values or [to_numbers(frame, require_column(frame, name, "named in `trim`"))]:
            extreme |= (_pulled_in(series, tails, members) != series).fill_null(False)
    return ledger.keep(frame, ~extreme, f"trim: {_describe(names, tails)}", consume=True)


def _winsorize(frame: pl.DataFrame, columns: Columns, settings: Cleaning, tails: Tails, ledger: Ledger) -> pl.DataFrame:
    """It changes the columns behind the roles, so that real values, prices and shares still agree."""
    if frame.is_empty():
        return frame
    members = _members(frame, _groups(frame, columns, tails, "winsorize"))
    behind = {"output": columns.of("revenue"), "materials": columns.of("materials_cost")} | columns.by_role()
    names: dict[str, None] = {}
    for name in tails.columns or _default_variables(columns, settings):
        if name in _SHARES and name not in behind and name not in frame.columns:
            raise ConfigError(f"`{name}` is a ratio of two columns, so `winsorize` cannot change it. Use `trim` for it")
        names |= dict.fromkeys(behind.get(name) or [require_column(frame, name, "named in `winsorize`")])
    changed = 0
    for name in names:
        before, value = to_numbers(frame, name), pl.col(name)
        # A zero or negative level has no log, and must not be lifted to a value that has one.
        usable = value.is_finite() & (value > 0 if settings.scale == "levels" and name in columns.measures() else True)
        frame = frame.with_columns(before)
        clipped = _pulled_in(frame.select(pl.when(usable).then(value)).to_series(), tails, members)
        frame = frame.with_columns(clipped.fill_null(before))
        changed += int((frame[name] != before).sum())
    ledger.record(f"winsorize: {counted(changed, 'value')} of {_describe(list(names), tails)}", frame.height)
    return frame


def _drop_short_spells(
    frame: pl.DataFrame, columns: Columns, least: int, calendar: Calendar, ledger: Ledger
) -> pl.DataFrame:
    """A spell counts years in one industry, whatever values they lack."""
    if not columns.firm or not columns.year:
        raise ConfigError("`min_spell` needs a panel: name `firm` and `year` under `columns`")
    keys = pl.DataFrame({role: ranked(frame[name])[1] for role in ("firm", "industry") for name in columns.of(role)})
    keys = keys.with_columns(year=frame[columns.year])
    rows = keys.with_row_index()[row_order(keys["firm"], keys["year"])]
    same = [pl.col(role) == pl.col(role).shift() for role in keys.columns if role != "year"]
    spell = (~pl.all_horizontal(*same, calendar.count(pl.col("year")).diff() == 1).fill_null(False)).cum_sum()
    spells = rows.select(spell).to_series().to_numpy()
    short = rows["index"].filter(np.bincount(spells)[spells] < least)
    long = pl.repeat(True, frame.height, eager=True).scatter(short, False)
    return ledger.keep(frame, long, f"spell shorter than {least} consecutive {calendar.noun}s", consume=True)
