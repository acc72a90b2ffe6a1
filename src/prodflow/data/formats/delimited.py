"""csv, tsv and their kin, as a table of text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
from pyarrow import csv as arrow_csv

from prodflow.data.formats.header import SEARCHED_ROWS, column_names, find_header, is_number
from prodflow.data.formats.request import Request
from prodflow.data.formats.unpack import CHUNK, check_rows, first_bytes
from prodflow.data.origin import ROW, counted, listing
from prodflow.errors import DataError

_SEPARATORS = "\t;|,"


def read_delimited(path: Path, request: Request) -> tuple[pl.DataFrame, str]:
    """The cells of a UTF-8 file with their `ROW`, and its separator."""
    head = first_bytes(path, CHUNK // 4).decode("utf-8-sig", "ignore")
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*\{|%PDF|version https://git-lfs)", head):
        raise DataError(f"it is not a table: it begins {head.strip()[:40]!r}. Export or download the data again")
    separator = request.options.separator or _detect_separator(head)
    rows, lines = _split(head, separator, SEARCHED_ROWS + (request.options.header_row or 0))
    header = find_header(rows, request.expected, request.options.header_row)
    # A separator at the end of every row but the header's adds a column, which has to be empty.
    width = max(len(rows[header]), _usual_width(rows[header + 1 :]))
    names = column_names(rows[header] + [""] * (width - len(rows[header])))
    surplus = names[len(rows[header]) :]
    body = _Body(names, list(dict.fromkeys(request.wanted(names) + surplus)), separator, lines[header], request)
    frame = body.read(path) if header + 1 < len(rows) else body.frame([])
    for name in surplus:
        if (overflow := frame.filter(pl.col(name).str.strip_chars() != "")).height:
            raise body.wrong_width(overflow[ROW][0], width, len(rows[header]))
    return frame.drop(surplus), separator


def _split(head: str, separator: str, count: int) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    reader = csv.reader(io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True)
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

    def merit(separator: str) -> tuple[bool, int, int]:
        rows = [row for row in _split(head, separator, SEARCHED_ROWS)[0] if row]
        width = _usual_width(rows)
        alike = [row for row in rows if len(row) == width]
        return width > 1, sum(is_number(cell) for row in alike for cell in row), width

    return max(_SEPARATORS, key=merit)


def _has_quotes(path: Path) -> bool:
    with path.open("rb") as file:
        return any(b'"' in chunk for chunk in iter(lambda: file.read(CHUNK), b""))


def _is_note(cells: Sequence[str]) -> bool:
    """Words, as in `Source: INE, 2020`, and not the start of a row that was cut short."""
    return not any(map(is_number, cells)) or ": " in cells[0]


class _Body:
    """The rows below the header. Arrow reads those with the right number of fields, and the others are judged here."""

    def __init__(self, names: list[str], wanted: list[str], separator: str, above: int, request: Request) -> None:
        self.names, self.wanted, self.separator, self.above, self.request = names, wanted, separator, above, request
        self.irregular: list[tuple[int, str]] = []

    def read(self, path: Path) -> pl.DataFrame:
        frame = self._regular_rows(path)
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

    def _regular_rows(self, path: Path) -> pl.DataFrame:
        reading = arrow_csv.ReadOptions(
            column_names=self.names, skip_rows=self.above, block_size=CHUNK, use_threads=False
        )
        parsing = arrow_csv.ParseOptions(
            delimiter=self.separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=self._set_aside,
        )
        types = arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(self.names, pa.string()), include_columns=self.wanted
        )
        parts, rows = [self.frame([]).drop(ROW)], 0
        try:
            with pa.OSFile(str(path)) as file, arrow_csv.open_csv(file, reading, parsing, types) as batches:
                for batch in batches:
                    parts.append(pl.DataFrame(batch))
                    rows += batch.num_rows
                    check_rows(rows + len(self.irregular), self.request.options)
                    if self.request.sample and rows >= self.request.sample:
                        break
        except pa.ArrowInvalid as error:
            raise DataError(f"it cannot be split into fields ({error}). Look for a stray quote") from None
        return pl.concat(parts, rechunk=False)

    def _mended_rows(self) -> list[tuple[int, list[str]]]:
        width, fill = len(self.names), self.request.options.fill_short_rows
        mended, notes = [], []
        for number, text in self.irregular:
            if len(text.splitlines()) > 2:
                raise self._stray_quote(number)
            cells = next(iter(_split(text, self.separator, 1)[0]), [])
            if not any(cell.strip(" \t\x1a") for cell in cells):
                continue
            if text.startswith("#") or (len(cells) < width and _is_note(cells)):
                notes.append(number)
            elif any(map(str.strip, cells[width:])) or (len(cells) < width and not fill):
                raise self.wrong_width(number, len(cells), width)
            else:
                mended.append((number, cells + [""] * width))
        if notes:
            self.request.warn(f"skipped {counted(len(notes), 'line')} of notes, not data: row {listing(notes)}")
        return mended

    def wrong_width(self, row: int, fields: int, width: int) -> DataError:
        cure = (
            f"Put quotes around values that contain {self.separator!r}"
            if fields > width
            else "The file may be cut short. If only last values are lacking, set `read: {fill_short_rows: true}`"
        )
        return DataError(
            f"row {row} has {fields} fields and the header has {width}. {cure}. If the header is not row {self.above} "
            f"or the separator not {self.separator!r}, set `read: {{header_row: ...}}` or `read: {{separator: ...}}`"
        )

    def _stray_quote(self, row: int) -> DataError:
        return DataError(f"a quote opens in row {row} and swallows the rows after it. Close it or remove it")

    def _check_quotes(self, frame: pl.DataFrame) -> None:
        for name in self.wanted:
            if (broken := frame[name].str.contains("\n", literal=True)).any():
                rows = frame.select(name, ROW).filter(broken)
                fields = pl.col(name).str.count_matches(self.separator, literal=True) + 1
                if (swallowing := rows.filter(fields >= max(len(self.names), 3))).height:
                    raise self._stray_quote(swallowing[ROW][0])
