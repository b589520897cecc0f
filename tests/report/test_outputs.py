import csv
import html
import re
import shutil
import subprocess
from pathlib import Path

import browser
import pandas as pd
import phrases
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from standins import table

from tabmgp import choices, methods
from tabmgp.cli import report
from tabmgp.cli.run import main
from tabmgp.config import MethodConfig
from tabmgp.report.tables import markup
from tabmgp.study import compute

NAMES = ["<b>&x", "a_b%", "$5", "=1+1", "$\\oops{$ | *é* 中 θ"]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A sweep on a table whose names would be markup anywhere."""
    out = tmp_path_factory.mktemp("hostile")
    frame = pd.DataFrame({name: table(99, seed).dose for seed, name in enumerate(NAMES)})
    frame.assign(**{"<script>y": table(99, 9).y}).to_csv(out / "t.csv", index=False)
    source = "setup=csv", f"setup.path={out}/t.csv", "setup.target=<script>y", "setup.n=40"
    assert main([*source, "method=bb,asymptotic", "reps=3", f"out={out}", "name=it"]) == 0
    return out / "it"


def test_no_cell_of_a_csv_is_a_formula(hostile):
    for path in hostile.rglob("*.csv"):
        cells = {cell for row in csv.reader(path.read_text().splitlines()) for cell in row}
        assert not any(cell.startswith(("=", "+", "@")) for cell in cells), path
    names = set(pd.read_csv(hostile / "tables/posterior.csv").parameter)
    assert names == {"intercept", "'=1+1", *NAMES} - {"=1+1"}


@given(st.text("ab1 _*`[]()<>&|\\~$#!;", min_size=1).filter(str.strip))
def test_markdown_keeps_any_name_as_text(name):
    source = f"| h |\n| --- |\n| {markup.markdown_text(name)} |"
    (cell,) = re.findall("<td>(.*)</td>", MarkdownIt("js-default").render(source))
    assert "<" not in cell and html.unescape(cell) == " ".join(name.split())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex with booktabs")
def test_the_latex_tables_compile(hostile, tmp_path):
    tables = [path.read_text() for path in hostile.glob("tables/**/*.tex")]
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "all.tex").write_text("\n".join([start, *tables, r"\end{document}"]))
    done = subprocess.run(["pdflatex", "-halt-on-error", "all"], cwd=tmp_path, capture_output=True)
    assert len(tables) == 10 and done.returncode == 0, done.stdout[-800:]
    assert all(
        text in "".join(tables) for text in (r"\textless{}b\textgreater{}\&x", r"a\_b\%", r"\$5")
    )


def test_the_page_stands_alone_and_says_what_was_run(hostile):
    page = (hostile / "report.html").read_text()
    assert all(source.startswith("data:") for source in re.findall(r'src="([^"]*)', page))
    for link in re.findall(r'href="([^"]*)', page):
        assert link.startswith(("data:", "#")) or (hostile / link).is_file()
    for words in (
        "tabmgp-run setup=csv",
        "tabpfn 9.2.0",
        "Seed",
        "Wilson",
        f"{phrases.ANOTHER_SEED} would move",
        "Nothing is missing",
    ):
        assert words in page


@browser.needed
def test_the_page_in_a_browser(hostile, tmp_path):
    for shown in browser.look_at([hostile / "report.html"], tmp_path):
        assert shown["markup"] == shown["requests"] == 0
        assert shown["images"] == len(list(hostile.glob("figures/*.png")))
        assert all(name in shown["text"] for name in NAMES)
        assert not shown["overflowing"]


def test_the_report_is_remade_from_the_store_alone(hostile, monkeypatch):
    before = {path: path.read_bytes() for path in hostile.glob("tables/**/*.*")}
    shutil.rmtree(hostile / "tables")
    (hostile.parent / "t.csv").unlink()
    monkeypatch.delattr(compute, "posterior")
    assert report.main([str(hostile)]) == 0
    assert {path: path.read_bytes() for path in hostile.glob("tables/**/*.*")} == before


def test_the_papers_layout_with_its_bold_rule(run, no_figures):
    run("setup=gaussian", "method=asymptotic,bb", "reps=20")
    bb, normal = pd.read_csv("out/it/tables/joint.csv")[::-1].itertuples()
    lines = Path("out/it/tables/linear.md").read_text().splitlines()
    assert lines[2] == "| Setup |  | BB Rate | BB Size | Asymptotic Rate | Asymptotic Size |"
    assert lines[4].startswith(f"| gaussian | ours | {bb.rate:.2f} | {bb.size:#.3g} |")
    assert lines[4].endswith(f"| **1.00** | **{normal.size:.2f}** |")
    assert (
        lines[5].endswith("| 0.84-1.00 |  |")
        and lines[6] == "|  | paper | 0.55 | 0.09 | 1.00 | 1.31 |"
    )
    assert lines[7].startswith("|  | runs | 20/0/0 |")


def test_an_earlier_reports_files_go_and_a_users_stay(run, no_figures):
    run("setup=logistic", "method=asymptotic")
    Path("out/it/tables/mine.md").touch()
    run("setup=gaussian", "method=asymptotic")
    assert Path("out/it/tables/mine.md").exists() and not list(Path().rglob("logistic.*"))


@pytest.mark.parametrize(
    ("arguments", "figures"),
    [
        ("experiment=l1 setup=t3,gmm0 reps=2", ["l1_paths", "l1_means", "l1_repetitions"]),
        ("experiment=long_rollouts setup=gmm0", ["long_rollouts"]),
        ("experiment=sensitivity setup=gmm0 reps=2", ["sensitivity"]),
        ("experiment=concentration rollout.steps=50", ["concentration"]),
        ("experiment=acid", ["acid"]),
        ("experiment=densities setup=t3", ["density_t3"]),
        ("experiment=marginal setup=t3,t4,t5,concrete reps=2", ["marginal_coverage", "density"]),
    ],
)
def test_each_figure_has_an_experiment_and_its_numbers(run, arguments, figures):
    assert run(*arguments.split(), "method=conjugate", "rollout=fast", "rollout.draws=10")[0] == 0
    for name in figures:
        png, pdf, numbers = (
            Path(f"out/it/figures/{name}.{kind}") for kind in ("png", "pdf", "csv")
        )
        assert png.read_bytes().startswith(b"\x89PNG") and pdf.read_bytes().startswith(b"%PDF")
        assert set(pd.read_csv(numbers).method) == {"conjugate"}
    if "sensitivity" in figures:  # five lengths, from one batch for each repetition
        assert (
            len(list(Path("out/store/rollouts").rglob("*.npz"))) == 2
            and len(list(Path("out").rglob("*.nc"))) == 10
        )


def test_the_default_refresh_passes_the_fidelity_check_and_a_crude_one_fails(run, no_figures):
    grid = "rollout.refresh=0,0.05,1", "rollout.restore=false", "rollout.steps=200"
    assert run("experiment=fidelity", "setup=concrete", "method=conjugate", *grid)[0] == 0
    found = pd.read_csv("out/it/tables/fidelity.csv")
    assert found.within.tolist() == [True, False]
    assert list(found)[-4:] == ["within", "speed_up", "width_ratio", "width_ratio_error"]


def test_each_method_has_a_colour_of_its_own():
    names = choices.packaged("method")
    assert len({methods.build(MethodConfig(name)).colour for name in names}) == len(names)
