"""Sphinx's settings."""

from prodflow import __version__

project = "prodflow"
release = __version__
extensions = ["myst_parser", "docsite.mathml"]
nitpicky = True
add_module_names = False
toc_object_entries_show_parents = "hide"
highlight_language = "text"
smartquotes = False

myst_enable_extensions = ["attrs_inline", "dollarmath"]
myst_heading_anchors = 6
# As on GitHub, "$5 and $6" is no equation.
myst_dmath_allow_digits = myst_dmath_allow_space = False
myst_dmath_double_inline = True

html_theme = "furo"
html_title = f"prodflow {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_domain_indices = False
# Excerpts are fetched, which browsers refuse for a page that was opened as a file.
html_show_search_summary = False
