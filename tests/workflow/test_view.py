"""The pictures of a sweep show its numbers, in matplotlib and on the page alike."""

import base64
import io
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from instant_sweeps import FIGURE, classical, instant_sweep, ruin
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image

import ruinlab as rl
from ruinlab.notebook import plotted
from ruinlab.workflow.cli import main
from ruinlab.workflow.view import chart, saved, svg
from ruinlab.workflow.view.labels import plain

PREMIUMS = np.array([1.1, 1.5, 3])
LAWS = ["Erlang(2, 4)", "Exponential(1)"]


class Page(HTMLParser):
    """The tags of a sweep's page, each with its attributes, and its text."""

    def __init__(self, folder):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed((folder / "index.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def premiums(tmp_path_factory):
    return instant_sweep(tmp_path_factory.mktemp("premiums"), grid={"premium": PREMIUMS})


def test_a_figures_curves_are_overlaid_though_their_labels_differ(premiums):
    exact, bound = rl.plot_sweep(premiums, "Figure 1").axes
    assert [exact.get_title(), bound.get_title()] == ["ψ", "bound, R = …"]
    assert len(bound.lines) == len(PREMIUMS)
    for line, premium in zip(exact.lines, PREMIUMS, strict=True):
        assert line.get_label() == f"premium = {premium:g}"
        assert_allclose(line.get_ydata(), ruin(line.get_xdata(), premium, 0.5))


def test_curves_that_some_sets_lack_are_not_taken_for_each_other(tmp_path):
    def items(premium, **_):
        rates = {1: [10], 2: [5, 10], 3: [1, 5, 10]}[premium]
        points = [("", f"γ = {rate}", 0, rate * premium, None, None) for rate in rates]
        return {"Figure 1": [FIGURE, *points]}

    out = instant_sweep(tmp_path, items, grid={"premium": [1, 2, 3]})
    panels = rl.plot_sweep(out, "Figure 1").axes
    heights = {axes.get_title(): [line.get_ydata()[0] for line in axes.lines] for axes in panels}
    assert heights == {"γ = 1": [3], "γ = 5": [10, 15], "γ = 10": [10, 20, 30]}


def test_what_no_parameter_moves_is_said_to_be_the_same(premiums, tmp_path):
    assert Page(premiums).text.count("The same in every set: 1 panel") == 1  # the row "fixed"
    assert "same in every set" not in rl.plot_sweep(premiums, "Summary").get_suptitle()
    idle = instant_sweep(tmp_path, grid={"title": ["a", "b"]})
    assert Page(idle).text.count("The same in every set") == 3
    assert "same in every set" in rl.plot_sweep(idle, "Figure 1").get_suptitle()


@pytest.mark.parametrize("where", ["pre", "mid", "post"])
def test_steps_stay_steps(tmp_path, monkeypatch, where):
    original = Figure()
    (line,) = original.subplots().step([0, 1, 3], [2, 5, 4], where=where, label="N")
    series = plotted.read_figure(original)
    points = [("", "N", x, y, None, None) for x, y in line.get_xydata()]
    out = instant_sweep(tmp_path, lambda **_: {"N": [FIGURE, *points]}, grid={"premium": [1]})
    monkeypatch.setattr(saved, "_looks", lambda _: {"N": plotted.looks(series)})
    (again,) = rl.plot_sweep(out, "N").axes[0].lines
    assert set(map(tuple, again.get_xydata())) == set(map(tuple, line.get_path().vertices))


def test_one_parameter_gives_lines(premiums):
    (axes,) = rl.plot_sweep(premiums, "table-1").axes
    for line, u in zip(axes.lines, (0, 5), strict=True):
        assert_allclose(line.get_xydata().T, [PREMIUMS, ruin(u, PREMIUMS, 0.5)])
    assert [axes.get_title() for axes in rl.plot_sweep(premiums, "Summary").axes] == ["R", "fixed"]


def test_two_parameters_give_heat_maps_with_a_hole_for_a_failed_set(tmp_path):
    def items(**values):
        if (values["premium"], values["count"]) == (3, 1):
            raise ValueError("no luck")
        return classical(**values)

    out = instant_sweep(tmp_path, items, grid={"premium": PREMIUMS, "count": [1, 10]})
    figure = rl.plot_sweep(out, "Table 1")
    assert "1 of 6 sets failed" in " ".join(figure.get_suptitle().split())
    expected = np.array([[1 / 1.1, 1 / 1.5, np.nan], 0.1 / PREMIUMS])
    assert_allclose(figure.axes[0].images[0].get_array().filled(np.nan), expected)
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["1", "10"]

    page = Page(out)
    assert "premium = 1.5, count = 10: 0.0666667" in page.text and "no luck" in page.text
    source = next(attributes["href"] for tag, attributes in page.tags if tag == "image")
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(source.partition(",")[2]))))
    assert f"#{pixels[1, 0, :3].tobytes().hex()}" == chart.RAMP[-1]  # the largest, at the foot
    assert f"#{pixels[0, 2, :3].tobytes().hex()}" == chart.RAMP[0]
    assert pixels[1, 2, 3] == 0


def test_laws_are_named_down_the_side_or_get_a_line_each(tmp_path):
    alone = instant_sweep(tmp_path / "alone", grid={"claims": LAWS})
    axes = rl.plot_sweep(alone, "Summary").axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == LAWS
    assert_allclose(axes.lines[0].get_xdata(), np.array([4, 2]) - 1 / 1.5)

    both = instant_sweep(tmp_path / "both", grid={"claims": LAWS, "premium": PREMIUMS})
    lines = rl.plot_sweep(both, "Summary").axes[0].lines
    assert [line.get_label() for line in lines] == [f"claims = {law}" for law in LAWS]
    assert_allclose(lines[1].get_ydata(), 2 - 1 / PREMIUMS)


def test_rows_that_differ_from_set_to_set_become_curves(tmp_path):
    out = instant_sweep(tmp_path, grid={"surpluses": [[0, 1], [2, 3, 4]]})
    (axes,) = rl.plot_sweep(out, "Table 1").axes
    assert [list(line.get_xdata()) for line in axes.lines] == [[0, 1], [2, 3, 4]]


def test_many_sets_are_sampled_for_curves_and_all_drawn_for_tables(tmp_path):
    grid = {"title": ["a", "b", "c", "d", "e"], "premium": "1.5:1.6:4", "count": [1, 2, 3]}
    out = instant_sweep(tmp_path, grid=grid)
    figure = rl.plot_sweep(out, "Figure 1")
    assert len(figure.axes[0].lines) == 50 and "50 of the 60 sets" in Page(out).text
    assert figure.legends[0].get_texts()[0].get_text() == "count = 1"  # it matters most
    axes = rl.plot_sweep(out, "Summary").axes[0]
    assert axes.get_xlabel() == "count"
    assert sum(len(line.get_xdata()) for line in axes.lines) == 60


def test_scattered_sets_are_dots_shaded_by_their_value(tmp_path):
    sets = [{"premium": 1 + count / 7 % 1 + 0.1, "count": count} for count in range(1, 7)]
    axes = rl.plot_sweep(instant_sweep(tmp_path, sets=sets), "Summary").axes[0]
    colours = {line.get_ydata()[0]: line.get_color() for line in axes.lines}
    assert len(colours) == 6 and (colours[1], colours[6]) == (chart.RAMP[0], chart.RAMP[-1])


@pytest.mark.parametrize("other", [{}, {"count": [1, 2]}, {"claims": LAWS}])
def test_values_stay_text_and_the_page_fetches_nothing(tmp_path, other):
    titles = ['</title></svg><script>alert("x")</script>', r"$\frac{$ & {{ 1 + 1 }}"]

    def items(title, **_):
        series = [("", title, x, x, None, None) for x in (0, 1)]
        return {"Figure 1": [FIGURE, *series], "Table 1": [(title, title), ("row", len(title))]}

    out = instant_sweep(tmp_path, items, grid={"title": titles} | other)
    page = Page(out)
    assert all(title in page.text for title in titles)
    assert not {tag for tag, _ in page.tags} & {"script", "link", "img", "iframe"}
    links = [attributes["href"] for _, attributes in page.tags if "href" in attributes]
    assert all(re.match(r"#|data:|results\.csv|sets", link) for link in links)
    if not other:
        assert main(["plot", str(out), "Table 1", "--out", str(tmp_path / "table.png")]) == 0
        assert Image.open(tmp_path / "table.png").format == "PNG"


def test_series_of_one_panel_share_a_scale_where_none_is_recorded(tmp_path):
    def items(**_):
        heights = {"steep": [1e-9, 1e-6, 1e-3, 1], "flat": [1, 2, 3, 4]}
        both = [
            ("", name, x, y, None, None) for name in heights for x, y in enumerate(heights[name])
        ]
        apart = [(name, "", x, y, None, None) for _, name, x, y, _, _ in both]
        return {"Figure 1": [FIGURE, *both], "Figure 2": [FIGURE, *apart]}

    out = instant_sweep(tmp_path, items, grid={"premium": [1, 2]})
    assert [axes.get_yscale() for axes in rl.plot_sweep(out, "Figure 1").axes] == ["log", "log"]
    assert [axes.get_yscale() for axes in rl.plot_sweep(out, "Figure 2").axes] == ["log", "linear"]


@pytest.mark.parametrize(
    ("label", "text"),
    [
        (r"ruin probability $\psi(u)$", "ruin probability ψ(u)"),
        (r"$E[e^{-\delta\tau - r_2\,\mathrm{deficit}}]$", "E[e^(-δτ - r₂ deficit)]"),
        (r"$\frac{1}{\lambda + \Delta}\sqrt{u}$", "1/(λ + Δ)√u"),
        (r"$\frac{e^{-Ru}}{2}$", "(e^(-Ru))/2"),
        (r"$\bar{F}_{n+1}(\varphi)$", "F\u0304_(n+1)(φ)"),
        ("5 $ a claim", "5 $ a claim"),
    ],
)
def test_mathematics_keeps_its_meaning_as_text(label, text):
    assert plain(label) == text


def test_the_page_puts_points_where_its_ticks_say():
    x = np.array([0.0, 10, 20])
    y = np.array([1e-6, 1e-2, 1e-4])
    axes = (chart.spanning("x", [x]), chart.spanning("y", [y]))
    drawn = svg.panel(chart.Panel("", *axes, [chart.Trace(x, y, "#000")]))
    ticks = {
        text: (float(across), float(down))
        for across, down, text in re.findall(r'<text x="([\d.]+)" y="([\d.]+)"[^>]*>([^<]+)', drawn)
    }
    steps = re.findall(r"-?\d+", re.search(r'class="line" d="([^"]+)', drawn)[1])
    across, down = np.array(steps, float).reshape(-1, 2).cumsum(axis=0).T / 4
    assert_allclose(across, [ticks[text][0] for text in ("0", "10", "20")], atol=0.3)
    baseline = 3.75  # of a tick's text, below its place
    heights = [ticks[text][1] - baseline for text in ("1e−6", "0.01", "0.0001")]
    assert_allclose(down, heights, atol=0.3)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.floats(), min_size=1, max_size=4), st.sampled_from([None, True, False]))
def test_any_numbers_get_an_axis_that_holds_them(values, log):
    values = np.array(values)
    axis = chart.spanning("", [values], log)
    shown = (np.abs(values) < 1e300) & ((values > 1e-300) | (not axis.log))
    shares = axis.share(values[shown])
    assert ((shares >= 0) & (shares <= 1)).all()
    texts = [text for _, text in axis.ticks()]
    assert len(set(texts)) == len(texts) <= 10


def test_keys_are_unique_and_excel_is_told_the_encoding(tmp_path):
    def items(**_):
        jump = [("", name, 1, y, None, None) for y, name in enumerate(["U", "U", "U #2", "U"])]
        return {"Figure 1": [FIGURE, *jump], "Table 1": [("u", "ψ"), (0, 1), (0, 2)]}

    out = instant_sweep(tmp_path, items, grid={"premium": [1, 2]})
    frame = rl.load_sweep(out)
    wide = frame.pivot(index=["item", "row", "column"], columns="premium", values="value")
    assert sorted(wide.loc["Figure 1", 1.0]) == [0, 1, 2, 3]
    assert wide.loc["Table 1", 2.0].to_dict() == {("0", "ψ"): 1, ("0", "ψ #2"): 2}
    for name in ("results.csv", "sets.csv"):
        assert (out / name).read_bytes().startswith(b"\xef\xbb\xbfpremium,")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["Figur 1", "--out", "x.png"], "Choose from: Figure 1, Table 1, Summary"),
        (["Figure 1", "--out", "x.docx"], "must end in .png or .pdf"),
        (["Figure 1"], "give --out"),
        (["--out", "x.png"], "needs an ITEM"),
    ],
)
def test_refusals(premiums, capsys, arguments, message):
    assert main(["plot", str(premiums), *arguments]) == 2
    assert message in capsys.readouterr().err
