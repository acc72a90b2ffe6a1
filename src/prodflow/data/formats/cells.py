"""From cells to typed columns: marks for missing values, decimal commas, thousands separators, codes.

A column becomes Int64 or Float64 when all its values are numbers. Where only most are, it stays text, with the numbers
rewritten in plain notation. One that cannot be read without a guess gets `UNSURE` appended, so that it stops a run
that uses its column, and no other.

Numbers may be written 1,234.5, 1.234,5, 1 234,5, 1'234.5, $5, (5), 5- or ▲5, also in full-width digits. A column with
only values like 1.234 takes its decimal mark from the other columns of amounts, unless its own values speak against it.
A workbook's text cells follow the same rule.
"""

import re
import string
from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from prodflow.config.read import SPACES
from prodflow.data.formats.request import Request
from prodflow.data.origin import ORIGIN, ROW, counted, listing
from prodflow.data.parsing.labels import to_labels

UNSURE = " (?)"

_MISSING = (
    *("NA", "N/A", "n/a", "na", "n.a.", "N.A.", "n.s.", "<NA>"),
    *("NaN", "nan", "NAN", "NaT", "NULL", "null", "None", "\\N"),
    *(".", "..", "...", "…", "#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!"),
    *(f".{letter}" for letter in string.ascii_letters),
)
_EXPONENT = r"([eE][-+]?[0-9]+)?"
_NOTATIONS = {
    ".": rf"^[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}|[1-9][0-9]{{0,2}}(,[0-9]{{2,3}})*,[0-9]{{3}}(\.[0-9]*)?)$",
    ",": rf"^[-+]?(([0-9]+,?[0-9]*|,[0-9]+){_EXPONENT}|[1-9][0-9]{{0,2}}(\.[0-9]{{3}})+(,[0-9]*)?)$",
}
_SAMPLE = 500
_CODE_NAME = re.compile(
    r"nace|isic|naics|ateco|ciiu|cnae|okved|оквэд|code|codigo|class|sector|branch|industr|version"
    r"|(?<![a-z])(sic|nic|wz|pkd|sni|sbi|naf|ape|hs|cn|cpa|sitc|ind|id|date|datum|month|monat|period)(?![a-z])"
)
_MANY_AMOUNTS = 30
"""Of so many amounts without their last zeros, 96% of samples have one with fewer than three decimals."""


@dataclass(frozen=True)
class _Numerals:
    """A column that is mostly numbers, whose decimal mark may be known only once the other columns are."""

    text: pl.Series
    decimal: str | None
    """The mark that its own values show."""


def type_columns(
    frame: pl.DataFrame,
    request: Request,
    missing: Collection[str],
    zero: Collection[str],
    separator: str | None,
    stored: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """Empties `frame`, so that a large table is never held twice. `separator` is that of a text file.

    `stored` has the cells that a workbook holds as numbers in columns of text. They show no decimal mark.
    """
    options = request.options
    marks = missing_marks(request, missing)
    zeros = [mark for mark in (*zero, *options.zero) if mark not in options.missing]
    codes = pl.Series(options.missing, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
    columns: dict[str, pl.Series] = {}
    undecided: list[pl.Series] = []
    exact = (
        {}
        if stored is None or stored.is_empty()
        else stored.filter(pl.col(ROW).is_in(frame[ROW].implode())).drop(ROW).to_dict()
    )
    for name in frame.columns:
        values, is_code = frame.drop_in_place(name), request.is_code(name)
        if name in ORIGIN or values.dtype not in (pl.String, pl.Categorical, pl.Enum):
            columns[name] = values if name in ORIGIN else _stored_numbers(values, is_code)
            continue
        values = values.cast(pl.String)
        if name in exact:
            values = values.set(exact[name].is_not_null(), None)  # type: ignore[arg-type]
        evident = evident_mark(values, request)
        if evident is not None and (plain := plain_numbers(values, marks, evident)) is not None:
            columns[name] = widen(plain)
            note_mark(plain, evident, request)
            continue
        cells = _strip(values)
        columns[name] = text = cells.set(cells.is_in(["", *marks]), None)  # type: ignore[arg-type]
        numerals = _numerals(text.replace(zeros, "0") if zeros and not is_code else text)
        if numerals is None:
            if is_code:
                _report_marks(cells.filter(cells.is_in(marks)), request)
        elif is_code:
            columns[name] = _codes(numerals.text, text)
        elif decimal := options.decimal or numerals.decimal:
            columns[name] = _numbers(numerals.text, decimal)
            note_mark(numerals.text, decimal, request)
        else:
            undecided.append(numerals.text)
    for text in undecided:
        columns[text.name] = _numbers(text, _settle(text, request, separator))
    for name, numbers in exact.items():
        numeric = columns[name].dtype.is_numeric() or not columns[name].count()
        rest = columns[name].cast(pl.Float64) if numeric else columns[name]
        columns[name] = widen(rest.zip_with(numbers.is_null(), numbers if numeric else to_labels(numbers)))
    for name, values in columns.items():
        if len(codes) and values.dtype.is_numeric() and name not in ORIGIN:
            columns[name] = values.set(values.cast(pl.Float64).is_in(codes.implode()).fill_null(False), None)  # type: ignore[arg-type]
    return pl.DataFrame({name: columns.pop(name).rechunk() for name in list(columns)})


def widen(values: pl.Series) -> pl.Series:
    """Int64 for whole numbers and Float64 for others, so that a file's format never shows in the result."""
    if values.dtype.is_integer() or (isinstance(values.dtype, pl.Decimal) and not values.dtype.scale):
        wide = values.cast(pl.Int64, strict=False)
        return wide if wide.null_count() == values.null_count() else values.cast(pl.String)
    if not values.dtype.is_numeric():
        return values
    values = values.cast(pl.Float64).fill_nan(None)
    whole = all(((part == part.floor()) & (part.abs() <= 2**53)).all() for part in (values.head(_SAMPLE), values))
    return values.cast(pl.Int64) if whole else values


def _stored_numbers(values: pl.Series, is_code: bool) -> pl.Series:
    wide = widen(values)
    if is_code and values.dtype == pl.Float32 and wide.dtype.is_float():
        return widen(values.cast(pl.String).cast(pl.Float64))  # class 15.1, and not 15.100000381
    return wide


def missing_marks(request: Request, own: Collection[str] = ()) -> list[str]:
    options = request.options
    return [mark for mark in (*_MISSING, *own, *options.missing) if mark not in (*options.not_missing, *options.zero)]


def evident_mark(cells: pl.Series, request: Request) -> str | None:
    """The one decimal mark that a sample of the column shows, "" if it has only integers, and otherwise None."""
    allowed = "" if request.is_code(cells.name) else request.options.decimal or ".,"
    sample = _sample(cells)
    point, comma = _fit(sample)
    evidence = {".": (point & ~comma).any(), ",": (comma & ~point).any()}
    shown = "".join(mark for mark in allowed if evidence[mark])
    return (
        None
        if len(shown) > 1 or not (shown or sample.filter(point | comma).str.contains("^-?[0-9]+$").all())
        else shown
    )


def note_mark(values: pl.Series, decimal: str, request: Request) -> None:
    """Codes and dates have points whatever the decimal mark. They are known by their name, or because they repeat."""
    sample = _sample(values)
    is_named = _CODE_NAME.search(values.name.casefold()) is not None
    is_code = decimal == "." and (
        is_named or (sample.n_unique() <= len(sample) / 2 and not request.mentions(values.name))
    )
    (request.decimals_in_codes if is_code else request.decimals).update(decimal)


def plain_numbers(cells: pl.Series, marks: list[str], decimal: str) -> pl.Series | None:
    """The common case in one pass, where every cell is missing or a number with that mark."""
    # Where the comma is decimal, a point must fail here: it may separate thousands.
    text = cells.str.replace_many([",", "."], [".", ","]) if decimal == "," else cells
    numbers = text.cast(pl.Float64 if decimal else pl.Int64, strict=False)
    return numbers if cells.filter(numbers.is_null()).is_in(["", *marks]).all() and not _is_padded(cells) else None


def _sample(cells: pl.Series) -> pl.Series:
    present = cells.drop_nulls()
    return present.gather_every(len(present) // _SAMPLE + 1)


def _strip(text: pl.Series) -> pl.Series:
    text = text.str.strip_chars()
    if text.str.contains(r"""^["='].|[^\x01-\x7f]""").any():
        # ="007" and '007 are how spreadsheets are told to keep leading zeros.
        text = text.str.replace(r'^=?"([^"]*)"$', "${1}").str.replace(r"^'([0-9]+)$", "${1}")
        text = text.str.replace_all("[\0\ufeff\u200b]", "").str.normalize("NFC").str.strip_chars()
    return text


def _report_marks(marked: pl.Series, request: Request) -> None:
    words = [mark for mark in marked.unique().sort() if mark.isalpha() and mark not in request.options.missing]
    if words:
        request.warn(
            f"{listing(words)} in column `{marked.name}` was read as missing ({counted(len(marked), 'row')}). "
            f"If it is a real code, set `read: {{not_missing: ['{words[0]}']}}`"
        )


def _plain_signs(text: pl.Series) -> pl.Series:
    """Without full-width digits, currency signs, spaces between thousands, and the other ways to write a minus."""
    text = text.str.normalize("NFKC").str.replace(r"^([-(]?)[$€£¥]\s*|\s*[$€£¥円]$", "${1}")
    text = text.str.replace(r"^[▲△−–]\s*", "-").str.replace(r"^\(([0-9.,' ]+)\)$", "-${1}")
    text = text.str.replace(r"^([0-9.,]+)-$", "-${1}")
    spaced = text.str.contains(r"^[-+]?[0-9]{1,3}([ '’][0-9]{3})+([.,][0-9]+)?$").fill_null(False)
    return text.str.replace_all("[ '’]", "").zip_with(spaced, text) if spaced.any() else text


def _is_plain(text: pl.Series) -> bool:
    return text.cast(pl.Float64, strict=False).null_count() == text.null_count()


def _is_padded(text: pl.Series) -> bool:
    """Leading zeros, as in 03 or 01.11, mark a code. Such a column stays text, and still serves as numbers."""
    return text.filter(text.str.starts_with("0")).str.contains("^0[0-9]").any()


def _fit(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Which values are numbers with a decimal point, and which with a decimal comma."""
    return text.str.contains(_NOTATIONS["."]), text.str.contains(_NOTATIONS[","])


def _numerals(text: pl.Series) -> _Numerals | None:
    sample = _sample(text)
    point, comma = _fit(_plain_signs(sample))
    if (point | comma).sum() < len(sample) / 2:
        return None
    if not _is_plain(text):
        text = _plain_signs(text)
    elif (point & ~comma).any():
        return _Numerals(text, ".")
    if not text.str.contains_any([".", ","]).any():
        return _Numerals(text, None)
    point, comma = _fit(text)
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    return _Numerals(text, None if points == commas == 0 else "." if points >= commas else ",")


def _thousands_mark(text: pl.Series) -> str | None:
    """The mark of a column such as 881, 1.070, 2.749: decimals would be given for all values, or lose their last 0."""
    values = text.drop_nulls().unique()
    marked = values.filter(values.str.contains(r"[.,][0-9]{3}$"))
    bare = values.filter(values.str.contains(r"^-?[1-9][0-9]*$")).str.strip_prefix("-")
    if bare.is_empty() or (bare.str.len_chars() > 3).any():
        return None
    return marked[0][-4] if len(marked) >= _MANY_AMOUNTS or marked.str.ends_with("0").any() else None


def _settle(text: pl.Series, request: Request, separator: str | None) -> str | None:
    """The decimal mark of a column whose values all look like 1.234 or 1,234, if the rest of the file tells."""
    thousands = _thousands_mark(text)
    decimal = _mark_of_file(text, request.decimals or (request.decimals_in_codes if thousands else set()), separator)
    return None if decimal == thousands else decimal


def _mark_of_file(text: pl.Series, shown: set[str], separator: str | None) -> str | None:
    if len(shown) == 1:
        return next(iter(shown))
    # Where commas separate fields, the mark is a point, unless a column has one comma in each and every value.
    usual = not shown and not text.str.contains(",", literal=True).all()
    # Where a format has numbers of its own, 1.234 is most often text because its point separates thousands.
    if separator is None:
        return "." if usual and not text.str.contains(".", literal=True).any() else None
    return "." if usual and (separator == "," or (separator == SPACES and not text.str.contains(",").any())) else None


def _numbers(text: pl.Series, decimal: str | None) -> pl.Series:
    if not text.str.contains_any([".", ","]).any():
        whole = text.cast(pl.Int64, strict=False)
        if whole.null_count() == text.null_count() and not _is_padded(text):
            return whole
    elif decimal != "." or not _is_plain(text):
        point, comma = _fit(text)
        readable = {".": point, ",": comma, None: point & ~text.str.contains_any([".", ","])}[decimal]
        plain = text.str.replace_all("." if decimal == "," else ",", "", literal=True).str.replace(
            ",", ".", literal=True
        )
        doubtful = (text + UNSURE).zip_with((point | comma).fill_null(False), text)
        text = plain.zip_with(readable.fill_null(False), doubtful)
    return widen(text.cast(pl.Float64)) if _is_plain(text) and not _is_padded(text) else text


def _codes(numerals: pl.Series, text: pl.Series) -> pl.Series:
    """Identifiers become integers only where nothing is lost: 007, 10.10 and 12E3 stay as they are written."""
    digits = numerals
    if not digits.str.contains(r"^-?[0-9]+$").all():
        if digits.str.contains(r"^-?[0-9]+([.,]0+)?$").all():
            digits = digits.str.replace(r"[.,]0+$", "")
        elif digits.str.contains(r"^[1-9][0-9]{0,2}(,[0-9]{3})*$").all():
            digits = digits.str.replace_all(",", "", literal=True)
        else:
            return text
    whole = digits.cast(pl.Int64, strict=False)
    return digits if whole.null_count() > digits.null_count() or _is_padded(digits) else whole
