"""`sweep.plot`: a report's figures at a printed width, and what they must show."""

import dataclasses
import itertools
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats

import tabmgp
from tabmgp.cli import report
from tabmgp.cli.run import main
from tabmgp.report.figures import canvas, dodging, mathematics
from tabmgp.study import manifest

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")

SIZES = [10, 20, 40]
FORMULA = r"Mine, $\ell = \sqrt{2}$"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A sweep along n, reported against bb. To save time, its report has only the paired figure."""
    out = tmp_path_factory.mktemp("paper")
    grid = "setup=plane_gaussian setup.n=10,20,40 method=bb,conjugate,hc3 reps=4"
    rollout = "rollout.draws=20 rollout.steps=20 rollout.tail=true"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tabmgp.report.figures.catalogue.plots", lambda outcomes: [])
        assert main([*grid.split(), *rollout.split(), f"out={out}", "name=it"]) == 0
        assert report.main([str(out / "it"), "against=bb"]) == 0
    return out / "it"


@pytest.fixture(scope="module")
def sweep(folder):
    return tabmgp.load(folder)


def changed(folder, name, change):
    """Return a copy of the sweep, after a change to each cell of the conjugate rule."""
    planned = manifest.read(folder)
    for entry in planned.entries:
        if entry.method == "conjugate":
            change(entry)
    copy = folder.with_name(name)
    copy.mkdir()
    manifest.write(copy, planned)
    return tabmgp.load(copy)


def legend(figure):
    (shown,) = figure.legends
    pairs = zip(shown.get_texts(), shown.legend_handles, strict=True)
    return {text.get_text(): (line.get_color(), line.get_marker()) for text, line in pairs}


@pytest.mark.parametrize(
    ("name", "width", "columns"),
    [("against_n", 3.25, 1), ("paired_n", 5.5, 3), ("l1_means", 3.25, 1)],
)
def test_a_figure_fits_its_width_with_text_at_its_true_size(sweep, name, width, columns):
    figure = sweep.plot(name, width=width)
    assert figure.get_figwidth() == width
    assert len({ax.get_position().x0 for ax in figure.axes}) == columns
    assert not figure.get_suptitle()

    inked = figure.get_tightbbox()
    assert inked.x0 >= 0 and inked.x1 <= width
    assert inked.y0 >= 0 and inked.y1 <= figure.get_figheight()
    sizes = {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()}
    assert sizes <= {8, 9}


def test_a_saved_pdf_has_its_width_and_no_type_3_font(sweep, tmp_path):
    sweep.plot("against_n", methods=["bb"], width=3.25).savefig(tmp_path / "it.pdf")
    content = (tmp_path / "it.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 234 " in content
    assert b"/FontFile2" in content and b"/Type3" not in content
    assert matplotlib.rcParams["pdf.fonttype"] == 3


def test_a_method_that_is_kept_keeps_its_look(sweep):
    everything = legend(sweep.plot("against_n"))
    kept = legend(sweep.plot("against_n", methods=["hc3"]))
    assert kept["HC3"] == everything["HC3"]
    assert everything.keys() - kept.keys() == {"BB", "Conjugate rule"}


def test_methods_stand_apart_with_their_own_markers_and_bars(sweep):
    figure = sweep.plot("against_n", width=3.25)
    ax = figure.axes[0]
    lines = ax.lines[:3]
    assert len({line.get_marker() for line in lines}) == 3
    for one, other in itertools.combinations(lines, 2):
        pixels = [ax.transData.transform(line.get_xydata())[:, 0] for line in (one, other)]
        points_apart = abs(pixels[0] - pixels[1]) * 72 / figure.dpi
        assert points_apart.min() >= one.get_markersize()

    joint = sweep.table("joint")
    for method, line, bars in zip(["bb", "conjugate", "hc3"], lines, ax.collections, strict=True):
        rows = joint[joint.method == method]
        ends = np.array(bars.get_segments())  # [sizes, 2 ends, x and y]
        assert line.get_xdata() == pytest.approx(SIZES, rel=0.1)
        assert line.get_ydata() == pytest.approx(rows.rate)
        assert ends[:, 0, 0] == pytest.approx(line.get_xdata())
        assert ends[:, :, 1] == pytest.approx(rows[["rate_low", "rate_high"]].to_numpy())


def test_paired_differences_are_those_of_the_repetitions(sweep, folder):
    scores = sweep.table("repetitions").pivot(index=["setup.n", "rep"], columns="method")["score"]
    differences = scores.hc3 - scores.bb
    wanted = [stats.ttest_1samp(differences[n], 0).confidence_interval() for n in SIZES]

    figure = sweep.plot("paired_n", methods=["hc3"])
    ax = figure.axes[2]
    assert ax.get_title() == "plane_gaussian, against BB: score"
    assert ax.lines[0].get_ydata() == pytest.approx([differences[n].mean() for n in SIZES])
    (bars,) = ax.collections
    assert np.array(bars.get_segments())[:, :, 1] == pytest.approx(np.array(wanted))
    written = pd.read_csv(folder / "figures/paired_n.csv").query("method == 'hc3'")
    assert written[["score_low", "score_high"]].to_numpy() == pytest.approx(np.array(wanted))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "against_m", "methods": ["hc3"]}, "of hc3; choose from paired_n, against_n, "),
        ({"methods": ["bootstrap"]}, "no method 'bootstrap' in this sweep; choose from bb, conj"),
        ({"methods": []}, "methods is empty"),
        ({"width": 0}, "width is 0; give it in inches"),
        ({"width": 234}, "width is 234; give it in inches"),
        ({"width": "3in"}, "width is '3in'; give it in inches"),
        ({"width": float("nan")}, "width is nan; give it in inches"),
    ],
)
def test_bad_arguments_are_refused_with_the_choices(sweep, arguments, message):
    with pytest.raises(tabmgp.TabMGPError, match=message):
        sweep.plot(**{"name": "against_n"} | arguments)


def test_a_users_rule_gets_its_own_paths_and_its_mathematics(folder):
    def make_it_a_users(entry):
        entry.method = "mine"
        entry.look = dataclasses.replace(entry.look, title=FORMULA, place=100)

    sweep = changed(folder, "mine", make_it_a_users)
    figure = sweep.plot("l1_repetitions")
    titles = [ax.title for ax in figure.axes]
    assert [FORMULA in title.get_text() for title in titles] == [False, True] * 3
    assert [title.get_parse_math() for title in titles] == [False, True] * 3


def test_faulty_mathematics_is_drawn_as_text_with_a_warning(folder):
    def retitle(entry):
        entry.look = dataclasses.replace(entry.look, title=r"$\nosuch{$")

    sweep = changed(folder, "faulty", retitle)
    with pytest.warns(tabmgp.TabMGPWarning, match="method=conjugate is drawn as text"):
        figure = sweep.plot("against_n")
    figure.draw_without_rendering()
    assert r"$\nosuch{$" in legend(figure)


def test_a_figure_says_when_only_some_cells_have_a_tail(folder, sweep):
    def drop_tail(entry):
        entry.config["rollout"]["tail"] = False

    def words(figure):
        return " ".join(" ".join(text.get_text() for text in figure.texts).split())

    mixed = changed(folder, "mixed", drop_tail)
    assert "No tail: Conjugate rule" in words(mixed.plot("against_n", width=3.25))
    assert "No tail" not in words(mixed.plot("against_n", methods=["bb"]))


def test_only_a_titles_formulas_are_mathematics():
    with canvas.style():
        titles = [f"$a$.csv, {FORMULA}", "$a$.csv", "From $5 to $10"]
        figure, axes = canvas.panels(titles, "", ("", ""))
        mathematics.typeset(figure, [FORMULA, "From $5 to $10"])
    assert axes[0].get_title() == rf"\$a\$.csv, {FORMULA}"
    assert [ax.title.get_parse_math() for ax in axes] == [True, False, False]


def test_a_formula_is_never_broken_across_lines():
    assert mathematics.wrap(FORMULA, 10).splitlines() == ["Mine,", r"$\ell = \sqrt{2}$"]


def test_a_method_without_the_key_is_a_flat_line_with_one_bar():
    points = pd.DataFrame({"label": ["swept", "swept", "flat"], "x": [1, 2, None], "y": [3, 4, 5]})
    points = points.assign(y_low=points.y - 1, y_high=points.y + 1)
    lines = {"swept": {"color": "red"}, "flat": {"color": "blue"}}
    _, (ax,) = canvas.panels([""], "", ("", ""))
    dodging.draw(ax, points, "x", "y", lines, np.array([1, 2]))
    assert ax.lines[1].get_xdata() == pytest.approx([1, 2], abs=0.05)
    assert list(ax.lines[1].get_ydata()) == [5, 5]
    assert [len(bars.get_segments()) for bars in ax.collections] == [2, 1]


def test_a_paired_error_of_zero_is_explained(run, no_figures):
    line = "setup=plane_gaussian method=asymptotic,hc3 reps=2 against=hc3 level=0.9999"
    assert run(*line.split())[0] == 0
    errors = pd.read_csv("out/it/tables/paired.csv").set_index("metric").error
    assert errors.min() == 0
    assert "An error of 0" in Path("out/it/tables/paired.md").read_text()
