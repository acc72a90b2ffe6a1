"""The figures' fonts."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import matplotlib
from fontTools import subset
from matplotlib import font_manager

FAMILY = "DejaVu Sans"
# It has no Japanese, in which a census may name its industries.
FALLBACKS = ("Noto Sans CJK JP", "IPAexGothic", "IPAGothic", "Hiragino Sans", "Yu Gothic")
COMMON = "".join(map(chr, [*range(32, 127), *range(160, 256)])) + "−–…†‡"


@cache
def _common_letters() -> tuple[str, tempfile.TemporaryDirectory[str]]:
    """A family with only these, and the folder that holds it for as long as the process lives.

    Each PDF embeds the letters that it uses, and picking them from the whole font takes a third of a figure's time.
    """
    name, folder = f"{FAMILY} (common letters)", tempfile.TemporaryDirectory()
    options = subset.Options(layout_features=[], legacy_kern=True, glyph_names=True, notdef_outline=True)
    options.drop_tables += ["GPOS", "GSUB", "GDEF", "MATH", "FFTM"]
    for weight in ("normal", "bold"):
        source = font_manager.findfont(font_manager.FontProperties(family=FAMILY, weight=weight))
        path, subsetter = str(Path(folder.name, f"{weight}.ttf")), subset.Subsetter(options)
        subsetter.populate(text=COMMON)
        with subset.load_font(str(source), options) as font:
            subsetter.subset(font)
            font.save(path)
        entry = font_manager.ttfFontProperty(font_manager.get_font(path))
        font_manager.fontManager.ttflist.append(replace(entry, name=name))
    return name, folder


def fallbacks() -> list[str]:
    return [name for name in FALLBACKS if any(font.name == name for font in font_manager.fontManager.ttflist)]


@contextmanager
def fonts() -> Iterator[None]:
    """Figures that are drawn and saved inside it take each letter from the first family that has it."""
    with matplotlib.rc_context({"font.family": [_common_letters()[0], FAMILY, *fallbacks()]}):
        yield
