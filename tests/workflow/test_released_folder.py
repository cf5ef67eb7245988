"""A sweep that ruinlab 0.1.0 wrote, in format 1, still loads, plots and resumes.

The archive holds its notebook, its folder, and what that version's `load_sweep` made of it. Of its
three sets, the one with premium 1 failed and the one with premium 2 warned.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from projects import contents

import ruinlab as rl
from ruinlab.notebook.files import read_rows
from ruinlab.workflow.cli import main

KEY = ["premium", "item", "row", "column"]


@pytest.fixture(autouse=True)
def released(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("sweep-0.1.0.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RUINLAB_PRELOAD", "")


def load():
    with pytest.warns(UserWarning, match="1 of . sets failed"):
        return rl.load_sweep("sweep")


def test_it_loads_as_it_did():
    pd.testing.assert_frame_equal(load(), pd.read_json("loaded.json", orient="table"), atol=0)


def test_it_plots_and_gets_a_page_with_its_warning():
    before = contents(Path("sweep"))
    ruin, _ = rl.plot_sweep("sweep", "Figure 1").axes
    assert [line.get_ydata()[0] for line in ruin.lines] == [0.8, 0.5]
    assert main(["plot", "sweep", "Table 1", "--out", "table.pdf"]) == 0
    assert Path("table.pdf").read_bytes().startswith(b"%PDF")
    assert contents(Path("sweep")) == before
    assert main(["plot", "sweep"]) == 0
    page = Path("sweep/index.html").read_text(encoding="utf-8")
    assert "1 of 3 values miss tol" in page and "premium must exceed 1" in page


def test_it_resumes_when_asked_to_and_says_which_sets_are_old(capsys):
    command = ["sweep", "small.ipynb", "--grid", "premium=1,1.25,2,4", "--out", "sweep"]
    before = contents(Path("sweep"))
    old = load()
    assert main(command) == 2
    assert "--keep-old" in capsys.readouterr().err
    assert contents(Path("sweep")) == before

    assert main([*command, "--keep-old", "--workers", "1"]) == 1  # premium 1 fails again
    assert "1 new, 2 kept from before. 1 failed, 3 warnings in 2 sets" in capsys.readouterr().out
    new = load()
    kept = new[new["premium"] < 4]
    pd.testing.assert_frame_equal(kept.drop(columns="column"), old.drop(columns="column"))
    assert old.duplicated(KEY).any() and not new.duplicated(KEY).any()
    assert len(new) == len(old) * 3 / 2
    marked = [
        "before ruinlab's library changed" in row[3] for row in read_rows(Path("sweep/sets.csv"))
    ]
    assert marked == [False, False, True, True, False]
