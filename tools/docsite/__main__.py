"""`make docs`: run every page's examples, and write the site to build/docs/."""

import tempfile
from pathlib import Path

from docsite.build import build
from docsite.examples import run_page
from docsite.markdown import PAGES, ROOT, blocks, name

outputs = {}
for page in PAGES:
    if blocks(page, "python"):
        print(f"Running the examples of {name(page)}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            outputs[page] = run_page(page, Path(folder)).outputs
if problems := build(outputs, ROOT / "build/docs"):
    raise SystemExit("\n".join(problems))
print("Open build/docs/index.html.")
