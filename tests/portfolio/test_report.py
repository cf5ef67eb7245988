"""The whole report, from the command line to the terminal and the page."""

import csv
import math
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats


def test_notebook_reports_on_a_users_file(tmp_path):
    amounts = np.round(stats.expon.ppf((np.arange(60) + 0.5) / 60) * 1000, 2)
    rows = [f"{2019 + at % 3};{amount:.2f}".replace(".", ",") for at, amount in enumerate(amounts)]
    content = "\n".join(["Year;=<b>Loss</b>", *rows, "2020;0", "2020;-5", "2021;NA"]).encode(
        "utf-16"
    )
    (tmp_path / "mine.csv").write_bytes(content)
    given = {"claims_file": "mine.csv", "claims": "exponential", "threshold": 0, "horizon": "inf"}
    options = [
        str(word)
        for pair in (given | {"resamples": 5, "held_capital": 9e3}).items()
        for word in ("-p", *pair)
    ]
    command = [sys.executable, "-m", "ruinlab.workflow", "run", "your_portfolio", *options]
    done = subprocess.run(
        [*command, "--out", "report"], cwd=tmp_path, check=True, capture_output=True, text=True
    )

    with (tmp_path / "report" / "summary.csv").open() as file:
        summary = {row["quantity"]: float(row["value"]) for row in csv.DictReader(file)}
    counted = ("claims", "rate_per_year", "zero_amounts", "negative_amounts")
    assert [summary[name] for name in counted] == [60, 20, 1, 1]
    assert summary["total_amount"] == pytest.approx(amounts.sum())
    exact = 6 * amounts.mean() * math.log(1 / 1.2 / 0.005)
    assert summary["capital"] == pytest.approx(exact, rel=1e-3)
    assert "'=<b>Loss</b>" in (tmp_path / "report" / "input.csv").read_text()
    assert "<td>=&lt;b&gt;Loss" in (tmp_path / "report" / "your_portfolio.ipynb").read_text()
    assert (tmp_path / "mine.csv").read_bytes() == content

    assert summary["ruin_probability"] == pytest.approx(
        math.exp(-9e3 / 6 / amounts.mean()) / 1.2, rel=1e-3
    )
    for words in ("=<b>Loss</b>", "2019-01-01 to 2021-12-31", f"{summary['capital']:,.0f} for a"):
        assert words in done.stdout
    assert "-p claims_file mine.csv" in done.stdout
    assert done.stderr.count("1 of 63 rows (1.6%) is left out") == 1

    page = (tmp_path / "report" / "report.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;Loss" in page
    assert "1 of 63 rows" in page
    assert page.count('src="data:image/png') == len(list((tmp_path / "report").glob("*.png")))
    assert not re.search("<b>|<script|import |https?:|Danish|Copenhagen", page)
