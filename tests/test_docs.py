"""Every example in the README and the docs runs, and every link holds.

A block whose first line is a comment that names a file is written to that file. Examples run at a
small size, except that the commands of extending.md run on an installed wheel, as they stand but
for their repetitions.
"""

import functools
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from standins import MINI, ROOT
from test_install import install

import tabmgp
from tabmgp.cli import check, fetch, report, run, store
from tabmgp.cli.hydra import experiments
from tabmgp.data import corpus
from tabmgp.models import download
from tabmgp.report.figures import catalogue

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
ONE_GPU = ROOT / "docs/one-gpu.md"  # its commands depend on each other, so it has its own test
PLOTS = catalogue.plots
SMALL = [
    "model=mini",
    "reps=1",
    "rollout.draws=3",
    "rollout.steps=4",
    "method.kept=20",
    "cluster=none",
]


def run_small(arguments):
    if {"--help", "--cfg", "--info", "-sc"} & set(arguments):
        return run.main(arguments)
    if "experiment=corpus" in arguments:
        arguments = [*arguments, f"setup.name={min(corpus.tasks())}", "setup.n=40"]
    asked = experiments.expand(arguments)  # the command as it stands must compose
    fewer = []
    if len(asked.requests) > 4 and "--config-dir" not in arguments:  # own setups have own keys
        methods = {request.config.method.name for request in asked.requests}
        fewer = ["setup=gaussian", f"method={min(methods)}", "setup.n=30"]
    arguments = [word for word in arguments if not word.startswith(("hydra/", "hydra.launcher"))]
    return run.main([*arguments, *SMALL, *fewer])


def script(name, *arguments):
    command = [ROOT / "scripts" / name, *arguments]
    return subprocess.run(command, stdout=subprocess.DEVNULL).returncode


def execute(line, server, monkeypatch):
    """True if the line works. The long scripts are only started, and must take its arguments."""
    command, *arguments = shlex.split(line, comments=True)
    match command:
        case "tabmgp-run" | "scripts/run":
            return run_small(arguments) == 0
        case "tabmgp-check":
            return check.main([*arguments, *SMALL]) == 0
        case "tabmgp-report":
            return report.main(arguments) == 0
        case "tabmgp-store":
            return store.main(arguments) == 0
        case "tabmgp-fetch":
            for task, repository in download.REPOSITORIES.items():
                content = (MINI / f"{task}.ckpt").read_bytes()
                server.replies[f"/{repository}/resolve/main/tabpfn-v2-{task}.ckpt"] = [content]
            with monkeypatch.context() as patch:  # the server has no datasets
                patch.setattr("tabmgp.cli.entry.choices", lambda group: ["concrete", "gaussian"])
                return fetch.main(arguments) == 0
        case "pip":
            offline = "--dry-run", "--no-index", "--no-deps", "--no-build-isolation"
            pip = [sys.executable, "-m", "pip", *arguments, *offline]
            return subprocess.run(pip, cwd=ROOT, capture_output=True).returncode == 0
        case "scripts/train-mini":
            return script("train-mini", *arguments, "--steps=2", "--validation=1") == 0
        case "scripts/validate-mini" if "intervals" not in arguments:
            return script("validate-mini", *arguments, "--tasks=1", "--draws=3") == 0
        case "scripts/test" | "scripts/benchmark" | "scripts/validate-mini":
            return script(Path(command).name, *arguments, "--help") == 0
    return False


@pytest.mark.parametrize("page", sorted(set(PAGES) - {ONE_GPU}), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, server, no_figures):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs", "docs")
    small = functools.partial(tabmgp.posterior, draws=3, steps=4, model="mini")
    monkeypatch.setattr("tabmgp.api.posterior", small)
    monkeypatch.setattr("tabmgp.methods.clt.IMAGINED_ROWS", 1)  # so one y at each observed x
    monkeypatch.syspath_prepend(tmp_path)
    installed = install(tmp_path) if page.name == "extending.md" else None
    names = {}
    for language, code in re.findall(r"```(\w*)\n(.*?)```", page.read_text(), re.DOTALL):
        named = re.match(r"# ([\w./-]+\.(?:py|yaml))\n", code)
        assert language in ("python", "sh", "text") or (named and language == "yaml")
        if named or (language == "python" and "def " in code):
            path = Path(named[1] if named else "mine.py")
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a") as file:
                file.write(code)
        if language == "python":
            with monkeypatch.context() as patch:  # `sweep.plot` needs what `no_figures` removed
                patch.setattr(catalogue, "plots", PLOTS)
                exec(code, names)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if installed and line.startswith("tabmgp-"):
                    installed(*shlex.split(re.sub(r"reps=\d+", "reps=2", line), comments=True))
                else:
                    assert execute(line, server, monkeypatch), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_paper_on_one_gpu_at_toy_scale(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tabmgp.cli.check.trial.SECONDS", 0)
    text = ONE_GPU.read_text()
    lines = re.findall(r"^tabmgp-(?:check|run) (.*)", text, re.MULTILINE)
    toy = ["model=mini", "reps=2", "rollout.draws=3", "rollout.steps=4"]
    whole, part, budget, resume = [[*shlex.split(line), *toy] for line in lines]

    # The whole paper needs datasets that are not bundled, and minutes.
    assert check.main([*whole, "only.setup=[t3]", "only.method=[bb]"]) == 0
    assert check.main(part) == 0
    said = capsys.readouterr().out
    assert "With rollout=fast" in said and "concrete, tabmgp: " in said
    assert "With hours=48: all 2 repetitions fit" in said

    with monkeypatch.context() as patch:  # the report's own figures take long
        patch.setattr("tabmgp.report.figures.catalogue.plots", lambda outcomes: [])
        assert run.main([*budget, "hours=1e-9"]) == 1
        assert "Stopped at the limit" in capsys.readouterr().out
        assert run.main(resume) == 0

    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    assert set(names["sweep"].cells["setup"]) == {"gaussian", "concrete"}
    pdf = Path("coverage.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 234 " in pdf  # 3.25 inches, in points
    assert b"/Type3" not in pdf
