"""What a column's name and its variable label say about it. Never a guess from a fragment of either."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from prodflow.data.guess import vocabulary as words


@dataclass(frozen=True)
class Reading:
    concept: str
    """A key of the vocabulary's `KEYS` or `AMOUNTS`."""
    rank: int
    """Lower for the better measure."""
    sure: bool
    """False for a symbol, or a word that often means something else."""
    why: str = "its name"
    logged: bool = False
    """The name or label says so."""
    real: bool = False
    nominal: bool = False
    bare_l: bool = False
    """The name starts with an `l`, which may stand for a log or for a lag."""


_LETTERS = str.maketrans("łøıđ", "loid")
_REWRITTEN = (
    (r"\br ?(?:&|and)? ?d\b", "rd"),
    (r"labour", "labor"),
    (r"%", " percent "),
    (r"当年价格?|现价", " nominal "),
    (r"(?:\d{4}年)?不变价格?", " real "),
    (r"[十百千万亿]*元\W*$|(?<=[数计])\W*人\W*$|合计|^本年", " "),
    (r"(?<=\w) ?/ ?(?=\w)(?!turnover)", " per "),
    (r"\bcurrent (?:prices?|(?=dollar|usd|eur|lcu|peso))", " nominal "),
    (r"\b(?:constant|(?:19|20)\d\d) prices?\b", " real "),
    (r"\b\d{4} ?= ?1[\d.]*|[$€£¥] ?1? ?[mk]?\b|\b1?[,.']?000s?\b|\b(?:19|20)\d\d\b|\b[mk] ?(?=eur\b|usd\b|[$€])", " "),
)
_PREFIXES = {
    "log": {"logged": True},
    "ln": {"logged": True},
    "real": {"real": True},
    "total": {},
    "tot": {},
    "num": {},
    "l": {"bare_l": True, "sure": False},
    "r": {"real": True, "sure": False},
}
_NUMBERED_LABOR = re.compile(r"(fx|l|lab|labor|emp|workers?)\d")
_SUBSCRIPT = re.compile(r"(?i)(.+?)[_ .]\{?(?:[ijfp][,js]?t|[it])\}?|((?:ln|log)?_?(?:[yqklmi]|va))[ij]t")
_LINKS = set(words.LINKS.split())
_LOG, _REAL, _NOMINAL = (set(marks.split()) for marks in (words.LOG_MARKS, words.REAL_MARKS, words.NOMINAL_MARKS))


def tokens(text: str) -> list[str]:
    """The words of a header, in lower case and without accents: `lnRealSales_2` has ln, real, sales and 2."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).replace("_", " ")
    text = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    text = " ".join(text.translate(_LETTERS).split())
    for pattern, replacement in _REWRITTEN:
        text = re.sub(pattern, replacement, text)
    return re.findall(r"[^\W_]+", text)


def _singular(word: str) -> str:
    return word.removesuffix("s") if len(word) > 3 else word


@cache
def _set_of(text: str) -> frozenset[str]:
    return frozenset(map(_singular, text.split()))


def _without(fillers: str, parts: Sequence[str]) -> list[str]:
    linked = [part for place, part in enumerate(parts, 1) if place in (1, len(parts)) or part not in _LINKS]
    return [part for part in linked if _singular(part) not in _set_of(fillers)] or list(parts)


def _spellings(parts: Sequence[str], keys: bool) -> tuple[str, ...]:
    if keys:  # `firms` and `years` are counts
        return " ".join(sorted(parts)), "".join(parts)
    singular = [_singular(part) for part in parts]
    return " ".join(sorted(singular)), _singular("".join(parts)), "".join(singular)


@cache
def _index(keys: bool) -> dict[str, Reading]:
    index: dict[str, Reading] = {}
    # `output value` is `output` without its filler, but must not take that name from `output` itself.
    for fillers in ("",) if keys else ("", words.FILLERS):
        for concept, names in (words.KEYS if keys else words.AMOUNTS).items():
            for rank, name in enumerate(names.split(",")):
                for spelling in _spellings(_without(fillers, tokens(name)) if fillers else tokens(name), keys):
                    index.setdefault(spelling, Reading(concept, rank, sure="?" not in name))
    return index


def _look_up(parts: Sequence[str], keys: bool = False) -> Reading | None:
    return next((_index(keys)[spelling] for spelling in _spellings(parts, keys) if spelling in _index(keys)), None)


def _as_key(text: str) -> Reading | None:
    """`NACE Rev. 2, core code (4 digits)`, `sic3` and `firmid` are keys."""
    parts = [part for token in tokens(text) for part in re.findall(r"[^\W\d]+", token)]
    core = _without(words.KEY_FILLERS, parts)
    unglued = [re.sub(r"^(?:id|cod)(?=\w{3})|(?<=\w{3})(?:id|code|no|num|nr|name)$", "", "".join(core))]
    if found := _look_up(core, True) or _look_up(unglued, True):
        return found
    # Such as `industry_nace`, or `ID number`.
    each = [_look_up([part], True) for part in (core if core != parts or len(parts) < 2 else parts)]
    concepts = {reading.concept for reading in each if reading}
    known = all(each) or _set_of(words.KEY_FILLERS).issuperset(parts)
    return next(filter(None, each)) if len(concepts) == 1 and known and concepts != {"year"} else None


def _as_amount(text: str) -> Reading | None:
    parts = tokens(text)
    marks = {"logged": _LOG, "real": _REAL, "nominal": _NOMINAL}
    said = {mark: True for mark, own in marks.items() if own.intersection(parts)}
    parts = [part for part in parts if part not in _LOG | _REAL | _NOMINAL]
    found = _look_up(parts) or _look_up(core := _without(words.FILLERS, parts)) or _with_prefix(core)
    if not found and (symbol := _SUBSCRIPT.fullmatch(text)):  # as in `y_it`
        found = _as_amount(symbol[1] or symbol[2])
    if not found and (outside := re.fullmatch(r"(.+?)[(\[（](.+?)[)\]）](.*)", text, re.DOTALL)):
        # Brackets may hold a synonym, as in `Sales (turnover)`, or a unit in a script without spaces.
        main, aside = _as_amount(outside[1] + outside[3]), _as_amount(outside[2])
        is_unit = re.fullmatch(r"[十百千万亿億백천만]*[元円人원명]|(тыс|млн)?[. ]*(руб|чел)\.?", outside[2].strip())
        found = main if main and (is_unit or (aside and aside.concept == main.concept)) else None
    return replace(found, **said) if found else None  # type: ignore[arg-type]


def _with_prefix(parts: Sequence[str], depth: int = 2) -> Reading | None:
    """`lnk`, `l_sales`, `rva` and `lnrk`."""
    glued = "".join(parts)
    if numbered := _NUMBERED_LABOR.fullmatch(glued):
        return Reading("labor_kind", 0, sure=len(numbered[1]) > 2)
    for prefix, marks in _PREFIXES.items():
        if depth and glued.startswith(prefix) and (rest := glued.removeprefix(prefix)):
            others = parts[1:] if parts[0] == prefix else [parts[0].removeprefix(prefix), *parts[1:]]
            if found := _look_up(others) or _look_up([rest]) or _with_prefix(others, depth - 1):
                return replace(found, **marks)  # type: ignore[arg-type]
    return None


def mentions(text: str, concept: str) -> bool:
    """Whether the text holds one of the concept's names among other words. That is a hint, and no more."""
    parts = tokens(text)
    runs = (parts[start : start + length] for start in range(len(parts)) for length in (1, 2, 3))
    return any((found := _look_up(run)) and found.concept == concept and len("".join(run)) > 2 for run in runs)


def states_unit(text: str) -> bool:
    """As `Labour (1000 hours)` does. A log has no unit."""
    unit = re.search(r"(?i)\b(1?[,.']?000s?|thousands?|millions?|fte|[$€£])(?!\w)", text)
    return unit is not None and _LOG.isdisjoint(tokens(text))


def _read(name: str, label: str) -> Reading | None:
    by_name = _as_key(name) or _as_amount(name)
    if not label or tokens(label) == tokens(name):
        return by_name
    if by_label := _as_key(label) or _as_amount(label):
        marks = ("logged", "real", "nominal")
        said = {mark: True for mark in marks if by_name and by_name.sure and getattr(by_name, mark)}
        return replace(by_label, why=f'its label, "{" ".join(label.split())}"', **said)  # type: ignore[arg-type]
    if by_name is None or by_name.concept in words.KEYS:
        return by_name
    parts = tokens(label)
    is_ratio = by_name.concept.endswith(("_share", "_price"))
    if not is_ratio and _set_of(words.OTHER_MEASURES).intersection(map(_singular, parts)):
        return None
    if not by_name.sure and not mentions(label, by_name.concept):
        return None
    said = {mark: True for mark, own in (("logged", _LOG), ("real", _REAL)) if own.intersection(parts)}
    return replace(by_name, **said)  # type: ignore[arg-type]


def read_headers(names: Sequence[str], labels: Mapping[str, str]) -> dict[str, Reading]:
    """The columns whose name or label is known. A label overrules a name."""
    readings = {name: reading for name in names if (reading := _read(name, labels.get(name, "")))}
    if any(own.concept == "revenue" and re.match(words.ACCOUNT_LINES, name) for name, own in readings.items()):
        others = [name for name in names if re.match(words.ACCOUNT_LINES, name) and name not in readings]
        readings |= dict.fromkeys(others, Reading("other", 0, True))
    folded = {name.casefold(): name for name in names}
    for survey, codes in words.SURVEYS.items():
        if next(iter(codes)) in folded and len(codes.keys() & folded.keys()) >= 3:
            readings = {name: own for name, own in readings.items() if own.concept != "labor_kind" or "fx1" in codes}
            for rank, (code, concept) in enumerate(codes.items(), start=-len(codes)):
                if code in folded:
                    readings[folded[code]] = Reading(concept, rank, True, f"its name in {survey}")
    return readings


def known_names() -> Iterator[str]:
    for names in (*words.KEYS.values(), *words.AMOUNTS.values()):
        yield from (" ".join(name.split()) for name in names.split(",") if len(name.strip()) > 1 and "?" not in name)
