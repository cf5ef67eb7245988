"""Settings of `make site`, which builds the manual, the notebooks and the API as HTML.

The source folder is the repository itself, so that links between its files hold on both.
"""

import re
from pathlib import Path

from docutils import nodes

import ruinlab
from ruinlab.notebook.files import read_records
from ruinlab.paths import DATA

project = "ruinlab"
release = ruinlab.__version__
author = "The ruinlab developers"
copyright = author

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
exclude_patterns = [".*", "**/.*", "build", "lib"]
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb", "figures/README.md", "data/*.md"]

myst_enable_extensions = ["amsmath", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
nb_execution_mode = "off"  # the committed outputs, which `make test` keeps true
nb_merge_streams = True
suppress_warnings = ["myst.header"]

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
add_module_names = False

html_theme = "furo"
html_title = "ruinlab"
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["ruinlab.css"]

ROOT = Path(__file__).parent.parent
AUDIT = "Audit of the print"  # the heading of a notebook's section that is folded


def reading_order():
    """The tour, the pages as the README's table lists them, and the notebooks as the tour does."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    tour = (ROOT / "notebooks" / "tour.ipynb").read_text(encoding="utf-8")
    pages = re.findall(r"^\| \[[^]]+\]\((docs/[\w-]+)\.md\)", readme, re.MULTILINE)
    notebooks = re.findall(r"\]\((\w+)\.ipynb\)", tour)
    after = pages.index("docs/portfolio") + 1
    pages[after:after] = ["notebooks/your_portfolio", "data/danish-fire-losses"]
    return ["notebooks/tour", *pages, *(f"notebooks/{name}" for name in notebooks)]


def listing(caption, names):
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(names) + "\n```\n"


def add_contents(app, name, source):
    """The sidebar's entries, which would be clutter in the README itself."""
    if name == root_doc:
        order = reading_order()
        found = sorted(app.env.found_docs - {root_doc})
        found.sort(key=lambda name: order.index(name) if name in order else len(order))
        papers = read_records(DATA / "papers.csv", ("paper", "authors", "title"), ("subject",))
        captions = {f"notebooks/{each['paper']}": each["authors"] for each in papers}
        groups = {}
        for page in found:
            groups.setdefault(captions.get(page.partition("_")[0], "Manual"), []).append(page)
        source[0] += "".join(listing(*group) for group in groups.items())


def fold_audit(app, doctree, name):
    """A notebook reads as a lecture, and its audit opens on a click."""
    for section in doctree.findall(nodes.section):
        if section[0].astext() == AUDIT:
            summary = "<summary>Show how the print is checked</summary>"
            section.insert(1, nodes.raw("", f'<details class="audit">{summary}', format="html"))
            section.append(nodes.raw("", "</details>", format="html"))


def front_page(app, exception):
    page = '<!DOCTYPE html>\n<meta http-equiv="refresh" content="0; url=README.html">\n'
    (Path(app.outdir) / "index.html").write_text(page, encoding="utf-8")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("doctree-resolved", fold_audit)
    app.connect("build-finished", front_page)
