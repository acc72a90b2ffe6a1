"""Text in any encoding, as UTF-8.

UTF-8 and UTF-16 are read with or without a byte-order mark. Anything else is taken for the Japanese, Korean, Chinese or
Cyrillic code page in which it gives everyday characters, or else for Windows-1252, with a warning that shows a word.
Text in Stata and R files is decoded in the same way.
"""

import codecs
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from prodflow.config.read import marked_encoding
from prodflow.data.formats.unpack import CHUNK, first_bytes
from prodflow.errors import DataError

AS_BYTES = "ISO-8859-1"
"""Under this encoding, each character of a string is one byte of the file."""
_EVERYDAY = {
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc6].",
}
"""The bytes of punctuation, and of the first and commonest level of characters, in each national standard."""
_MOSTLY = 0.7
_CURE = "Name the right one with `read: {encoding: ...}`, or save the file as UTF-8"


def as_utf8(path: Path, declared: str | None, scratch: Path, warn: Callable[[str], None]) -> Path:
    """`path` itself, or a copy in `scratch`. A byte-order mark outranks `declared`, which may serve several files."""
    encoding = _marked(first_bytes(path, 4096), declared) or declared
    if encoding in (None, "utf-8"):
        problem = _first_undecodable(path, "utf-8")
        if problem is None:
            return path
        encoding = encoding or _code_page(path, problem, warn)
    target = scratch / "utf8"
    try:
        with path.open(encoding=encoding, newline="") as source, target.open("w", encoding="utf-8", newline="") as copy:
            shutil.copyfileobj(source, copy, CHUNK)
    except UnicodeError:
        raise DataError(f"it is not in the encoding {encoding}. {_CURE}") from None
    return target


def decode_words(words: list[str], declared: str | None, scratch: Path, warn: Callable[[str], None]) -> list[str]:
    """Words that were read `AS_BYTES`. Those that are not UTF-8 get one code page, chosen as for a text file."""
    decoded: dict[str, str] = {}
    for word in words:
        with suppress(UnicodeError):
            decoded[word] = word.encode(AS_BYTES).decode()
    # A short word of another code page may pass for UTF-8 by chance.
    if declared and sum(word not in decoded for word in words) > len(words) / 2:
        decoded.clear()
    if others := [word for word in words if word not in decoded]:
        listed, between = scratch / "words", "\n\x1e\n"
        listed.write_bytes(between.join([*others, ""]).encode(AS_BYTES))
        texts = as_utf8(listed, declared, scratch, warn).read_bytes().decode().split(between)
        decoded |= zip(others, texts, strict=False)
    return [decoded[word] for word in words]


def _marked(start: bytes, declared: str | None) -> str | None:
    if encoding := marked_encoding(start):
        return encoding
    if declared or start.count(0) < 2:
        return None
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) < 2 and start.strip(b"\0"):
        return None  # text that a fixed-width export has padded
    raise DataError("it is neither text nor a known format. Save it as csv, tsv, xlsx, dta, sav, rds or parquet")


def _first_undecodable(path: Path, encoding: str) -> UnicodeDecodeError | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        with path.open("rb") as file:
            while chunk := file.read(CHUNK):
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return error
    return None


def _code_page(path: Path, problem: UnicodeDecodeError, warn: Callable[[str], None]) -> str:
    """Judged from the lines around the first byte that is not UTF-8."""
    line_start = problem.object.rfind(b"\n", 0, problem.start) + 1
    sample = problem.object[line_start : line_start + 65536]
    as_unicode = problem.object.decode(errors="replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", as_unicode)) >= as_unicode.count("\ufffd"):
        line = sample.splitlines()[0][:80].decode(errors="replace")
        raise DataError(f"it mixes UTF-8 with another encoding, as in {line!r}. Save all of it as UTF-8")
    fits = {name: _everyday_share(sample, name) for name in _EVERYDAY} | {"cp1251": _cyrillic_share(sample)}
    likely = [name for name in sorted(fits, key=lambda name: -fits[name]) if fits[name] >= _MOSTLY]
    if _reads_as_japanese(sample.decode("cp932", "ignore")):
        likely.append("cp932")  # in rare characters, or in half-width kana
    encoding = next((name for name in likely if _first_undecodable(path, name) is None), "cp1252")
    word = re.search(r"\w{0,15}[^\x00-\x7f]{1,15}\w{0,15}", sample.decode(encoding, "ignore"))
    warn(
        f"it is not UTF-8 and was read as {encoding}, which gives text such as {word[0] if word else ''!r}. "
        "Confirm or correct that with `read: {encoding: ...}`"
    )
    return encoding


def _everyday_share(sample: bytes, encoding: str) -> float:
    """Of the distinct characters that are not ASCII."""
    text = sample.decode(encoding, "replace")
    foreign = set(re.findall(r"[^\x00-\x7f]", text))
    # Korean's syllables lie among the bytes of Chinese, so a few Chinese characters may all pass for Korean.
    if _stands_among_latin(text) or len(foreign) < (8 if encoding == "cp949" else 2):
        return 0.0
    everyday = (re.fullmatch(_EVERYDAY[encoding], character.encode(encoding, "replace")) for character in foreign)
    return sum(map(bool, everyday)) / len(foreign)


def _cyrillic_share(sample: bytes) -> float:
    """The share of foreign letters that stand in whole words of Cyrillic, with capitals where words have them."""
    words = set(
        re.findall(
            r"[A-Za-z]*[^\x00-\x7f«»№–—\xa0](?:[A-Za-z]|[^\x00-\x7f«»№–—\xa0])*", sample.decode("cp1251", "replace")
        )
    )
    russian = [word for word in words if re.fullmatch("[А-ЯЁІЇЄ]?[а-яёіїє]+|[А-ЯЁІЇЄ]+", word)]
    return sum(map(len, russian)) / sum(map(len, words)) if any(len(word) > 3 for word in russian) else 0.0


def _stands_among_latin(text: str) -> bool:
    """Accented Western letters that pass as an Asian code page turn into lone characters inside Latin words."""
    foreign = len(re.findall(r"[^\x00-\x7f]", text))
    stray = len(re.findall(r"(?<=[A-Za-z])[^\x00-\x7f]|[^\x00-\x7f](?=[A-Za-z])|[\x80-\xff\ue000-\uf8ff]", text))
    return stray >= foreign / 2


def _reads_as_japanese(text: str) -> bool:
    japanese = re.search("[\u2010-\u30ff\u4e00-\u9fff\uff01-\uff5e]|[\uff66-\uff9f]{2}", text)
    return japanese is not None and not _stands_among_latin(text)
