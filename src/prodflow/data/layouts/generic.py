"""One row for each firm and year, with the user's own names for the columns."""

from pathlib import Path

from prodflow.config.columns import KEY_ROLES
from prodflow.config.source import Source
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.layouts.base import Prepared
from prodflow.data.parsing.columns import find_column, require_column
from prodflow.data.parsing.names import match
from prodflow.data.read import read_table, stack_tables


def prepare(files: list[Path], source: Source, ledger: Ledger) -> Prepared:
    named = source.columns.by_role()
    roles = {name: role for role, names in named.items() for name in names if not match(name, source.derive)}
    codes = [name for name, role in roles.items() if role in KEY_ROLES and role != "year"]
    tables = [read_table(path, source.read, expected=roles, text=codes, narrow=True, ledger=ledger) for path in files]
    # A column that only some files have would otherwise pass for missing values.
    for name, role in roles.items():
        lacking = [(path, table) for path, table in zip(files, tables, strict=True) if not find_column(table, name)]
        if 0 < len(lacking) < len(tables):
            if role in ("firm", "year", "industry"):
                require_column(lacking[0][1], name, f"the role `{role}`")
            for path, _ in lacking:
                ledger.warn(f"{path}: no column `{name}`, so `{role}` is missing in all its rows")
    frame = stack_tables(tables)
    ledger.start(frame.height)
    return Prepared(frame)
