"""Settings of `make site`, which builds the manual, the notebooks and the API as HTML.

The source folder is the repository itself, so that links between its files hold on both.
"""

from pathlib import Path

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

_PAGES = "commands models methods portfolio sweeps papers errata benchmarks api adding-a-paper"
ORDER = ["notebooks/tour", *(f"docs/{page}" for page in _PAGES.split())]


def listing(caption, names):
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(names) + "\n```\n"


def add_contents(app, name, source):
    """The sidebar's entries, which would be clutter in the README itself."""
    if name == root_doc:
        found = sorted(app.env.found_docs - {root_doc})
        found.sort(key=lambda name: ORDER.index(name) if name in ORDER else len(ORDER))
        papers = read_records(DATA / "papers.csv", ("paper", "authors", "title"))
        captions = {f"notebooks/{each['paper']}": each["authors"] for each in papers}
        groups = {}
        for page in found:
            groups.setdefault(captions.get(page.partition("_")[0], "Manual"), []).append(page)
        source[0] += "".join(listing(*group) for group in groups.items())


def front_page(app, exception):
    page = '<!DOCTYPE html>\n<meta http-equiv="refresh" content="0; url=README.html">\n'
    (Path(app.outdir) / "index.html").write_text(page, encoding="utf-8")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", front_page)
