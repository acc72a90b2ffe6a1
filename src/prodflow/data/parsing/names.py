"""Column names as people type them: case, stray spaces and character width do not matter."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache

from prodflow.data.origin import listing


def tidy(name: str) -> str:
    return " ".join(re.sub("[\0\ufeff\u200b]", "", unicodedata.normalize("NFC", name)).split())


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """Equal for any two spellings of one name."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", tidy(name)).casefold())


def match(name: str, names: Iterable[str]) -> list[str]:
    """The one of `names` that is spelt just so, or else all that are spelt alike."""
    names = list(names)
    return [name] if name in names else [other for other in names if fold(other) == fold(name)]


def is_mentioned(name: str, text: str) -> bool:
    """Whether `name` is a whole word of `text`, a part of the settings."""
    words = r"[\s_]+".join(map(re.escape, fold(name).split("_")))
    text = re.sub(r"\\[nt]", " ", unicodedata.normalize("NFKC", text).casefold())  # it may be JSON
    return re.search(rf"(?<!\w){words}(?!\w)", text) is not None


def close_names(name: str, names: Iterable[str]) -> list[str]:
    """The one of `names` that `name` is most likely a slip for, if any."""
    by_key = {fold(other): other for other in names}
    return [by_key[key] for key in get_close_matches(fold(name), by_key, n=1)]


def alternatives(name: str, names: Sequence[str]) -> str:
    """A sentence or two for someone who asked for a name that is not there."""
    hint = "".join(f"Did you mean `{other}`? " for other in close_names(name, names))
    return f"{hint}The columns are: {listing(names, 30)}"
