"""The kit that notebooks call, with a script in the notebook's place."""

import math
import runpy

import numpy as np
import pytest
from projects import contents
from saved_numbers import differences

from ruinlab import Estimate
from ruinlab.notebook import Disagreement, agreement, checks, files, printed
from ruinlab.notebook.digits import significant
from ruinlab.notebook.parameters import checked, declared
from ruinlab.workflow.manual import labels
from ruinlab.workflow.results import tidy

PARAMETERS = declared("""
x: float = 1 / 3  # a number
n: int = 10_000
xs: list[float] = [1, 2]
flag: bool = True
claims: Law = "Erlang(2, 3)"
""")


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Runs code after the making of `report`, for a paper that prints three numbers."""
    monkeypatch.setattr(printed, "DATA", tmp_path)
    rows = ["a,value,0.50", "b,value,0.21", "c,value,0.30 ± 0.01"]
    (tmp_path / "doe2020.csv").write_text(
        "notebook,item,row,column,printed\n" + "".join(f"doe2020_x,T,{row}\n" for row in rows),
        encoding="utf-8",
    )
    (tmp_path / "doe2020_errata.csv").write_text(
        f"{','.join(printed.ERRATA)}\ndoe2020_x,T,b,value,number,0.21,0.12,Swapped\n"
    )

    def run(code, before=""):
        (tmp_path / "script.py").write_text(
            f"from ruinlab.notebook import Report\nx: float = 1\n"
            f"output_dir: str = {str(tmp_path / 'out')!r}\n{before}\n"
            f"report = Report('doe2020_x')\n{code}\nreport.verdict()"
        )
        runpy.run_path(str(tmp_path / "script.py"))
        return tmp_path / "out"

    return run


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("x", "1e-3", 0.001),
        ("x", "1/3", 1 / 3),
        ("x", "-inf", -math.inf),
        ("x", np.float64(2), 2),
        ("n", "1e5", 100_000),
        ("xs", "[1,2]", [1, 2]),
        ("xs", "(1/2, 1e-3)", [0.5, 0.001]),
        ("xs", 3, [3]),
        ("flag", "no", False),
    ],
)
def test_values_mean_what_a_person_means(name, given, meant):
    assert checked(PARAMETERS, {name: given}) == {name: meant}


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("x", "nan"),
        ("x", "1/0"),
        ("x", True),
        ("x", "1+1"),
        ("n", 1.5),
        ("xs", "[]"),
        ("claims", "f()"),
    ],
)
def test_wrong_values_name_their_parameter(name, given):
    with pytest.raises(ValueError, match=f"parameter {name} "):
        checked(PARAMETERS, {name: given})


@pytest.mark.parametrize(
    ("values", "verdicts"),
    [
        ({"a": 0.504, "b": 0.12, "c": 0.309}, ["reproduced", "erratum", "reproduced"]),
        ({"a": 0.506, "b": 0.13, "c": 0.311}, ["mismatch"] * 3),
        ({"a": 0.5, "b": 0.21}, ["reproduced", "mismatch", "mismatch"]),
    ],
)
def test_verdicts(script, values, verdicts):
    out = script(f"report.table('T', '', {values})")
    assert [check.verdict for check in checks.read_checks(out)] == verdicts


def test_other_parameters_are_compared_with_nothing(script, capsys):
    out = script("report.table('T', '', {'a': x})", before="x = '1/4'")
    assert checks.read_checks(out) == []
    assert "not the paper's parameters (x = 0.25)" in capsys.readouterr().out
    assert list(tidy(out)) == [["T", "a", "value", "0.25"]]


def test_a_figure_saves_what_is_plotted_in_the_same_bytes_each_time(script):
    code = """
with report.figure("Figure 4.2", "") as ax:
    ax.plot([0, 1], [1 / 3, 2], label="curve")
    ax.errorbar([1], [5], [0.5], fmt="o", label="dots")
    ax.axvline(0.5, label="mark")
"""
    first = contents(script(code))
    assert first == contents(out := script(code))
    assert {"figure-4.2.png", "figure-4.2.pdf", "figure-4.2.csv"} < first.keys()
    assert [row[1:] for row in tidy(out)] == [
        ["0", "curve", "0.333333333333"],
        ["1", "curve", "2"],
        ["", "mark x", "0.5"],
        ["1", "dots", "5"],
        ["1", "dots low", "4.5"],
        ["1", "dots high", "5.5"],
    ]


def test_agreement(script):
    assert not agreement.difference([1e-20], [Estimate(1.04e-20, 1e-22)], 1e-9)
    assert agreement.difference([1e-20], [Estimate(1.05e-20, 1e-22)], 1e-9)
    assert agreement.difference(math.nan, math.nan, 1e-9)
    imports = "import numpy as np, ruinlab as rl"
    script("report.agree('NumPy', 1, rl.Estimate(1.05, 0), atol=np.float64(0.1))", imports)
    with pytest.raises(Disagreement, match="Two ways: 1 of 2 values differ"):
        script("report.agree('Two ways', [1, 1e-12], [1, 1.001e-12])")


@pytest.mark.parametrize("value", [0.03125, 0.123455, 2.5e-9, 1.0, 0.0])
def test_shown_digits_ignore_the_last_bit(value):
    assert len({significant(value * (1 + noise)) for noise in (-1e-14, 0, 1e-14)}) == 1
    assert significant(-0.0) == "0"


def test_text_is_no_formula_and_comes_back(tmp_path):
    row = ["=1+1", "@a", "-x", "+y", "'=z", "-1.5e-3", "plain"]
    files.write(tmp_path / "a.csv", text := files.csv_text([row]))
    assert text == "'=1+1,'@a,'-x,'+y,''=z,-1.5e-3,plain\n"
    assert files.read_rows(tmp_path / "a.csv") == [row]


def test_no_file_is_left_half_written(tmp_path):
    files.write(tmp_path / "a", "whole")
    with pytest.raises(KeyboardInterrupt), files.replacing(tmp_path / "a") as file:
        file.write(b"ha")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"a": b"whole"}


def test_saved_numbers_tell_a_change_from_noise():
    def table(value):
        return {"table-1.csv": f"u,psi\n0,0.5\n100,{value}\n"}

    assert not differences(table(1.00000000001e-20), table(1e-20))
    assert differences(table(1.0001e-20), table(1e-20))
    assert differences(table("inf"), table(1e-20))
    assert differences({}, table(1)) and differences(table(1), {})


def test_labels_of_the_index():
    assert labels("Figures 1.9-1.11 and 2.4, then Example 1.6.1 (ii)") == {
        *("Figure 1.9", "Figure 1.10", "Figure 1.11", "Figure 2.4", "Example 1.6.1")
    }
