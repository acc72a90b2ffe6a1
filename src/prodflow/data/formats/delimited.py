"""csv, tsv and their kin, as a table of text.

The separator may be a comma, semicolon, tab, bar or run of spaces, and any line ends will do. Extra separators at the
end of a row are ignored.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
from pyarrow import csv as arrow_csv

from prodflow.config.read import SPACES
from prodflow.data.formats.cells import evident_mark, missing_marks, note_mark, plain_numbers
from prodflow.data.formats.header import SEARCHED_ROWS, column_names, is_number, locate_names
from prodflow.data.formats.request import Request
from prodflow.data.formats.unpack import CHUNK, check_rows, first_bytes
from prodflow.data.origin import ROW, counted, listing
from prodflow.data.parsing.names import fold
from prodflow.errors import DataError

_SEPARATORS = "\t;|,"
_YEAR_NAMES = ("year", "yr", "fyear", "jahr", "año", "ano", "anno", "année", "год", "年", "年份", "年度")
_MOST_ROWS = 0.8
_LARGE_FILE = 20_000_000  # bytes
_BETWEEN_SPACES = re.compile(r'"[^"]*(?:""[^"]*)*"(?![^ \t\r\n])|[^ \t\r\n]+')


def read_delimited(path: Path, request: Request, scratch: Path) -> tuple[pl.DataFrame, str]:
    """The cells of a UTF-8 file with their `ROW`, and its separator."""
    head = first_bytes(path, CHUNK // 4).decode("utf-8-sig", "ignore")
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*\{|%PDF|version https://git-lfs)", head):
        raise DataError(
            f"it does not look like a table, since it begins with {head.strip()[:40]!r}. Export or download the data "
            "again"
        )
    separator = request.options.separator or _detect_separator(head)
    rows, lines = _split(head, separator, SEARCHED_ROWS + (request.options.header_row or 0))
    header, given = locate_names(rows, request)
    below = rows[header + 1 :]
    short = header >= 0 and _usual_width(below) == len(given) + 1
    if short and _has_row_names(given, below, head.splitlines()[lines[header] :], request):
        given = ["", *given]
    # A separator at the end of every row but the header's adds a column, which has to be empty.
    width = max(len(given), _usual_width(below))
    names = column_names(given + [""] * (width - len(given)))
    surplus = names[len(given) :]
    above = lines[header] if header >= 0 else 0
    body = _Body(names, list(dict.fromkeys(request.wanted(names) + surplus)), separator, above, request)
    frame = body.read(_with_tabs(path, scratch) if separator == SPACES else path) if below else body.frame([])
    for name in surplus:
        if (overflow := frame.filter(pl.col(name).cast(pl.String).str.strip_chars() != "")).height:
            raise body.wrong_width(overflow[ROW][0], width, len(given))
    return frame.drop(surplus), separator


def _has_row_names(names: Sequence[str], rows: Sequence[Sequence[str]], lines: Sequence[str], request: Request) -> bool:
    """Whether the field that the header lacks is the first, as R's `write.table` has it, or an empty last one."""
    if request.options.row_names is not None:
        return request.options.row_names
    rows = [row for row in rows if len(row) == len(names) + 1]
    first = [row[0] for row in rows]
    if len(set(first)) < len(first):
        return False
    for place in (place for place, name in enumerate(names) if fold(name) in _YEAR_NAMES):
        here, next_one = (all(re.fullmatch(r"(19|20)\d\d", row[at]) for row in rows) for at in (place, place + 1))
        if here != next_one:
            return next_one
    # R numbers the rows, and quotes those numbers unless it quotes nothing.
    line = next(filter(None, lines), "")
    quoted = re.match(r'"\d+"', line) is not None and all(map(str.isdecimal, first))
    counts = len(rows) > 2 and first == [str(number) for number in range(1, len(first) + 1)]
    if any(row[-1].strip() for row in rows):
        return quoted or counts
    is_from_r = quoted and re.search(r"\d", re.sub(r'"[^"]*"', "", line)) is not None
    if quoted or counts:
        reading = "first was taken for R's row name" if is_from_r else "last was taken for a stray separator"
        request.warn(
            f"its rows have one field more than its header, and the {reading}. If that shifts the columns, set "
            f"`read: {{row_names: {'false' if is_from_r else 'true'}}}`"
        )
    return is_from_r


def _tabbed(line: str) -> str:
    quick = line.isascii() and '"' not in line
    return "\t".join(line.split() if quick else _BETWEEN_SPACES.findall(line)) + "\n"


def _with_tabs(path: Path, scratch: Path) -> Path:
    """A copy with one tab for each run of blanks outside quotes, line for line."""
    target = scratch / "tabs"
    with path.open(encoding="utf-8-sig") as source, target.open("w", encoding="utf-8", newline="") as copy:
        copy.writelines(map(_tabbed, source))
    return target


def _split(head: str, separator: str, count: int) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    text: Iterable[str] = io.StringIO(head, newline="")
    if separator == SPACES:
        text, separator = map(_tabbed, text), "\t"
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    rows, lines = [], []
    try:
        for row in islice(reader, count):
            rows.append(row)
            lines.append(reader.line_num)
    except csv.Error:
        raise DataError(f"the field that begins in row {len(rows) + 1} never ends. Look for a stray quote") from None
    return rows, lines


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return widths.most_common(1)[0][0] if widths else 1


def _detect_separator(head: str) -> str:
    """Excel's `sep=` line, or else the character that splits most rows alike and lays bare the most numbers."""
    if declared := re.match(r'"?sep=([ -~\t])', head, re.IGNORECASE):
        return declared[1]

    def table(separator: str) -> tuple[list[list[str]], float]:
        """The rows of the usual width, if that is over one, and their share of all."""
        rows = [row for row in _split(head, separator, SEARCHED_ROWS)[0] if row]
        width = _usual_width(rows)
        alike = [row for row in rows if len(row) == width > 1]
        return alike, len(alike) / max(len(rows), 1)

    def merit(separator: str) -> tuple[bool, int, int]:
        rows = table(separator)[0]
        return bool(rows), sum(is_number(cell) for row in rows for cell in row), len(rows[0]) if rows else 1

    best = max(_SEPARATORS, key=merit)
    spaced, marked = merit(SPACES)[1], merit(best)[1]
    # Blanks also stand in names and between thousands, so they must do far better than a character that gives a table.
    if table(best)[1] >= _MOST_ROWS:
        return SPACES if table(SPACES)[1] >= _MOST_ROWS and spaced > 2 * marked else best
    return SPACES if spaced > marked else best


def _has_quotes(path: Path) -> bool:
    with path.open("rb") as file:
        return any(b'"' in chunk for chunk in iter(lambda: file.read(CHUNK), b""))


def _is_note(cells: Sequence[str]) -> bool:
    """Words, as in `Source: INE, 2020`, and not the start of a row that was cut short."""
    return not any(map(is_number, cells)) or ": " in cells[0] + " "


class _Body:
    """The rows below the header. Arrow reads those with the right number of fields, and the others are judged here."""

    def __init__(self, names: list[str], wanted: list[str], separator: str, above: int, request: Request) -> None:
        self.names, self.wanted, self.separator, self.above, self.request = names, wanted, separator, above, request
        self.delimiter = "\t" if separator == SPACES else separator
        self.irregular: list[tuple[int, str]] = []

    def read(self, path: Path) -> pl.DataFrame:
        frame = self._as_numbers(path) if path.stat().st_size > _LARGE_FILE else pl.DataFrame()
        # Rows that were set aside come back as text, and must join columns of text.
        if self._mended_rows():
            frame = pl.DataFrame()
            self.request.decimals.clear()
        if others := [name for name in self.wanted if name not in frame.columns]:
            text = pl.concat([self.frame([]).select(others), *self._batches(path, others)], rechunk=False)
            frame = pl.DataFrame([(text if name in others else frame)[name] for name in self.wanted])
        numbers = np.arange(frame.height + len(self.irregular)) + self.above + 1
        skipped = [number - self.above - 1 for number, _ in self.irregular]
        numbers = np.delete(numbers, [index for index in skipped if index < len(numbers)])[: frame.height]
        frame = frame.with_columns(pl.Series(ROW, numbers, pl.UInt32))
        if mended := self._mended_rows():
            frame = pl.concat([frame, self.frame(mended)]).sort(ROW)
        if _has_quotes(path):
            self._check_quotes(frame)
        return frame

    def frame(self, rows: Sequence[tuple[int, list[str]]]) -> pl.DataFrame:
        positions = {name: self.names.index(name) for name in self.wanted}
        columns = [pl.Series(name, [cells[at] for _, cells in rows], pl.String) for name, at in positions.items()]
        return pl.DataFrame([*columns, pl.Series(ROW, [number for number, _ in rows], pl.UInt32)])

    def _set_aside(self, row: arrow_csv.InvalidRow) -> str:
        self.irregular.append((row.number, row.text))
        return "skip"

    def _as_numbers(self, path: Path) -> pl.DataFrame:
        """Text takes several times the memory of numbers, so plain numbers are converted as they come.

        A column that begins as such and does not stay so is left out, to be read again as text.
        """
        marks, decimals = missing_marks(self.request), dict[str, str]()
        parts: dict[str, list[pl.Series]] = {}
        for index, batch in enumerate(self._batches(path, self.wanted)):
            for cells in batch:
                if not index:
                    parts[cells.name] = []
                    mark = evident_mark(cells, self.request)
                    if mark is not None and plain_numbers(cells, marks, mark) is not None:
                        decimals[cells.name] = mark
                values = plain_numbers(cells, marks, decimals[cells.name]) if cells.name in decimals else cells
                if values is None:
                    del parts[cells.name], decimals[cells.name]
                elif cells.name in parts:
                    parts[cells.name].append(values)
        frame = pl.DataFrame([pl.concat(parts.pop(name), rechunk=name in decimals) for name in list(parts)])
        for name, mark in decimals.items():
            note_mark(frame[name], mark, self.request)
        return frame

    def _batches(self, path: Path, names: list[str]) -> Iterator[pl.DataFrame]:
        self.irregular.clear()
        reading = arrow_csv.ReadOptions(
            column_names=self.names, skip_rows=self.above, block_size=CHUNK, use_threads=False
        )
        parsing = arrow_csv.ParseOptions(
            delimiter=self.delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=self._set_aside,
        )
        types = arrow_csv.ConvertOptions(column_types=dict.fromkeys(self.names, pa.string()), include_columns=names)
        rows = 0
        try:
            with pa.OSFile(str(path)) as file, arrow_csv.open_csv(file, reading, parsing, types) as batches:
                for batch in batches:
                    yield pl.DataFrame(batch)
                    rows += batch.num_rows
                    check_rows(rows + len(self.irregular), self.request.options)
                    if self.request.sample and rows >= self.request.sample:
                        break
        except pa.ArrowInvalid as error:
            raise DataError(f"it cannot be split into fields ({error}). Look for a stray quote") from None

    def _mended_rows(self) -> list[tuple[int, list[str]]]:
        width, fill = len(self.names), self.request.options.fill_short_rows
        mended, notes = [], []
        for number, text in self.irregular:
            if len(text.splitlines()) > 2:
                raise self._stray_quote(number)
            cells = next(iter(_split(text, self.delimiter, 1)[0]), [])
            if not any(cell.strip(" \t\x1a") for cell in cells):
                continue
            if text.startswith("#") or (len(cells) < width and _is_note(cells)):
                notes.append(number)
            elif any(map(str.strip, cells[width:])) or (len(cells) < width and not fill):
                raise self.wrong_width(number, len(cells), width)
            else:
                mended.append((number, cells + [""] * width))
        if notes:
            self.request.warn(f"skipped {counted(len(notes), 'line')} with notes instead of data: row {listing(notes)}")
        return mended

    def wrong_width(self, row: int, fields: int, width: int) -> DataError:
        cure = (
            "The file may be cut short. If these rows only lack their last values, set `read: {fill_short_rows: true}`"
        )
        if fields > width:
            between = "a space" if self.separator == SPACES else repr(self.separator)
            cure = f"Put quotes around values that contain {between}"
            if fields == width + 1:
                cure += ", or set `read: {row_names: true}` if each row starts with a name that R gave it"
        elif self.separator == SPACES:
            cure = "In a file separated by spaces, a missing value needs a mark, such as `.` or `NA`"
        return DataError(
            f"row {row} has {fields} fields and the header has {width}. {cure}. If the header is not row {self.above} "
            f"or the separator not {self.separator!r}, set `read: {{header_row: ...}}` or `read: {{separator: ...}}`"
        )

    def _stray_quote(self, row: int) -> DataError:
        return DataError(f"a quote opens in row {row} and swallows the rows after it. Close it or remove it")

    def _check_quotes(self, frame: pl.DataFrame) -> None:
        for name in self.wanted:
            if frame[name].dtype == pl.String and (broken := frame[name].str.contains("\n", literal=True)).any():
                rows = frame.select(name, ROW).filter(broken)
                fields = pl.col(name).str.count_matches(self.delimiter, literal=True) + 1
                if (swallowing := rows.filter(fields >= max(len(self.names), 3))).height:
                    raise self._stray_quote(swallowing[ROW][0])
