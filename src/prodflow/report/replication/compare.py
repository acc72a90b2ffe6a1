"""Whether two versions of a table agree."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_DECIMAL = re.compile(r"(\d+\.\d+)")


def table_difference(published: Path, reproduced: Path, tolerance: float, digits: int | None = None) -> str | None:
    """The first difference, or None. Numbers may differ by `tolerance`: absolutely below 1, relatively above.

    Those that were rounded to significant `digits` may also differ by one in the last, which the least change can tip.
    """
    if not reproduced.exists():
        return "the new run did not make it"
    if not published.exists():
        return "the archive lacks it"
    old, new = _rows(published), _rows(reproduced)
    if len(old) != len(new):
        return f"{len(old)} lines in the archive, {len(new)} in the new run"
    for line, (old_row, new_row) in enumerate(zip(old, new, strict=True), start=1):
        if len(old_row) != len(new_row):
            return f"line {line} has {len(old_row)} cells in the archive, {len(new_row)} in the new run"
        for column, (a, b) in enumerate(zip(old_row, new_row, strict=True)):
            if a != b and not _same_cell(a, b, tolerance, digits):
                where = f", column {new[0][column]}" if published.suffix == ".csv" else ""
                return f"line {line}{where}: {a!r} in the archive, {b!r} in the new run"
    return None


def _rows(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8", errors="replace", newline="") as stream:
        return list(csv.reader(stream)) if path.suffix == ".csv" else [[line] for line in stream.read().splitlines()]


def _same_cell(a: str, b: str, tolerance: float, digits: int | None) -> bool:
    with suppress(ValueError):
        least, last_digit = min(abs(float(a)), abs(float(b))), 0.0
        if digits and 0 < least < math.inf and not a.isdigit():
            last_digit = 1.001 * 10.0 ** (math.floor(math.log10(least)) + 1 - digits)
        return math.isclose(float(a), float(b), rel_tol=tolerance, abs_tol=max(tolerance, last_digit))
    # Text that quotes rounded numbers: the least change can tip the last digit.
    old, new = _DECIMAL.split(a), _DECIMAL.split(b)
    return old[::2] == new[::2] and all(
        abs(float(x) - float(y)) < 1.5 * 10.0 ** -len(x.split(".")[1])
        for x, y in zip(old[1::2], new[1::2], strict=True)
    )


def number_differences(
    published: Path, reproduced: Path, keys: Sequence[str], tolerance: float, digits: int | None = None
) -> str | None:
    """How the numbers in a published csv differ from those that another release makes, if they do.

    Rows are paired by their keys. Wording, further rows and columns, and cells that the archive leaves blank are no
    difference.
    """
    if not reproduced.exists():
        return "the new run did not make it"
    old, new = _by_key(published, keys), _by_key(reproduced, keys)
    numbers = [(key, c, a) for key, row in old.items() for c, a in row.items() if c not in keys and _is_number(a)]
    pairs = [(key, column, a, new.get(key, {}).get(column) or "nothing") for key, column, a in numbers]
    changed = [pair for pair in pairs if not _same_cell(pair[2], pair[3], tolerance, digits)]
    if not changed:
        return None
    key, column, a, b = changed[0]
    place = ", ".join(filter(None, [*key[:-1], column]))
    return f"{len(changed):,} of {len(numbers):,} numbers; the first is {place}: {a} in the archive, {b} now"


def _by_key(path: Path, keys: Sequence[str]) -> dict[tuple[str, ...], dict[str, str]]:
    """A key ends with the row's place among those that share the rest of it."""
    header, *rows = _rows(path) or [[]]
    seen: Counter[tuple[str, ...]] = Counter()
    found = {}
    for row in (dict(zip(header, cells, strict=False)) for cells in rows):
        key = tuple(row.get(name, "") for name in keys)
        seen[key] += 1
        found[(*key, str(seen[key]))] = row
    return found


def _is_number(cell: str) -> bool:
    try:
        return not math.isnan(float(cell))
    except ValueError:
        return False
