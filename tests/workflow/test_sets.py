"""Grids, and files of sets as people and spreadsheets write them."""

import pytest
from projects import LIGHT, notebook_text

from ruinlab.workflow import catalogue
from ruinlab.workflow.sets import combine, read_sets

LAW = "Erlang(2, 3)"
NINEFOLD = "&a0 [x], " + ", ".join(f"&a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(10))
WIDE = "- &a {surpluses: [" + "1," * 2500 + "]}\n" + "- *a\n" * 2500


@pytest.fixture
def notebook(tmp_path):
    (tmp_path / "light.ipynb").write_text(notebook_text(LIGHT))
    return catalogue.read(tmp_path / "light.ipynb")


@pytest.fixture
def read(notebook, tmp_path):
    def read(content, name="sets.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sets(notebook, tmp_path / name)

    return read


@pytest.mark.parametrize(
    ("name", "text", "values"),
    [
        ("premium", "1.2, 1e-3,1/4", [1.2, 0.001, 0.25]),
        ("premium", "[1,2]", [1, 2]),
        ("premium", "1.1:1.4:4,-2", [1.1, 1.2, 1.3, 1.4, -2]),
        ("count", "10:30:3", [10, 20, 30]),
        (
            "claims",
            "Erlang(2, rate=3),lomax(3, scale=2)",
            ["Erlang(2, rate=3)", "lomax(3, scale=2)"],
        ),
        ("surpluses", "[0,5],[1]", [[0, 5], [1]]),
        ("surpluses", "[0,5]", [[0, 5]]),
        ("title", "a:b,'c,d'", ["a:b", "c,d"]),
    ],
)
def test_grid(notebook, name, text, values):
    assert combine(notebook, [{}], {name: text}) == [{name: value} for value in values]


@pytest.mark.parametrize("text", ["", "1,,2", "1:2", "1:2:0.1", "1:inf:3", "1:2:1e9", "nan"])
def test_bad_grid(notebook, text):
    with pytest.raises(ValueError, match="premium"):
        combine(notebook, [{}], {"premium": text})


@pytest.mark.parametrize(
    "content",
    [
        'premium,claims\n1.25,"Erlang(2, 3)"\n0.001,\n',
        '# my sets\n Premium , claims,,\n\n1.25, "Erlang(2, 3)",,\n,,,\n0.1%,,,\n',
        "\ufeffpremium;claims\r\n1,25;Erlang(2, 3)\r\n;\r\n1,00E-03;\r\n\r\n",
        "sep=;\rpremium;claims\r1.25;Erlang(2, 3)\r1e-3;\r",
        "premium\tclaims\r\n1,25\tErlang(2, 3)\r\n0,001\t\r\n".encode("utf-16"),
        'premium,claims\n"1,25","Erlang(2, 3)"\n"0,001",\n',
    ],
)
def test_csv(read, content):
    assert read(content) == [
        {"premium": 1.25, "claims": LAW},
        {"premium": 0.001, "claims": "Exponential(1)"},
    ]


@pytest.mark.parametrize(
    ("content", "premium"),
    [
        ("premium\n1,5\n", 1.5),
        ("premium\n1.125\n", 1.125),
        ("premium;count\n1,125;2\n", 1.125),
        ("premium;count\n1.125;2\n1.5;2\n", 1.125),
        ("premium;count\n1.250,5;2\n", 1250.5),
        ("premium;count\n1\xa0250;2\n", 1250),
        ('premium,count\n"1,250,000",2\n', 1.25e6),
    ],
)
def test_decimal_and_thousands_marks(read, content, premium):
    assert read(content)[0]["premium"] == premium


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("premium;count\n1,5;10.000\n", "line 2: count = 10.000 may mean 10000 or 10.0000"),
        ('premium,count\n"1,250",2\n', "may mean 1250 or 1.2500"),
        ("premium;surpluses\n1,5;2,5\n", "may be decimal or part the list"),
        ("premium,claims\n1,Erlang(2, 3)\n", "more values than names"),
        ("premium,count\n1\n", "fewer values than names"),
        ("premium,count\n\n#N/A,2\n", "line 3: parameter premium must be a number"),
        ("premium,premium\n1,2\n", "stands twice"),
        ("premum\n1\n", "Did you mean premium"),
        ("premium\n", "no set"),
        pytest.param("claims\n" + "(" * 3000 + ")" * 3000, "must be a law", id="brackets"),
        ("", "no set"),
        ("title\nSøren\n".encode("cp1252"), "line 2 is not UTF-8"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_bad_csv(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_yaml(read):
    text = "- &a {premium: 1e-3, count: 010, title: no}\n"
    text += "- <<: *a\n  surpluses: [1/2, 1e3]\n  claims:\n"
    first = {"premium": 0.001, "count": 10, "surpluses": [0, 5], "title": "no"}
    assert read(text, "sets.yaml") == [first, first | {"surpluses": [0.5, 1000]}]


@pytest.mark.parametrize(
    "text",
    [
        "- &a {premium: 1.3}\n- &b {count: 5}\n- <<: [*a, *b]",
        "- &a {premium: 1.3}\n- &b {premium: 9, count: 5}\n- <<: [*a, *b]",
        "- &a {premium: 9, count: 5}\n- {premium: 1.3, <<: *a}",
        "- &a0 {premium: 1.3, count: 5}\n"
        + "".join(f"- &a{n + 1} {{<<: [*a{n}, *a{n}, *a{n}]}}\n" for n in range(50)),
    ],
    ids=["a list", "the first wins", "its own wins", "a long chain"],
)
def test_yaml_merge_keys(read, text):
    assert read(text, "sets.yaml")[-1] == {"premium": 1.3, "count": 5}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("- premium: !!python/object/apply:os.getpid []", "no plain value"),
        ("- {premium: 1, premium: 2}", "twice"),
        ("- premium: 1:30", "must be a number"),
        ("&a [*a]", "no plain value"),
        ("- 1.5", "names with values"),
        ("- [", "not valid YAML"),
        ("- &a {<<: *a}", "merged into itself"),
        ("- {<<: 1.5}", "names with values"),
        ("- premum:", "Did you mean premium"),
        pytest.param("[" * 3000 + "]" * 3000, "nested too deeply", id="brackets"),
        pytest.param("[" * 60 + "]" * 60, "nested too deeply", id="before the slow parser"),
        pytest.param(f"- premium: {'x' * 3000}", "must be a number.{,999}$", id="a long value"),
        pytest.param(f"- ? [{NINEFOLD}]\n  : 1", "where a name should be", id="aliases as a key"),
        pytest.param(f"- surpluses: [{NINEFOLD}]", "no plain value", id="aliases as a value"),
        pytest.param(WIDE, "millions of values", id="aliases side by side"),
    ],
)
def test_bad_yaml(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, "sets.yml")


def test_deep_brackets_are_refused_before_the_scanner_has_read_on(read):
    """PyYAML looks far ahead, in a time that grows as the square of the depth."""
    with pytest.raises(ValueError, match="nested too deeply"):
        read("[" * 100 + "@ is no YAML", "sets.yaml")
