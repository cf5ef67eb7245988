"""Slips, remarks and what is counted, guards, and chance, with a script in the notebook's place."""

import json
import runpy

import numpy as np
import pytest
from scipy import stats

from ruinlab import Estimate
from ruinlab.notebook import Disagreement, printed, session
from ruinlab.notebook.agreement import Chance, difference
from ruinlab.notebook.checks import Score, read_checks
from ruinlab.notebook.parameters import checked, declared
from ruinlab.workflow import manual

FILES = {
    "doe2020": """notebook,item,row,column,printed,uncounted
doe2020_x,Table 1,a,value,0.5,
doe2020_x,Table 1,b,value,0.2,
doe2020_x,Table 1,c,value,0.3,
doe2020_x,Table 1,d,value,1,an input
""",
    "doe2020_errata": """notebook,item,row,column,kind,printed,corrected,cause,slip
doe2020_x,(2),,,formula,κ,φ,,symbol
doe2020_x,(1),,,formula,1 + x,1 - x,,sign
doe2020_x,Table 1,b,value,number,0.2,0.4,,root
doe2020_x,Table 1,c,value,number,0.3,0.6,,root
""",
    "doe2020_slips": """slip,consequence,title,explanation
symbol,remark,A symbol is undefined,φ is meant
sign,formula,A sign is wrong,It is a minus
root,result,The root is wrong,It is doubled
""",
    "papers": "paper,authors,title\ndoe2020,Doe (2020),On ruin\n",
    "papers_items": """paper,item,notebook,about
doe2020,Theorem 1,,a formula
doe2020,Corollary 3,,a bound
""",
}
LECTURE = """
report.table("Table 1", "", {"a": 0.5, "b": 0.4, "c": 0.6, "d": x})
report.agree("Formula and solver", 1, 1, item="Theorem 1")
report.agree("Formula and simulation", 1, 1, item="Theorem 1")
report.illustration("Figure 1", "it dips", True)
"""
AUDIT = """
report.erratum("(1)", printed=2, corrected=0, truth=0)
report.remark("(2)", True)
"""


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Runs code after the making of `report`, and gives its checks by item and row."""
    for module in (printed, manual.papers):
        monkeypatch.setattr(module, "DATA", tmp_path)
    monkeypatch.setattr(session, "NOTEBOOKS", tmp_path)
    for name, text in FILES.items():
        (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
    out = tmp_path / "figures" / "doe2020_x"

    def run(code, before="", options=""):
        (tmp_path / "script.py").write_text(
            "from ruinlab import Estimate\nfrom ruinlab.notebook import Positive, Report\n"
            f"x: Positive = 1\noutput_dir: str = {str(out)!r}\n{before}\n"
            f"report = Report('doe2020_x'{options})\n{code}\nreport.verdict()",
            encoding="utf-8",
        )
        runpy.run_path(str(tmp_path / "script.py"))
        return {check[:2]: check for check in read_checks(out)}

    return run


def test_a_slip_counts_once_and_echoes_not_at_all(script):
    score = Score.of(script(LECTURE + AUDIT).values())
    assert score == Score(reproduced=1, numbers=3, claims=3, slips=2, remarks=1, mismatches=0)


@pytest.mark.parametrize(
    ("call", "item", "verdict"),
    [
        ("erratum('(1)', printed=0, corrected=0, truth=0)", "(1)", "mismatch"),
        ("erratum('(1)', printed=2, corrected=1, truth=0)", "(1)", "mismatch"),
        ("erratum('(1)', printed=None, corrected=True)", "(1)", "remark"),
        ("remark('(1)', True)", "(1)", "mismatch"),
        ("remark('(2)', 1, truth=2)", "(2)", "mismatch"),
        ("erratum('(2)', printed=None, corrected=True)", "(2)", "remark"),
        ("illustration('Figure 1', '', False)", "Figure 1", "mismatch"),
    ],
)
def test_an_error_must_be_shown_and_a_remark_must_hold(script, call, item, verdict):
    assert script(f"report.{call}")[item, ""].verdict == verdict


def test_an_uncounted_number_can_still_be_missed(script):
    assert script("report.table('Table 1', '', {'d': 2})")["Table 1", "d"].verdict == "mismatch"


def test_only_a_copy_may_leave_entries_unchecked(script, tmp_path, capsys):
    assert script(LECTURE)["(1)", ""].verdict == "mismatch"
    original = tmp_path / "doe2020_x.ipynb"
    for source, unchecked in [((tmp_path / "script.py").read_text("utf-8"), True), (AUDIT, False)]:
        original.write_text(json.dumps({"cells": [{"cell_type": "code", "source": source}]}))
        assert (("(1)", "") in script(LECTURE)) == unchecked
    assert "This copy leaves 2 entries of data/ unchecked" in capsys.readouterr().out


def test_the_pages_rank_slips_and_index_only_tested_theorems(script, tmp_path):
    script(LECTURE + "report.remark('(2)', True)")
    pages = {path.name: text for path, text in manual.generated(tmp_path).items()}
    errata = pages["errata.md"]
    places = [errata.index(title) for title in ("The root is", "A sign is", "A symbol is")]
    assert places == sorted(places)
    assert errata.count("The root is") == 1 and "<summary>Its 2 places" in errata
    assert errata.count("**Unconfirmed**") == 1 and "It is a minus. **Unconfirmed**" in errata
    assert "doe2020_x.ipynb) | 1 formula |" in pages["papers.md"]
    assert f"| Corollary 3 | a bound | {manual.NOT_FOUND} |" in pages["papers.md"]


def test_labels_of_theorems_and_equations():
    assert manual.labels("Corollaries 12-14 and (2.9)-(2.11), Appendix B") == {
        *("Corollary 12", "Corollary 13", "Corollary 14", "(2.9)", "(2.10)", "(2.11)", "Appendix B")
    }


@pytest.mark.parametrize(
    ("wrong", "message"),
    [(("sign,formula", "sign,grave"), "consequence from"), (("sign,", "other,"), "lacks the slip")],
)
def test_faulty_slips_are_named(script, tmp_path, wrong, message):
    text = FILES["doe2020_slips"].replace(*wrong)
    (tmp_path / "doe2020_slips.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        script("")


@pytest.mark.parametrize(
    ("annotation", "good", "bad"),
    [
        ("Positive", "1e-9", 0),
        ("Positive", 1, "inf"),
        ("NonNegative", 0, -1),
        ("Probability", "1/3", 1),
        ("Count", "1e3", 0),
        ("list[Positive]", "1,2", "1,-2"),
    ],
)
def test_ranges(annotation, good, bad):
    parameters = declared(f"x: {annotation} = {good!r}")
    with pytest.raises(ValueError, match="parameter x must"):
        checked(parameters, {"x": bad})


def test_a_condition_between_parameters(script):
    with pytest.raises(ValueError, match="x must exceed 2"):
        script("report.require([x > 0, x > 2], 'x must exceed 2')")


def test_chosen_parameters_are_not_called_the_papers(script, capsys):
    script("", options=", chosen=True")
    script("", "x = 2", options=", chosen=True")
    assert "paper's parameters" not in capsys.readouterr().out
    with pytest.raises(ValueError, match="unknown parameter 'y'"):
        script("", options=", chosen=['y']")


def test_simulated_dots_have_one_entry_in_the_legend(script):
    script("""
with report.figure("Figure 1", "") as ax:
    for name in "ab":
        (line,) = ax.plot([0, 1], [1, 2], label=name)
        report.simulated(ax, [0], [Estimate(1, 0.1)], like=line)
names = [text.get_text() for text in ax.figure.legends[0].texts]
assert names == ["a", "b", "simulated, ± 2 s.e."], names
assert '"simulated, b",0,1,0.8,1.2' in report.texts["figure-1.csv"]
""")


def frequency(hits, paths):
    return Estimate.of((np.arange(paths) < hits).astype(float))


@pytest.mark.parametrize("p", [1e-9, 1e-3, 0.01, 0.05, 0.5, 0.97, 0.998, 1 - 1e-9])
def test_a_true_probability_is_hardly_ever_refused(p):
    """The exact chance of a false alarm, summed over the binomial law of the hits."""
    paths = 300
    chance = Chance(6, paths)
    refused = [k for k in range(paths + 1) if difference(p, frequency(k, paths), 1e-9, 0, chance)]
    assert refused
    assert stats.binom.pmf(refused, paths, p).sum() < 1e-7


@pytest.mark.parametrize(
    ("truth", "estimate"),
    [
        (0.005, frequency(0, 10_000)),
        (0.995, frequency(10_000, 10_000)),
        (0.02, frequency(100, 10_000)),
        (0.535, frequency(5_000, 10_000)),
        (1.1e-20, Estimate(1e-20, 1e-22)),
        (1.1e-200, Estimate(1e-200, 1e-202)),
    ],
)
def test_a_false_one_is_refused(truth, estimate):
    assert difference(truth, estimate, 1e-9, 0, Chance(6, 10_000))


def test_light_paths_may_hide_that_the_heavy_ones_were_missed():
    paths = 10_000
    light = Estimate.of(1e-6 * (np.arange(paths) < 5_000))
    weighted = Chance(6, paths, heaviest=1)
    two_heavy_paths = 2 / paths
    assert difference(two_heavy_paths, light, 1e-9, 0, Chance(6, paths))
    assert not difference(two_heavy_paths, light, 1e-9, 0, weighted)
    assert difference(20 * two_heavy_paths, light, 1e-9, 0, weighted)


def test_the_heaviest_path_needs_the_number_of_paths(script):
    with pytest.raises(TypeError, match="number of paths"):
        script("report.agree('Both', 1, Estimate(1, 0.01), heaviest=2)")


def test_the_limit_is_stricter_at_the_defaults(script):
    code = "report.agree('Both', 1, Estimate(1.05, 0.01))"
    script(code, "x = 2")
    with pytest.raises(Disagreement):
        script(code)
