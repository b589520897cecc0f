"""What a reader is told: levels, methods, classes, warnings and differences from the paper."""

import dataclasses
import html
import re
from pathlib import Path

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from matplotlib.text import Text
from standins import table

from tabmgp.report import writing
from tabmgp.report.figures import canvas
from tabmgp.study import manifest

FOLDER = Path("out/it")


@pytest.fixture
def figures(monkeypatch):
    """The last report's figures by name, made but not rendered."""
    made = {}

    def keep(plot, kind):
        made[plot.name] = plot.figure
        return b""

    monkeypatch.setattr(canvas.Plot, "as_bytes", keep)
    return made


def legend(figure):
    (shown,) = figure.legends
    pairs = zip(shown.get_texts(), shown.legend_handles, strict=True)
    return [(text.get_text(), line.get_color()) for text, line in pairs]


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


def text(name):
    return html.unescape((FOLDER / name).read_text())


def remake(change):
    """The report of the last sweep, after a change to its cells."""
    sweep = manifest.read(FOLDER)
    change(sweep.entries)
    manifest.write(FOLDER, sweep)
    return writing.make(FOLDER)


def test_a_sweep_over_the_level_gives_each_its_own(run, figures):
    grid = "setup=t3", "method=conjugate", "level=0.5,0.9", "reps=2", "rollout.draws=20"
    assert run(*grid, "rollout.steps=20")[0] == 0

    def show_all(entries):
        for entry in entries:
            entry.shows += ["sensitivity", "marginal_coverage", "concentration"]

    remake(show_all)
    for name in ("density_t3", "concentration"):
        assert "interval at its own level" in words(figures[name])
        said = words(figures[name])
        assert "50% level" in said and "90% level" in said and "% interval" not in said
    for name in ("sensitivity", "marginal_coverage"):
        dotted = [line for line in figures[name].axes[0].lines if line.get_linestyle() == ":"]
        assert {line.get_ydata()[0] for line in dotted} == {0.5, 0.9}
    assert "Wilson interval" in words(figures["sensitivity"])
    assert re.findall(r"(\d+)% level: posterior with (\d+)%", text("tables/posterior.md")) == [
        ("50", "50"),
        ("90", "90"),
    ]
    for name in ("linear", "marginal_intervals"):
        shown = text(f"tables/{name}.md")
        assert all(part in shown for part in ("t3, 50% level", "t3, 90% level", "each row's level"))
    assert set(pd.read_csv(FOLDER / "tables/linear.csv").Setup) == {
        "t3, level=0.5",
        "t3, level=0.9",
    }


def test_figures_against_each_swept_number(run, figures):
    grid = "setup=plane_gaussian", "setup.n=10,20,40,80", "level=0.5,0.8,0.9", "reps=3"
    assert run(*grid, "method=bb,asymptotic", "rollout.draws=20", "rollout.steps=80")[0] == 0
    assert {name for name in figures if "against" in name} == {"against_n", "against_level"}
    joint = pd.read_csv(FOLDER / "tables/joint.csv").query("method == 'bb'")
    coverage, size, _ = figures["against_n"].axes[:3]
    for ax, column in (coverage, "rate"), (size, "size"):
        # The two methods stand on either side of each value, on a logarithmic axis.
        middles = (ax.lines[0].get_xdata() * ax.lines[1].get_xdata()) ** 0.5
        assert middles == pytest.approx([10, 20, 40, 80])
        assert len(ax.collections) == 2
        assert ax.lines[0].get_ydata() == pytest.approx(joint[joint.level == 0.5][column])
    diagonal = figures["against_level"].axes[0].lines[-1]
    assert list(diagonal.get_xdata()) == list(diagonal.get_ydata()) == [0.5, 0.8, 0.9]

    colours = {(re.search("BB|Asymptotic|$", text)[0], colour)
               for figure in figures.values() for text, colour in legend(figure)}  # fmt: skip
    assert {colour for name, colour in colours if name == "Asymptotic"} == {"#777777"}
    assert {colour for name, colour in colours if name == "BB"} == {"#e69f00", "0.75"}  # rollouts
    for ax in figures["density"].axes:  # a dataset has one plain fit
        assert (
            sum(line.get_linestyle() == "--" and line.get_color() == "black" for line in ax.lines)
            == 1
        )
    assert len(figures["density"].axes) == len(figures["l1_paths"].axes) == 4


def test_only_the_png_has_a_title():
    with canvas.style():
        figure, _ = canvas.panels(["panel"], "heading", ("x", "y"))
        plot, shown = canvas.Plot("", "", figure, pd.DataFrame()), {}
        for kind in ("pdf", "png"):
            plot.as_bytes(kind)
            shown[kind] = {text.get_text() for text in figure.texts if text.get_visible()}
    assert shown == {"pdf": {"x", "y"}, "png": {"x", "y", "heading"}}


def test_a_users_setup_is_not_called_real(run, figures):
    table(500).to_csv("t.csv", index=False)
    own = "setup.path=t.csv", "setup.target=y", "setup.n=30", "method=asymptotic", "reps=2"
    assert run("experiment=marginal", "setup=csv,concrete", *own)[0] == 0
    found = pd.read_csv(FOLDER / "figures/marginal_coverage.csv").groupby("setup").group.first()
    assert found.to_dict() == {"concrete": "real, linear", "csv": "your own, linear"}


def test_any_number_of_methods_each_get_a_column_a_colour_and_a_legend_entry(run, figures):
    assert run("setup=t3", "method=asymptotic", "reps=2")[0] == 0
    titles = ["Pairs", "Pairs 2", "_mine", "truth", "=1+1", "$\\x{$", *"abcdefghijklmn"]

    def add_methods(entries):
        first = entries[0]
        for i, title in enumerate(titles):
            colour = {2: first.look.colour, 3: "no colour"}.get(i)
            look = dataclasses.replace(first.look, title=title, colour=colour, place=100 + i)
            entries.append(dataclasses.replace(first, method=f"m{i}", look=look))
        entries[1].skipped, entries[1].keys = "it does not apply", []
        for entry in entries:
            entry.shows = ["tables", "marginal_coverage"]

    report = remake(add_methods)
    assert any("method=m3 is drawn in a spare colour" in line for line in report.problems)
    found = pd.read_csv(FOLDER / "tables/linear.csv", keep_default_na=False)
    assert list(found)[2::2] == [
        f"{title} Rate".replace("=", "'=") for title in ["Asymptotic", *titles]
    ]
    assert found["Pairs Rate"][0] == "n/a" != found["Pairs 2 Rate"][0]
    names, colours = zip(*legend(figures["density_t3"])[:-2], strict=True)
    assert list(names) == ["Asymptotic", *titles[1:]] and colours[0] == "#777777"
    assert len(set(colours)) == len(names)
    assert [colour for _, colour in legend(figures["marginal_coverage"])[:-1]] == list(colours)


def test_figures_have_legends_and_spell_out_keys_and_classes(run, figures):
    grid = "setup=logistic", "method=conjugate", "rollout.tail=false,true", "reps=2"
    assert run(*grid, "rollout.draws=5", "rollout.steps=20")[0] == 0
    assert len(figures) == 5
    for figure in figures.values():
        assert legend(figure) and not re.search(r"rollout\.|F_[nN]|x1_1", words(figure))
    without, with_tail = legend(figures["density_logistic"])[:2]
    assert with_tail[0] == "Conjugate rule, with the tail" and without[1] == with_tail[1]
    lines = figures["density_logistic"].legends[0].legend_handles
    assert lines[0].get_linestyle() != lines[1].get_linestyle()
    assert "x1 (class 1)" in words(figures["density_logistic"])
    assert "x10_1 is the coefficient of x10 for class 1, against class 0" in text("report.html")
    for name in ("tables/marginal_intervals.csv", "figures/density_logistic.csv"):
        assert "x1_1" in text(name) and "class" not in text(name)


@pytest.mark.parametrize(
    ("arguments", "warned"),
    [
        ("method=bb rollout.draws=39", True),
        ("method=bb rollout.draws=40", False),
        ("method=bb rollout.draws=10 level=0.8", False),
        ("method=asymptotic rollout.draws=10", False),
    ],
)
def test_too_few_draws_for_the_level_are_warned_of(run, no_figures, arguments, warned):
    out = run("setup=t3", "rollout.steps=20", *arguments.split())[1]
    assert ("39 cannot give a 95% interval" in out) == ("Too few draws" in out) == warned
    assert ("Too few draws" in text("report.html")) == warned


@pytest.mark.parametrize(
    ("arguments", "warned"),
    [
        ("method=bb rollout.steps=39", True),
        ("method=bb rollout.steps=40", False),
        ("method=bb rollout.steps=39 rollout.tail=true", False),
        ("method=asymptotic rollout.steps=19", False),
    ],
)
def test_rollouts_that_leave_out_over_a_third_are_warned_of(run, no_figures, arguments, warned):
    out = run("setup=t3", "setup.n=20", *arguments.split())[1]
    assert ("will leave out 34%" in out) == ("Short rollouts" in text("report.html")) == warned
    assert ("Short rollouts (t3, BB)" in text("tabmgp.log")) == warned


def test_what_differs_in_some_rows_is_said_once_and_settings_are_in_order(run, no_figures):
    out = run("setup=t3", "method=bb", "rollout.steps=300,2000,50", "reps=2")[1]
    assert "100), in some rows 300 steps (paper: 2000) or 50 steps (paper: 2000)." in out
    assert "50, 300, 2000" in text("report.html")


def test_the_papers_figures_come_with_what_differs_from_the_paper(run, no_figures):
    out = run("setup=t3", "method=bb", "rollout.draws=40", "rollout.steps=50", "reps=2")[1]
    said = "BB has 40 draws (paper: 100), 50 steps (paper: 2000), 2 repetitions (paper: 100)."
    assert all(said in where for where in (out, text("tables/linear.md"), text("report.html")))

    def as_tabmgp(entries):
        entries[0].method, entries[0].model = "tabmgp", "mini"
        entries[0].keys *= 50
        entries[0].config["rollout"] |= {"draws": 100, "steps": 500}

    def as_in_the_paper(entries):
        entries[0].model, entries[0].config["rollout"]["refresh"] = "v2", 0
        entries[0].config["model"] |= {"fingerprint": "fresh", "inputs": "paper"}

    def before_those_keys(entries):
        del entries[0].config["model"]["fingerprint"], entries[0].config["model"]["inputs"]

    remake(as_tabmgp)
    assert pd.read_csv(FOLDER / "tables/joint.csv").paper_differences[0] == (
        "the model mini (paper: TabPFN v2); the fast rollout (paper: exact)"
    )
    assert "Unlike the paper" in text("report.html")
    remake(as_in_the_paper)
    assert "Unlike the paper" not in text("report.html")
    remake(before_those_keys)
    assert pd.read_csv(FOLDER / "tables/joint.csv").paper_differences[0] == (
        "model.fingerprint=shared (paper: fresh); model.inputs=installed (paper: 2.0.6's)"
    )


def test_the_overview_says_converged_and_the_csv_file_keeps_its_word(run, no_figures):
    out = run("setup=t3", "method=bb")[1]
    assert "checks passed" in out
    assert re.search(r"t3, BB +converged", text("tabmgp.log"))
    assert "fine" not in text("tables/overview.md")
    assert pd.read_csv(FOLDER / "tables/verdicts.csv").verdict[0] == "fine"


def test_a_notice_that_warns_goes_to_the_top_with_its_lines(run, no_figures):
    run("setup=t3", "method=asymptotic")
    warning = "WARNING: two columns\n- <b>one</b>\n1. two"
    report = remake(lambda entries: entries[0].notices.extend([warning, "Only a note."]))
    assert report.warnings == [warning] and report.notices[-1] == "Only a note."
    page = text("report.html")
    assert page.count(warning) == 1 and f'<p class="alert">{warning}</p>' in page
    shown = MarkdownIt("js-default").render((FOLDER / "tables/overview.md").read_text())
    assert "<p>- &lt;b&gt;one&lt;/b&gt;</p>\n<p>1. two</p>" in shown
