"""The row of column names, in a text file or a sheet that may have titles above it."""

import re
from collections import Counter
from collections.abc import Sequence

from prodflow.data.formats.request import Request
from prodflow.data.formats.wide import without_year
from prodflow.data.parsing.names import fold, tidy
from prodflow.errors import DataError

SEARCHED_ROWS = 200
UNNAMED = "unnamed_"

_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def matches(row: Sequence[str], request: Request) -> int:
    """How many of the expected names the row has."""
    names = [*row, *map(without_year, row)] if request.options.wide else row
    return len({fold(name) for name in names} & {fold(name) for name in request.expected})


def locate_names(rows: Sequence[Sequence[str]], request: Request) -> tuple[int, list[str]]:
    """The index of the last row above the data, or -1, and the names that it or `read: {names: ...}` gives."""
    names, header_row = list(request.options.names), request.options.header_row
    if not names or header_row or not any(map(any, rows)):
        header = _find_header(rows, request)
        first = rows[header]
    else:
        # The data begin with the first full row that has a number: titles are short, and old names have none.
        numeric = [index for index, row in enumerate(rows) if any(map(is_number, row))] or [0]
        header = next((index for index in numeric if len(rows[index]) >= len(names)), numeric[0]) - 1
        first = rows[header + 1]
    if names and (len(first) < len(names) or any(cell.strip() for cell in first[len(names) :])):
        raise DataError(f"`read: {{names: ...}}` lists {len(names)} names, but the file has {len(first)} columns")
    return header, names or list(first)


def _find_header(rows: Sequence[Sequence[str]], request: Request) -> int:
    """The index of the header: the row with most of the expected names, or else the fullest one above the numbers."""
    header_row = request.options.header_row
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
    found = [matches(row, request) for row in rows[: first_data + 10]]
    if max(found) >= 2:
        return found.index(max(found))
    header = max((index for index in full if index < first_data), key=filled.__getitem__, default=full[0])
    amounts = [cell for cell in rows[header] if is_number(cell) and not re.fullmatch(r"\s*(19|20)?\d\d?\s*", cell)]
    if numbers[header] == filled[header] or (amounts and numbers[header] >= filled[header] / 2):
        raise DataError(
            f"row {header + 1} holds numbers where column names should be. If the file has no header, list the names "
            f"of its {len(rows[header])} columns in `read: {{names: [...]}}`"
        )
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
