"""What is said of rollouts without a tail, before the work and in the report."""

import re
from pathlib import Path

import pandas as pd
import pytest
from standins import table

import tabmgp
from tabmgp.cli import check

pytestmark = pytest.mark.usefixtures("no_figures")

SMALL = "setup=gaussian", "setup.dimension=2", "rollout.draws=40"
BEFORE = "Without a tail, method="
MIXED = "Cells with and without a tail are compared"


def one_line(text):
    return " ".join(text.split())


def written(name):
    return Path("out/it", name).read_text()


@pytest.mark.parametrize(
    ("arguments", "is_short"),
    [
        ("rollout.tail=false rollout.steps=199", True),
        ("rollout.tail=false rollout.steps=200", False),
        ("rollout.steps=199", False),
    ],
)
def test_short_rollouts_are_announced_and_not_called_converged(run, arguments, is_short):
    _, out, _ = run(*SMALL, "setup.n=100", "method=bb", *arguments.split())
    before_the_work, _, report = out.partition("\n\n")
    assert (f"{BEFORE}bb will leave out 33%" in before_the_work) == is_short
    assert ("checks passed" in report) != is_short
    assert ("BB short rollouts" in one_line(written("tabmgp.log"))) == is_short
    assert ("converged" in written("tables/overview.md")) != is_short
    verdicts = pd.read_csv("out/it/tables/verdicts.csv").verdict
    assert verdicts.tolist() == ["short rollouts" if is_short else "fine"]


def test_the_check_and_python_announce_them_too(tmp_path, capsys):
    short = "method=bb", "rollout.steps=10", f"out={tmp_path}"
    assert check.main([*SMALL, *short]) == 0
    assert f"{BEFORE}bb will leave out 67%" in one_line(capsys.readouterr().out)
    with pytest.warns(tabmgp.TabMGPWarning, match=f"{BEFORE}bb will leave out 75%"):
        tabmgp.posterior(table(30), "y", method="bb", steps=10, tail=False)


def test_a_method_that_has_no_tail_is_not_told_to_add_one(run):
    _, out, _ = run(*SMALL, "setup.n=12", "method=bb,copula", "rollout.steps=6")
    assert "Raise rollout.steps to 24 or more, since this method has no tail" in one_line(out)
    overview = one_line(written("tables/overview.md"))
    assert "Copula | short rollouts" in overview
    assert "No tail: Copula." in overview


def test_every_table_that_mixes_tails_says_so(run):
    run(*SMALL, "setup.n=20,30", "method=bb,hc3", "against=hc3")
    papers_tables = list(Path("out/it/tables/paper").glob("*linear*.tex"))
    assert papers_tables
    for path in papers_tables:
        assert re.search(rf"\\caption.*{MIXED}", path.read_text())
    for name in ("tables/overview.md", "tables/paired.tex", "report.html"):
        assert MIXED in written(name)
    assert "No tail: gaussian, n = 20." in written("tables/overview.md")


@pytest.mark.parametrize(
    "arguments", ["setup.n=30,40 method=bb,hc3", "method=bb rollout.tail=false,true"]
)
def test_nothing_is_said_where_the_cells_are_alike_or_their_names_say_it(run, arguments):
    assert run(*SMALL, *arguments.split())[0] == 0
    assert MIXED not in written("report.html")
