"""The row of column names, in a text file or a sheet that may have titles above it."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from prodflow.data.names import fold, tidy
from prodflow.errors import DataError

SEARCHED_ROWS = 200
UNNAMED = "unnamed_"

_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def matches(row: Sequence[str], expected: Collection[str]) -> int:
    return len({fold(cell) for cell in row} & {fold(name) for name in expected})


def find_header(rows: Sequence[Sequence[str]], expected: Collection[str], header_row: int | None) -> int:
    """The index of the header: the row with most of the expected names, or else the fullest one above the numbers."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise DataError("it is empty. It needs a row of column names, then one row for each firm and year")
    if header_row is not None:
        if header_row > len(rows) or not filled[header_row - 1]:
            raise DataError(f"row {header_row}, which `read: {{header_row: ...}}` names, is empty")
        return header_row - 1

    numbers = [sum(map(is_number, row)) for row in rows]
    full = [index for index, count in enumerate(filled) if count > max(filled) / 2]
    first_data = next((index for index in full if numbers[index]), len(rows))
    found = [matches(row, expected) for row in rows[: first_data + 10]]
    if max(found) >= 2:
        return found.index(max(found))
    header = max((index for index in full if index < first_data), key=filled.__getitem__, default=full[0])
    if numbers[header] == filled[header]:
        raise DataError(f"row {header + 1} holds numbers where column names should be. Add a row of names above it")
    return header


def column_names(header: Sequence[str]) -> list[str]:
    """Tidy and distinct: the second `sales` becomes `sales (2)`."""
    seen: Counter[str] = Counter()
    names = []
    for position, cell in enumerate(header, 1):
        name = tidy(cell) or f"{UNNAMED}{position}"
        if name == "*" or (name.startswith("^") and name.endswith("$")):
            name = f"({name})"  # polars would take it for a pattern
        unique = name
        while unique in seen:
            seen[name] += 1
            unique = f"{name} ({seen[name]})"
        seen[unique] += 1
        names.append(unique)
    return names
