"""A failure is told when it happens, costs only its own cell, and never passes for a result."""

import os
import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from standins import BIN, specs_of, stored_draws, table, with_classes
from submitit.core.job_environment import SignalHandler

import tabmgp
from tabmgp.cli.launch.jobs import JobFolder
from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import ClosedForm
from tabmgp.store.store import Store
from tabmgp.study import compute, sweep

TROUBLED = """
import os, sys
from dataclasses import dataclass
import tabmgp

class Panic(BaseException):
    pass

class Unprintable(Exception):
    def __str__(self):
        return None

@dataclass
class Troubled(tabmgp.Method):
    how: str = "sound"

    def draw(self, functional, draws, rng):
        print(f"began {self.how}", file=sys.stderr, flush=True)
        print("some output", flush=True)
        if self.how == "raises":
            raise ArithmeticError("planted")
        if self.how == "exits":
            sys.exit(0)
        if self.how == "panics":
            raise Panic("in compiled code")
        if self.how == "mumbles":
            raise Unprintable
        if self.how == "closes":
            sys.stdout.close()
        if self.how == "wanders":
            os.chdir(os.path.dirname(__file__) + "/conf")
        if self.how == "dies":
            os._exit(0)
        return functional.observed.theta + rng.normal(size=(draws, len(functional.parameters)))
"""
OWN = ["--config-dir", "conf", "setup=t3", "method=troubled"]


@pytest.fixture
def troubled(tmp_path, monkeypatch):
    """A method of a user's own, which goes wrong as `method.how` says."""
    (tmp_path / "conf/method").mkdir(parents=True)
    (tmp_path / "conf/method/troubled.yaml").write_text("_target_: troubled.Troubled\nhow: sound")
    (tmp_path / "troubled.py").write_text(TROUBLED)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("troubled", None)


def outcomes(folder):
    """Each cell's counts of repetitions that are done, failed and missing."""
    joint = pd.read_csv(folder / "tables/joint.csv", index_col="method.how")
    return {how: (row.reps, row.failed, row.missing) for how, row in joint.iterrows()}


def test_each_failure_is_told_once_and_before_the_next_cell(run, tmp_path, troubled, no_figures):
    causes = {
        "raises": "ArithmeticError: planted",
        "exits": "the code called sys.exit(0)",
        "panics": "Panic: in compiled code",
        "mumbles": "Unprintable",
    }
    harmless = ["closes", "wanders", "sound"]
    order = [*causes, *harmless]
    status, out, err = run(*OWN, f"method.how={','.join(order)}", "reps=2")

    assert status == 1
    wanted = dict.fromkeys(causes, (0, 2, 0)) | dict.fromkeys(harmless, (2, 0, 0))
    assert outcomes(tmp_path / "out/it") == wanted
    for position, (how, cause) in enumerate(causes.items()):
        line = f"t3, troubled, method.how={how}: repetition 0 failed: {cause}, at "
        assert err.index(line) < err.index(f"began {order[position + 1]}")
    assert err.count(" failed: ") == len(causes)
    assert "INCOMPLETE: 8 failed" in out


def test_a_module_that_exits_on_import_is_bad_input(run, tmp_path, troubled):
    (tmp_path / "troubled.py").write_text("import sys\nsys.exit()")
    status, _, err = run(*OWN)
    assert status == 2
    assert err.count("\n") == 1
    assert "sys.exit()" in err
    assert "troubled.py, line 2" in err


def test_the_version_is_no_failure(run):
    status, out, _ = run("--version")
    assert status == 0
    assert "Hydra" in out


def test_a_worker_that_exits_or_dies_costs_only_its_cell(tmp_path, troubled):
    cells = "method.how=dies,exits,sound"
    command = [BIN / "tabmgp-run", *OWN, cells, "name=it", "cluster=local", "cluster.workers=2"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert done.returncode == 1, done.stderr
    assert outcomes(tmp_path / "outputs/it") == {
        "dies": (0, 1, 0),
        "exits": (0, 1, 0),
        "sound": (1, 0, 0),
    }
    assert "method.how=dies: repetition 0 failed: its process died" in done.stderr
    assert "method.how=exits: repetition 0 failed: the code called sys.exit(0)" in done.stderr


@pytest.fixture
def job(tmp_path):
    """A launch's folder with one job of two repetitions, as a node of a cluster finds it."""
    shared = JobFolder(tmp_path / "jobs", tmp_path / "out", [])
    tasks = [
        sweep.Task(spec, cell="t3, bb") for spec in specs_of("setup=t3", "method=bb", "reps=2")
    ]
    shared.put(0, tasks, gpu=False)
    return shared


def test_a_job_leaves_its_note_before_its_next_task(job, monkeypatch):
    notes_at_second = []

    def first_exits(spec, *others, original=compute.posterior):
        if spec.rep == 0:
            sys.exit("gave up")
        notes_at_second.extend(job.notes())
        return original(spec, *others)

    monkeypatch.setattr(compute, "posterior", first_exits)
    job(SimpleNamespace(job=0))
    (note,) = notes_at_second
    assert note.startswith("t3, bb: repetition 0 failed: the code called sys.exit('gave up')")
    assert len(stored_draws(job.out)) == 1


def test_the_exit_of_a_requeued_job_is_no_failure(job, monkeypatch):
    handler = SignalHandler(None, None, None)
    monkeypatch.setattr(compute, "posterior", lambda *_: handler._exit())
    with pytest.raises(SystemExit):
        job(SimpleNamespace(job=0))
    assert job.file(0).exists()
    assert not list(job.out.rglob("*.json"))


def test_a_job_that_cannot_write_notes_or_its_log_goes_on(job, monkeypatch):
    def warns(spec, *others, original=compute.posterior):
        warnings.warn("mind this", tabmgp.TabMGPWarning, stacklevel=1)
        print("a line for the log", file=sys.stderr)
        return original(spec, *others)

    monkeypatch.setattr(compute, "posterior", warns)
    monkeypatch.setattr("uuid.uuid4", ids_that_block_notes(job))
    with open(os.devnull) as unwritable, monkeypatch.context() as patch:  # noqa: PTH123
        patch.setattr(sys, "stderr", unwritable)
        job(SimpleNamespace(job=0))
    assert len(stored_draws(job.out)) == 2


def ids_that_block_notes(job):
    """A stand-in for uuid4 under whose name no note can be written, since a folder is there."""
    (job.path / "same.note").mkdir()
    return lambda: SimpleNamespace(hex="same")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")  # noqa: PTH110
def test_a_full_or_closed_stream_loses_no_work(tmp_path, troubled):
    streams = "<&- >&- 2>/dev/full"
    arguments = " ".join([*OWN, "method.how=raises,sound", "name=it"])
    done = subprocess.run(["sh", "-c", f"'{BIN}/tabmgp-run' {arguments} {streams}"], cwd=tmp_path)
    assert done.returncode == 1
    assert outcomes(tmp_path / "outputs/it") == {"raises": (0, 1, 0), "sound": (1, 0, 0)}
    (failure,) = tmp_path.glob("outputs/store/failures/*/*.json")
    assert "ArithmeticError: planted" in failure.read_text()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")  # noqa: PTH110
def test_a_command_that_only_prints_fails_if_it_cannot(tmp_path):
    script = f"'{BIN}/tabmgp-run' --help >/dev/full"
    done = subprocess.run(["sh", "-c", script], capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("error: cannot write the output")
    assert done.stderr.count("\n") == 1


def test_the_progress_of_a_call_from_python_needs_no_stream(monkeypatch):
    monkeypatch.setattr("tabmgp.report.progress.QUIET_SECONDS", 0)
    monkeypatch.setattr("tabmgp.report.progress.SHORT_SECONDS", 0)
    with open(os.devnull) as unwritable, monkeypatch.context() as patch:  # noqa: PTH123
        patch.setattr(sys, "stderr", unwritable)
        posterior = tabmgp.posterior(table(), "y", method="bb", draws=10)
    assert len(posterior.draws) == 10


class NotANumber(tabmgp.Model):
    """A network whose every prediction is NaN."""

    def rule(self, data, device):
        def predict(context, queries):
            if data.classes:
                return np.full((*queries.shape, len(data.classes)), np.nan)
            nans = np.full(queries.shape, np.nan)
            return SimpleNamespace(
                ppf=lambda levels: nans,
                mean=lambda: nans,
                cdf=lambda grid: nans[..., None] + grid,
            )

        return predict


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("has_classes", [False, True])
@pytest.mark.parametrize(
    "asked",
    [
        {"method": "copula_tabpfn", "steps": 10},
        {"method": "tabmgp", "steps": 10},
        {"method": "tabmgp", "functional": "ate", "treatment": "treated"},
    ],
    ids=["copula", "rollouts", "one step"],
)
def test_a_network_of_nans_gives_no_posterior(asked, has_classes, few_splits):
    frame = table(60).assign(treated=np.arange(60) % 2)
    if has_classes:
        frame = with_classes(frame)
    with pytest.raises(tabmgp.TabMGPError, match=r"probabilities|finite"):
        tabmgp.posterior(frame, "y", model=NotANumber(), draws=6, **asked)


@pytest.mark.parametrize("part", ["theta", "covariance", "centre", "estimate"])
def test_no_method_stores_a_posterior_that_is_not_finite(tmp_path, monkeypatch, part):
    (spec,) = specs_of("setup=t3", "method=hc3")
    size = len(spec.functional().parameters)
    parts = {
        "theta": np.zeros((1, 4, size)),
        "covariance": np.eye(size),
        "centre": np.zeros(size),
        "estimate": np.zeros(size),
    }
    parts[part].flat[-1] = np.nan
    law = ClosedForm(parts["centre"], parts["covariance"])
    draws = Draws(parts["theta"], law=law, estimate=parts["estimate"])
    monkeypatch.setattr(type(spec.method), "run", lambda self, job: draws)
    assert "not finite" in sweep.run(sweep.Task(spec), Store(tmp_path, print))
    assert not stored_draws(tmp_path)
