"""A Sphinx extension that typesets equations as MathML at build time, so that a page needs no script for them."""

import re
from xml.etree import ElementTree

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def typeset(latex: str, display: bool) -> str:
    """Raises ValueError where the converter would fail, or would pass LaTeX through as if it were a symbol."""
    # GitHub needs `aligned` inside $$, which the converter knows as `align*`. It also misreads \arg before \min.
    known = re.sub(r"\\arg\b", r"\\operatorname{arg}", latex.replace("{aligned}", "{align*}"))
    try:
        mathml: str = convert(known, display="block" if display else "inline")
        symbols = " ".join(ElementTree.fromstring(mathml).itertext())
    except Exception as error:  # the converter's errors share no base class
        raise ValueError(f"cannot typeset {latex.strip()}: {error!r}") from error
    if unknown := re.search(r"\\[A-Za-z]*", symbols):
        raise ValueError(f"cannot typeset {latex.strip()}: {unknown[0]} is unknown")
    # Browsers put no space after a function's name, as in "ln x", and would space "Cov" like a plus sign.
    return re.sub(r"<m[io]>([A-Za-z]{2,})</m[io]>", r'<mo lspace="0.1em" rspace="0.15em">\1</mo>', mathml)


def _visit(translator: HTML5Translator, node: nodes.Element) -> None:
    display = isinstance(node, nodes.math_block)
    try:
        mathml = typeset(node.astext(), display)
        translator.body.append(f'<div class="equation">{mathml}</div>' if display else mathml)
    except ValueError as error:
        logging.getLogger(__name__).warning(str(error), location=node)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_visit, None), (_visit, None))
