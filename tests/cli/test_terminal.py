"""The terminal leads with the answer, says each caveat once, and leaves the detail to the log."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from standins import BIN, ROOT, table

import tabmgp
from tabmgp.cli import report, terminal
from tabmgp.evaluation import verdict
from tabmgp.evaluation.sets import Marginals
from tabmgp.notices import Kind, Notice
from tabmgp.report import log, progress
from tabmgp.report.tables.table import Table
from tabmgp.study import compute

pytestmark = pytest.mark.usefixtures("no_figures")

SCREEN_LINES = 24
SCREEN_COLUMNS = 80
LOG = Path("out/it", log.NAME)
SWEEP = "setup=t3", "method=bb,asymptotic", "setup.n=20,30", "reps=3", "rollout.steps=60"


def on_a_terminal(command, folder):
    """Return the lines that the command's stdout and stderr leave on a narrow terminal."""
    ours, theirs = os.openpty()
    environment = os.environ | {"COLUMNS": str(SCREEN_COLUMNS), "TERM": "xterm"}
    environment["CUDA_VISIBLE_DEVICES"] = ""
    process = subprocess.Popen(command, stdout=theirs, stderr=theirs, cwd=folder, env=environment)
    os.close(theirs)
    written = b""
    try:
        while chunk := os.read(ours, 4096):
            written += chunk
    except OSError:  # this is how Linux says that the other end is closed
        pass
    os.close(ours)
    assert process.wait() == 0, written

    # A bar redraws itself by erasing its line, and at its end goes up a line to erase that.
    text = written.decode().replace("\r\n", "\n")
    text = re.sub(r"\x1b\[(\?25[hl]|[\d;]*m)", "", text).replace("\n\r\x1b[1A", "")
    return [line.rpartition("\x1b[2K")[2] for line in text.removesuffix("\n").split("\n")]


def without_digits(text):
    """Return the words of a text, in which each number has become `0`."""
    return re.sub(r"-?\d+(\.\d+)?", "0", text).split()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_the_first_command_fits_a_screen_and_is_as_the_readme_shows_it(tmp_path):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    first = re.search(r"^(?:scripts/run|tabmgp-run) (.*)", readme, re.MULTILINE)
    shown = re.search(r"```text\n(.*?)```", readme[first.end() :], re.DOTALL)[1]
    lines = on_a_terminal([BIN / "tabmgp-run", *shlex.split(first[1], comments=True)], tmp_path)

    lines = [line for line in lines if not line.startswith("Making ")]  # on a very slow machine
    assert len(lines) <= SCREEN_LINES
    assert max(map(len, lines)) <= SCREEN_COLUMNS
    assert without_digits("\n".join(lines)) == without_digits(shown)


def test_a_sweep_opens_with_its_state_and_its_comparison(run):
    status, out, _ = run(*SWEEP)
    assert status == 0
    opening, state, comparison, *_, files = out.split("\n\n")
    assert "BB and Asymptotic on t3, with setup.n=20,30 and 3 repetitions" in opening
    assert state == "The sweep is complete. Posteriors done: 12."
    assert files.splitlines()[-1].endswith("out/it/report.html")

    _, header, *rows = [re.split(r"  +", line) for line in comparison.splitlines()[:6]]
    assert header == ["setup", "method", "rate", "score", "size"]  # none is empty
    joint = pd.read_csv("out/it/tables/joint.csv").set_index(["setup.n", "method"])
    scores = pd.read_csv("out/it/tables/repetitions.csv").groupby(["setup.n", "method"]).score
    for setup, method, rate, score, size in rows:
        cell = int(setup.split()[-1]), method.lower()
        assert rate == "{rate:.2f} [{rate_low:.2f}, {rate_high:.2f}]".format(**joint.loc[cell])
        mean, error = map(float, score.split("±"))
        assert mean == pytest.approx(scores.mean()[cell], abs=0.1 * error)
        assert error == pytest.approx(scores.sem()[cell], rel=0.06)
        assert float(size) == pytest.approx(joint["size"][cell], rel=0.01)
    assert [row[1] for row in rows] == ["BB", "Asymptotic"] * 2  # rivals stand together


def test_the_log_has_all_that_was_printed_and_what_was_left_out(run, capsys):
    out = run("setup=t3", "method=bb", "reps=2", "rollout.steps=60")[1]
    logged = LOG.read_text(encoding="utf-8")
    assert set(out.splitlines()) < set(logged.splitlines())
    for detail in ("intercept", "repetition 0", "ellipsoid"):
        assert detail in logged
        assert detail not in out

    assert report.main(["out/it"]) == 0
    assert capsys.readouterr().out.lstrip().startswith("The sweep is complete.")
    assert LOG.read_text(encoding="utf-8").startswith(logged + "\n=====")


def test_a_log_that_cannot_be_written_does_not_end_the_run(run):
    LOG.mkdir(parents=True)
    assert run("setup=t3", "method=hc3")[0] == 0


def test_an_incomplete_sweep_says_so_first_and_counts_in_its_rows(run, monkeypatch):
    def failing(spec, *others, original=compute.posterior):
        if spec.rep == 1 and spec.config.method.name == "hc3":
            raise TimeoutError("planted")
        return original(spec, *others)

    monkeypatch.setattr(compute, "posterior", failing)
    status, out, _ = run("setup=t3", "method=hc3,asymptotic", "reps=3")
    assert status == 1
    assert out.split("\n\n")[1] == "The sweep is not complete. Posteriors done: 5 of 6."
    assert re.search(r"HC3 +2 of 3 +1 ", out)
    assert re.search(r"Asymptotic +3 of 3 +- ", out)
    assert out.count("TimeoutError: planted") == 1


@pytest.mark.parametrize(
    ("arguments", "is_too_few"),
    [
        ("setup=t3 method=bb", True),
        ("setup=t3 method=conjugate", True),
        ("setup=t3 method=tabmgp model=mini", True),
        ("setup=t3 method=bb level=0.5", False),
        ("setup=t3 method=hc3", False),
        ("setup=t3 method=jackknife", False),
        ("setup=csv setup.path=t.csv setup.target=y method=bb", False),
    ],
)
def test_too_few_draws_are_said_once_and_before_the_work(run, arguments, is_too_few):
    table(30).to_csv("t.csv", index=False)
    out = run(*arguments.split(), "rollout.draws=6", "rollout.steps=8")[1]
    before_the_work = out.split("\n\n")[0]
    assert before_the_work.count("Too few draws") == is_too_few
    assert out.count("Too few draws") == is_too_few
    assert ("Too few draws" in Path("out/it/tables/overview.md").read_text()) == is_too_few


def test_short_rollouts_are_said_once_by_either_command(run, capsys):
    out = run("setup=t3", "method=bb", "rollout.steps=10")[1]
    assert report.main(["out/it"]) == 0
    for said in (out, capsys.readouterr().out):
        assert len([line for line in said.splitlines() if "rollout.tail=true" in line]) == 1
        assert "passed" not in said


def test_methods_on_a_users_table_stand_side_by_side(run):
    table(30).to_csv("t.csv", index=False)
    out = run("setup=csv", "setup.path=t.csv", "setup.target=y", "method=hc3,asymptotic")[1]
    _, header, *rows = [re.split(r"  +", line) for line in out.split("\n\n")[1].splitlines()]
    assert header == ["parameter", "HC3", "Asymptotic"]
    posterior = pd.read_csv("out/it/tables/posterior.csv").set_index(["method", "parameter"])
    assert 2 * len(rows) == len(posterior)
    for parameter, *cells in rows:
        for method, cell in zip(("hc3", "asymptotic"), cells, strict=True):
            wanted = posterior.loc[method, parameter]
            shown = [float(number) for number in re.findall(r"[-\d.]+", cell)]
            ends = wanted[["median", "lower", "upper"]].tolist()
            assert shown == pytest.approx(ends, abs=0.01 * wanted.sd)


def test_progress_names_every_swept_key(run, monkeypatch):
    texts = []
    monkeypatch.setattr(
        progress._Bar, "advance", lambda _, at=None, text=None: texts.append(str(text))
    )
    run("setup=t3", "method=hc3", "setup.n=20,30")
    assert "t3, hc3, setup.n=30 (2 of 2)" in texts


def test_a_wide_table_is_printed_in_parts_with_whole_numbers(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "_width", lambda: 22)
    rows = [["名前", "1.234567", "2.345678", "3.456789"]]
    terminal.table(Table("t", "Title", ["name", "a", "b", "c"], [rows]))
    assert capsys.readouterr().out.splitlines()[2:] == [
        "name         a",
        "名前  1.234567",
        "",
        "name         b",
        "名前  2.345678",
        "",
        "name         c",
        "名前  3.456789",
    ]


def test_a_notice_is_printed_once_and_a_detail_not_at_all(capsys):
    notices = terminal.Notices()
    notices.say([Notice(Kind.WARNING, "this"), "plain", "plain", Notice(Kind.DETAIL, "hash")])
    notices.say(["WARNING: this"])  # as it is read back from a file
    assert capsys.readouterr().out.splitlines() == ["WARNING: this", "plain"]


@pytest.mark.parametrize(
    ("error", "checks", "cure"),
    [
        (0.2, {}, None),
        (0.21, {}, "rollout.draws=400"),
        (0.9, {}, "rollout.draws=400"),
        (0.9, {"full": 12}, "rollout.full=true"),
        (0.9, {"r_hat": 1.0, "ess": 500, "divergences": 0}, "method.kept"),
    ],
)
def test_a_large_monte_carlo_error_is_no_pass(error, checks, cure):
    one = np.ones(1)
    marginals = Marginals(mean=one, sd=one, lower=-one, upper=one, mc_error=error * one, median=one)
    counts = verdict.Counts(draws=100, model=100, data_only=0, extra=0, from_folds=False)
    (line,) = verdict.brief(checks | {"clash": False}, marginals, counts, ["slope"])
    assert f"about {error:.2f} sd" in line
    assert line.startswith("All checks passed") == (cure is None)
    assert cure is None or cure in line


def test_a_printed_posterior_says_once_that_the_model_is_not_tabpfn():
    with pytest.warns(tabmgp.TabMGPWarning, match="tabmgp-fetch v2"):
        fallen_back = tabmgp.posterior(table(30), "y", draws=3, steps=4)
    chosen = tabmgp.posterior(table(30), "y", draws=3, steps=4, model="mini")
    for post in (fallen_back, chosen):
        assert " ".join(str(post).split()).lower().count("not tabpfn") == 1
