"""The code in the README and the manual runs, and the commands that they show exist."""

import doctest
import re
import shlex

import pytest
from projects import ROOT

from ruinlab.notebook.parameters import checked
from ruinlab.workflow import catalogue, cli
from ruinlab.workflow.sets import combine

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, languages):
    """Fenced code. A `{code-block}` is shown without being run."""
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```(?:{languages})\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def having(languages):
    pages = [page for page in PAGES if blocks(page, languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@having("python|pycon")
def test_python_runs(page, tmp_path, monkeypatch):
    """A page's blocks run in order in one namespace, and what follows `>>>` must be as shown."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ruinlab.workflow.runner.cores", lambda: 1)  # other tests use the rest
    (tmp_path / "data").symlink_to(ROOT / "data")
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python|pycon"):
        if block.startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(block, namespace, page.name, None, 0)
            runner = doctest.DocTestRunner(
                optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            )
            assert not runner.run(example, clear_globs=False).failed
            namespace = example.globs
        else:
            exec(compile(block, page.name, "exec"), namespace)


@having("sh|bash|shell|console")
def test_commands_name_real_targets_notebooks_and_parameters(page):
    targets = re.findall(r"^([a-z]+):.*##", (ROOT / "Makefile").read_text(), re.MULTILINE)
    script = "\n".join(blocks(page, "sh|bash|shell|console")).replace("\\\n", " ")
    for line in re.findall(
        r"^(?:\$ )?(?:\.venv/bin/)?((?:make|ruinlab)\b.*)", script, re.MULTILINE
    ):
        program, *words = shlex.split(line.split("&&")[0], comments=True)
        if program == "make":
            assert {word for word in words if "=" not in word} <= set(targets), line
            continue
        options = cli.parse(words)
        if "folder" in options:  # of a sweep, which `plot` reads
            continue
        if "names" in options:
            assert catalogue.locate(options.names)
            continue
        notebook = catalogue.find(options.name)
        checked(notebook.parameters, dict(options.parameter))
        assert combine(notebook, [{}], dict(getattr(options, "grid", [])))
