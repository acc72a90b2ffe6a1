"""Finds citations such as "Olley and Pakes (1996)" in prose, and their entries in docs/references.md."""

import re

from docsite.markdown import ROOT

REFERENCES = ROOT / "docs/references.md"
ENTRY = re.compile(r"^- \*\*(.+?) \((\d{4})\)\.?\*\*", re.MULTILINE)
_WORKS = ENTRY.findall(REFERENCES.read_text(encoding="utf-8"))


def label(authors: str, year: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", f"{authors} {year}".lower())


def _pattern(authors: str, year: str) -> str:
    names = r"\s+".join("(?:and|&)" if word == "and" else re.escape(word) for word in authors.split())
    return names + rf"(?:'s)?,?\s+(?:\({year}\)|{year}|\({year}(?=[,;]))"


CITED = {label(*work): _pattern(*work) for work in _WORKS}
"""The pattern of each work's citations, by its label."""
CITATION = "|".join(CITED.values())


def cited_work(citation: str) -> str:
    """The label for a match of `CITATION`, which may have ended before the comma of "(1996, p. 3)"."""
    return next(label for label, pattern in CITED.items() if re.match(pattern, citation + ","))


def unlisted(text: str) -> list[str]:
    """What looks like a citation and has no entry."""
    return re.findall(r"[A-Z][\w'-]+(?: et al\.)?\s+\((?:19|20)\d\d[),;]", re.sub(CITATION, "", text))
