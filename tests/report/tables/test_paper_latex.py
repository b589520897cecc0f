"""The tables under tables/paper, against rows that the paper prints."""

from pathlib import Path

import pandas as pd
import pytest
from standins import ROOT, needs_datasets

from tabmgp.cli import report
from tabmgp.cli.hydra import composer
from tabmgp.report import published
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames, paper_latex
from tabmgp.study.manifest import Entry, Look

PAPER = ROOT / "tabmgp/report/paper"
pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture
def as_published(monkeypatch):
    """The tables of a sweep whose figures are the paper's own, and whose cells are in reverse."""
    joint, marginal = (pd.read_csv(PAPER / f"{name}.csv") for name in ("joint", "marginal"))
    lists, outcomes = composer.packaged("lists.yaml"), []
    for setup, method in zip(joint.setup[::-1], joint.method[::-1], strict=True):
        layouts = [name for name, methods in published.columns().items() if method in methods]
        table = "semi_synthetic" if setup in lists["semi"] else None
        task = "regression" if setup in lists["linear"] else "classification"
        config = {"level": 0.95, "setup": {"path": None}, "rollout": {"steps": 500, "tail": False}}
        look = Look(method, None, 0, layouts, table, True, False)
        entry = Entry(
            setup, method, "none", "", {}, [], config, ["k"], task, True, [0], None, [], look
        )
        outcomes.append(Outcome(entry, [None] * 100))

    def rows(frame):
        groups = frame.groupby(["setup", "method"])
        return lambda o: groups.get_group((o.entry.setup, o.entry.method)).to_dict("records")

    monkeypatch.setattr(frames, "joint_row", lambda o, of=rows(joint): of(o)[0])  # noqa: B008
    has = set(zip(marginal.setup, marginal.method, strict=True))
    of = rows(marginal.set_axis(["setup", "parameter", "method", "rate", "width"], axis=1))
    monkeypatch.setattr(
        frames, "marginal_rows", lambda o: of(o) if (o.entry.setup, o.entry.method) in has else []
    )
    return dict(paper_latex.tables(outcomes))


def body(text):
    return [line for line in text.partition("\\midrule\n")[2].splitlines() if " & " in line]


def test_the_papers_figures_give_its_tables(as_published):
    joint = ["linear", "linear_alternatives", "logistic", "logistic_alternatives", "semi_synthetic"]
    assert list(as_published) == [*joint, *(f"marginal_{k}" for k in range(1, 9)), "tally"]
    for name, row, printed in [
        ("linear", 3, r"$t_3$ 1.00 0.48 0.66 0.14 \textbf{0.97} \textbf{0.35} 0.98 0.65 0.98 1.31"),
        (
            "logistic", 13,
            r"wine \textbf{0.93} \textbf{11.04} 0.79 39.75 -- -- 0.09 12.51 0.91 26.25",
        ),
        (
            "linear_alternatives", 7,
            r"concrete 0.91 0.06 0.87 0.05 \textbf{1.00} \textbf{0.10} 1.00 0.12 0.67 0.04",
        ),
        ("marginal_7", 0, r"yeast alm\_ME2 \textbf{0.93} \textbf{3.43} 0.47 3.86 0.45 2.58"),
    ]:  # fmt: skip
        assert body(as_published[name])[row] == " & ".join(printed.split()) + r" \\"
    counts = [len(body(as_published[f"marginal_{k}"])) for k in range(1, 9)]
    assert counts == [44, 33, 44, 37, 28, 39, 28, 40]
    assert as_published["linear"].count(r"\midrule") == 3

    # The paper counts 152, 4, 100 and 37 before rounding, which makes a few ties.
    tally = [line.split()[-2] for line in body(as_published["tally"])]
    assert list(map(int, tally[:4])) == pytest.approx([152, 4, 100, 37], abs=5)
    assert tally[4:] == ["--", "293"]


@needs_datasets
def test_the_datasets_are_described_as_in_the_paper(run):
    assert run("setup=yeast,auction,t3", "method=asymptotic")[0] == 0
    sizes, terms = (
        body(Path(f"out/it/tables/paper/{name}.tex").read_text())
        for name in ("datasets", "features")
    )
    assert sizes == [
        r"auction & OpenML 44958 & 50 & 11 & 4.5 & 2043 & 0 & 5 & 2 \\",
        r"yeast & OpenML 181 & 200 & 28 & 7.1 & 1350 & 5 & 8 & 0 \\",
    ]
    assert terms[1].startswith(r"yeast & class\_protein\_localization &") and "erl, pox" in terms[1]


def test_variants_of_a_method_are_columns_and_a_caption_owns_up(run):
    run("setup=t3", "method=tabmgp,hc3", "model=mini", "rollout.draws=2,3", "rollout.steps=2")
    next(Path("out/store").rglob("*.nc")).unlink()
    report.main(["out/it"])
    text = Path("out/it/tables/paper/linear.tex").read_text()
    assert len(body(text)) == 1 and r"\shortstack{TabMGP (mini) \\ 3 draws}" in text
    (caption,) = (line for line in text.splitlines() if line.startswith(r"\caption"))
    assert "not TabPFN" in caption and "INCOMPLETE: 1 of" in caption
