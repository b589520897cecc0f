"""A sweep that is cut leaves a whole table, and the same command completes it.

No test here is timed: the clock is the count of what the store holds.
"""

import importlib
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from standins import BIN, assert_same_draws, specs_of, stored_draws

from tabmgp.cli import report
from tabmgp.cli.launch import slurm
from tabmgp.cli.launch.jobs import JobFolder
from tabmgp.store.store import Store
from tabmgp.study import compute, deadline, sweep

SIX_CELLS = "setup=gaussian,t3,t5", "setup.n=20", "setup.dimension=2", "method=bb,conjugate"
REPS = 5
SWEEP = *SIX_CELLS, f"reps={REPS}", "rollout.draws=6", "rollout.steps=10", "rollout.batch=2"
CUT = 14  # posteriors: two repetitions, and a part of the third

# Every Python process imports this first, and so do a command's workers.
IN_EVERY_PROCESS = f"""
import os, pathlib, signal, sys

def stored():
    return len(list(pathlib.Path("out").glob("store/posteriors/*/*.nc")))

def posterior(*arguments):
    if stored() >= {CUT}:
        os.kill(os.getpid(), signal.SIGKILL)
    return original(*arguments)

if "resource_tracker" not in str(sys.orig_argv):  # it does no work, and would be slow to start
    from tabmgp.study import compute, deadline

    original = compute.posterior
    if os.environ["CUT_BY"] == "kill":
        compute.posterior = posterior
    else:
        deadline.now = lambda: stored() * 3600
    if "tabmgp-run" in str(sys.orig_argv):
        from tabmgp.report.figures import catalogue

        catalogue.plots = lambda outcomes: []
"""


def an_hour_for_each(monkeypatch, pattern):
    """Let an hour pass with each file of that pattern that the store gains."""
    monkeypatch.setattr(deadline, "now", lambda: len(list(Path("out").glob(pattern))) * 3600)


def repetitions():
    return list(pd.read_csv("out/it/tables/joint.csv").reps)


@pytest.fixture(scope="module")
def uncut(tmp_path_factory):
    """A store whose posteriors were made one cell after another."""
    out = tmp_path_factory.mktemp("uncut")
    for spec in specs_of(*SWEEP):
        assert sweep.run(sweep.Task(spec), Store(out, print)) is None
    return out


def test_hours_cut_a_sweep_and_the_same_command_goes_on(run, monkeypatch, no_figures, uncut):
    an_hour_for_each(monkeypatch, "store/posteriors/*/*.nc")
    command = *SWEEP, f"hours={CUT - 0.5}"
    status, out, _ = run(*command)
    assert status == 1
    assert "Stopped at the limit of hours=13.5" in out
    assert "0 failed and 16 missing" in out
    assert sorted(repetitions()) == [2, 2, 2, 2, 3, 3]

    assert run(*command)[0] == 1
    assert sorted(repetitions()) == [4, 4, 5, 5, 5, 5]
    status, out, _ = run(*command)
    assert status == 0
    assert "Stopped" not in out
    assert_same_draws("out", uncut)


def test_hours_stop_inside_a_posterior_and_keep_its_batches(run, monkeypatch, no_figures, uncut):
    batches = "store/rollouts/*/*/*.npz"
    an_hour_for_each(monkeypatch, batches)
    one_posterior = *SWEEP, "setup=t3", "method=conjugate", "reps=1"
    status, out, _ = run(*one_posterior, "hours=1.5")
    kept = {path: path.stat().st_mtime_ns for path in Path("out").glob(batches)}
    assert status == 1
    assert "0 failed and 1 missing" in out
    assert len(kept) == 2

    assert run(*one_posterior, "hours=1.5")[0] == 0
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    ((key, draws),) = stored_draws("out").items()
    assert draws == pytest.approx(stored_draws(uncut)[key], abs=1e-9)


def test_work_that_never_looks_at_the_clock_is_interrupted(run, monkeypatch, no_figures):
    clock = SimpleNamespace(seconds=0)

    def endless(*arguments):
        seconds_to_alarm, _ = signal.getitimer(signal.ITIMER_REAL)
        assert 0 < seconds_to_alarm <= 3600 + deadline.GRACE_SECONDS
        clock.seconds = 3600
        signal.raise_signal(signal.SIGALRM)
        raise AssertionError("it was not stopped")

    monkeypatch.setattr(deadline, "now", lambda: clock.seconds)
    monkeypatch.setattr(compute, "posterior", endless)
    status, out, _ = run("setup=t3", "method=bb", "reps=2", "hours=1")
    assert status == 1
    assert "0 failed and 2 missing" in out
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)


def test_an_import_is_never_interrupted(tmp_path, monkeypatch):
    (tmp_path / "rings.py").write_text("import signal\nsignal.raise_signal(signal.SIGALRM)")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(TimeoutError), deadline.enforced(deadline.Deadline(0), TimeoutError):
        importlib.import_module("rings")
        signal.raise_signal(signal.SIGALRM)
    assert sys.modules.pop("rings", None)


def test_ctrl_c_leaves_a_whole_table(run, monkeypatch, no_figures, uncut):
    def posterior(*arguments, original=compute.posterior):
        if len(list(Path("out").glob("store/posteriors/*/*.nc"))) == CUT:
            raise KeyboardInterrupt
        return original(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(compute, "posterior", posterior)
        assert run(*SWEEP)[0] == 128 + signal.SIGINT
    report.main(["out/it"])
    assert sorted(repetitions()) == [2, 2, 2, 2, 3, 3]
    assert run(*SWEEP)[0] == 0
    assert_same_draws("out", uncut)


@pytest.mark.parametrize(
    ("cut_by", "workers", "status"), [("kill", 1, -signal.SIGKILL), ("hours", 2, 1)]
)
def test_processes_that_are_cut_leave_a_whole_table(
    run, tmp_path, no_figures, uncut, cut_by, workers, status
):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(IN_EVERY_PROCESS)
    path = os.pathsep.join([str(tmp_path / "site"), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": path, "CUT_BY": cut_by}
    arguments = [*SWEEP, "out=out", "name=it", "cluster=local", f"cluster.workers={workers}"]
    if cut_by == "hours":
        arguments.append(f"hours={CUT}")
    done = subprocess.run(
        [BIN / "tabmgp-run", *arguments],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == status, done.stdout + done.stderr

    report.main(["out/it"])
    counts = repetitions()
    assert CUT <= sum(counts) < CUT + workers
    assert max(counts) - min(counts) <= workers
    assert run(*SWEEP)[0] == 0
    assert_same_draws("out", uncut)


@pytest.mark.parametrize("shards", [1, 2, 5])
def test_jobs_that_run_in_their_order_keep_the_cells_level(shards):
    jobs = sweep.split(specs_of(*SWEEP), shards)
    assert len(jobs) == 6 * shards
    order = [task.spec.rep for job in jobs for task in job]
    assert order == sorted(list(range(REPS)) * 6)


def test_a_job_stops_at_the_deadline_and_a_late_one_does_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    an_hour_for_each(monkeypatch, "store/posteriors/*/*.nc")
    shared = JobFolder(tmp_path / "jobs", tmp_path / "out", [], deadline=deadline.after(2))
    for number, shard in enumerate(sweep.split(specs_of(*SWEEP), 1)[:2]):
        shared.put(number, shard, gpu=False)
        shared(SimpleNamespace(job=number))
        assert not shared.file(number).exists()
    assert len(stored_draws("out")) == 2
    assert not shared.notes()


def test_slurms_queued_jobs_are_withdrawn_at_the_deadline(tmp_path, monkeypatch):
    queued = {job: tmp_path / job for job in ("7_0", "7_1")}
    for file in queued.values():
        file.touch()
    pauses = []
    cancelled = []

    def ask(command, *arguments):
        if command == "scancel":
            cancelled.append((len(pauses), arguments))
        return "7_0 RUNNING\n7_1 PENDING"

    def sleep(seconds):
        pauses.append(seconds)
        assert len(pauses) <= 3
        if len(pauses) == 3:
            queued["7_0"].unlink()  # the running job has stopped by itself

    monkeypatch.setattr(slurm, "_ask", ask)
    monkeypatch.setattr(slurm, "time", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(deadline, "now", lambda: len(pauses) * 3600)
    slurm.wait(queued, lambda job, state: pytest.fail(job), deadline.after(2))
    assert cancelled == [(2, ("7_1",))]
    assert len(pauses) == 3
    assert not queued["7_1"].exists()


def test_a_failure_that_many_jobs_meet_is_told_once(tmp_path, monkeypatch):
    monkeypatch.setattr(compute, "posterior", lambda *_: 1 / 0)
    shared = JobFolder(tmp_path / "jobs", tmp_path / "out", [])
    for number, spec in enumerate(specs_of("setup=t3", "method=bb", "reps=3")):
        shared.put(number, [sweep.Task(spec, cell="t3, bb")], gpu=False)
        shared(SimpleNamespace(job=number))
    assert len(shared.notes()) == 1
    assert len(list(tmp_path.glob("out/store/failures/*/*.json"))) == 3


@pytest.mark.parametrize("hours", ["0", "-1", "inf", "nan", "soon", "1,2"])
def test_hours_are_one_positive_number(run, hours):
    status, _, err = run("method=bb", f"hours={hours}")
    assert status == 2
    assert "hours" in err
    assert err.count("\n") == 1
