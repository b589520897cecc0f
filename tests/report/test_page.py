"""The page opens with the answer, says each caveat once, and works in a browser."""

import dataclasses
import html
import re
from pathlib import Path
from urllib.parse import unquote, urlparse

import browser
import numpy as np
import pandas as pd
import pytest
from standins import table, with_classes

import tabmgp
from tabmgp.cli.run import main
from tabmgp.report import writing
from tabmgp.report.figures import canvas
from tabmgp.study import manifest

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
FOLDER = Path("out/it")
LONG_NAME = "a_name_without_a_place_to_break_" * 3


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """The folder of two methods on a user's table."""
    out = tmp_path_factory.mktemp("own")
    with_classes(table()).rename(columns={"mass": LONG_NAME}).to_csv(out / "t.csv", index=False)
    source = "setup=csv", f"setup.path={out}/t.csv", "setup.target=y"
    assert main([*source, "method=firth,asymptotic", f"out={out}", "name=it"]) == 0
    return out / "it"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The folder of a sweep of no number, in which BB alone has caveats and lacks a result."""
    out = tmp_path_factory.mktemp("study")
    grid = "setup=t3,gaussian", "method=bb,asymptotic", "reps=3", "rollout.draws=20"
    assert main([*grid, "rollout.steps=50", f"out={out}", "name=it"]) == 0
    sweep = manifest.read(out / "it")
    (lacking,) = [cell for cell in sweep.entries if (cell.setup, cell.method) == ("t3", "bb")]
    lacking.keys.append("0" * len(lacking.keys[0]))
    manifest.write(out / "it", sweep)
    writing.make(out / "it")
    return out / "it"


def page_of(folder):
    return (folder / "report.html").read_text()


def words(markup):
    """The text of some markup, without the marks of caveats."""
    return html.unescape(re.sub(r"<sup>.*?</sup>|<[^>]*>", "", markup))


def titles(page):
    return [words(title) for title in re.findall(r"<summary>(.*?)</summary>", page)]


def rows_under(page, title):
    """The markup of each cell of the table with that title, row by row."""
    markup = page.split(f"<summary>{title}")[1].split("</table>")[0]
    rows = re.findall(r"<tr>(.*?)</tr>", markup)
    return [re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row) for row in rows]


def marked(page, cell):
    """The text of each caveat that a cell's marks lead to."""
    anchors = re.findall(r'href="#(.*?)"', cell)
    return [words(re.search(rf'id="{to}">.*?<p.*?>(.*?)</p>', page, re.S)[1]) for to in anchors]


def test_a_users_table_opens_with_its_formula_and_the_methods_side_by_side(own):
    page = page_of(own)
    assert f"<h1>y ~ dose + {LONG_NAME} + site</h1>" in page
    first, second, *_ = titles(page)
    assert second == "Forest plot of the odds ratios"
    header, dose, *_ = rows_under(page, first)
    assert list(map(words, header)) == ["Term", "Firth", "Asymptotic"]

    estimates = pd.read_csv(own / "tables/estimates.csv")
    ratios = estimates.query("quantity == 'odds ratios' and term == 'dose'").set_index("method")
    for method, cell in zip(["firth", "asymptotic"], dose[1:], strict=True):
        summary = pd.read_csv(own / "tables/posterior.csv").query("method == @method")
        wanted = np.exp(summary[["median", "lower", "upper"]].iloc[1])
        np.testing.assert_allclose(ratios.loc[method, wanted.index].astype(float), wanted)
        assert list(map(float, re.findall(r"[\d.]+", cell))) == pytest.approx(list(wanted), 0.01)


def test_the_reference_is_shown_as_such_and_is_not_counted(run, no_figures):
    table().to_csv("t.csv", index=False)
    source = "setup=csv", "setup.path=t.csv", "setup.target=y", "setup.formula=~dose"
    assert run(*source, "method=tabmgp", "model=mini", "rollout.steps=40")[0] == 0
    page = page_of(FOLDER)
    assert "<h1>y ~ dose</h1>" in page and "By TabMGP (mini)." in page
    header, *_ = rows_under(page, titles(page)[0])
    assert list(map(words, header)) == ["Term", "TabMGP (mini)", "Data alone (reference)"]
    assert any("not TabPFN" in caveat for caveat in marked(page, header[1]))
    assert not marked(page, header[2])

    alone = tabmgp.load(FOLDER).posterior().without_model().summary().loc["dose"]
    found = pd.read_csv(FOLDER / "tables/estimates.csv").query("method == 'data alone'").iloc[1]
    assert (found.lower, found.upper) == pytest.approx((alone.lower, alone.upper))


def test_a_study_opens_with_coverage_against_size_and_then_its_scores(study):
    page = page_of(study)
    assert titles(page)[:2] == ["Coverage against size", "Coverage, size and score"]
    assert len(set(titles(page))) == len(titles(page))
    joint = pd.read_csv(study / "tables/joint.csv")
    for name in ("figures/coverage_size", "tables/scores"):
        found = pd.read_csv(study / f"{name}.csv")
        columns = ["setup", "method", "rate", "rate_low", "rate_high", "size"]
        pd.testing.assert_frame_equal(found[columns], joint[columns])
    scores = pd.read_csv(study / "tables/repetitions.csv").groupby(["setup", "method"], sort=False)
    np.testing.assert_allclose(found[["score", "score_error"]], scores.score.agg(["mean", "sem"]))

    panel = tabmgp.load(study).plot("coverage_size").axes[0]
    points = [line.get_xydata()[0] for line in panel.lines if line.get_marker() != "None"]
    np.testing.assert_allclose(points, joint.query("setup == 't3'")[["size", "rate"]])


def test_a_swept_number_opens_the_page_with_its_paired_differences(run, monkeypatch):
    monkeypatch.setattr(canvas.Plot, "as_bytes", lambda plot, kind: b"")
    grid = "setup=plane_gaussian", "setup.n=20,30", "method=hc3,asymptotic", "reps=2"
    assert run(*grid, "against=hc3")[0] == 0
    assert titles(page_of(FOLDER))[:3] == [
        "Coverage, size and score against n",
        "Paired differences against n",
        "Coverage, size and score",
    ]
    assert not (FOLDER / "figures/coverage_size.csv").exists()


def test_a_caveat_stands_once_and_only_its_cells_lead_to_it(study):
    page = page_of(study)
    for caveat in ("Unlike the paper", "Too few draws", "INCOMPLETE"):
        assert page.count(caveat) == 1
    _, *rows = rows_under(page, "Coverage, size and score")
    assert [words(row[1]) for row in rows] == ["BB", "Asymptotic"] * 2
    for caveat, is_marked in {"Too few draws": [1, 0, 1, 0], "INCOMPLETE": [1, 0, 0, 0]}.items():
        assert [caveat in " ".join(marked(page, row[1])) for row in rows] == is_marked
    for row in rows:
        assert marked(page, row[-1]) == ["Unlike the paper's figures beside them:"]


def test_a_verdict_is_a_caveat_unless_it_is_a_pass(run, no_figures):
    assert run("setup=t3", "method=bb", "rollout.steps=200", "rollout.draws=40,1000")[0] == 0
    page = page_of(FOLDER)
    *_, few, many = rows_under(page, titles(page)[0])[0]
    assert any("rough" in caveat for caveat in marked(page, few))
    assert not marked(page, many)
    assert page.count("All checks passed") == 1


def test_each_number_stands_under_its_own_heading(study):
    page = page_of(study)
    layout = rows_under(page, "Regression")
    assert {row[1] for row in layout[2:]} == {"ours", "Wilson", "paper"}
    header, *rows = rows_under(page, "What was checked")
    seconds = [float(row[header.index("Seconds")]) for row in rows]
    assert seconds == pytest.approx(list(pd.read_csv(study / "tables/joint.csv").seconds), 0.05)


def test_settings_say_whose_they_are_and_a_skipped_cell_is_no_further_method(run, no_figures):
    assert run("setup=t3", "method=bb,hc3,asymptotic", "rollout.steps=50")[0] == 0
    sweep = manifest.read(FOLDER)
    _, hc3, _ = sweep.entries
    hc3.model = "mini"
    hc3.config["rollout"]["steps"] = 500
    skipped = dataclasses.replace(hc3, setup="t4", model="none", keys=[], skipped="it cannot")
    sweep.entries.append(skipped)
    manifest.write(FOLDER, sweep)
    report = writing.make(FOLDER)
    assert report.title == "t3, t4: BB, HC3 (mini), Asymptotic"
    assert report.settings["Steps"] == "50 for BB; 500 for HC3 (mini)"
    rows = rows_under(page_of(FOLDER), '<h2 id="run">')
    steps = rows[0].index("Steps")
    assert {row[0]: row[steps] for row in rows[1:]} == {
        "BB": "50",
        "HC3 (mini)": "500",
        "Asymptotic": "",
    }


def test_every_table_and_figure_links_to_its_files(own, study):
    wanted = {"table": {"CSV", "TeX"}, "figure": {"CSV", "PDF"}}
    for folder in (own, study):
        exhibits = re.findall(
            r'<details class="(table|figure)"(.*?)</details>', page_of(folder), re.S
        )
        assert {kind for kind, _ in exhibits} == set(wanted)
        for kind, markup in exhibits:
            assert wanted[kind] <= set(re.findall(r'<a href="\w+/.*?">(.*?)</a>', markup))


def test_the_page_crops_the_heading_and_the_footnote_and_nothing_else():
    with canvas.style():
        figure, (ax,) = canvas.panels(["panel"], "long " * 30, ("x", "y"), [("a", {})], notes=["n"])
        plot = canvas.Plot("", "", figure, pd.DataFrame())
        plot.as_bytes("png")
        frame = plot.frame()
        width, height = figure.bbox.size
        heading, *_, footnote = [text.get_window_extent() for text in figure.texts]
        assert ax.get_tightbbox().y1 <= height - frame.top * width <= heading.y0 + 1e-6
        assert footnote.y1 - 1e-6 <= frame.bottom * width <= figure.legends[0].get_tightbbox().y0


@browser.needed
def test_in_a_browser_the_links_lead_somewhere_and_nothing_overflows(own, study, tmp_path):
    for shown in browser.look_at([own / "report.html", study / "report.html"], tmp_path):
        assert shown["inner_links"] and not shown["dead_ends"]
        assert shown["files"]
        assert all(Path(unquote(urlparse(link).path)).is_file() for link in shown["files"])
        assert not shown["overflowing"]
        assert shown["requests"] == 0
