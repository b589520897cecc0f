import os
import subprocess
import time

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from standins import BIN, assert_same_draws

from tabmgp.cli import experiments, overrides, slurm
from tabmgp.config import ClusterConfig
from tabmgp.study import sweep
from tabmgp.study.plan import plan

needs_slurm = pytest.mark.skipif(
    not os.environ.get("TABMGP_TEST_SLURM"), reason="needs Slurm: scripts/with-slurm scripts/test"
)
SWEEP = ["setup=gaussian", "method=tabmgp,bb", "model=mini", "rollout.draws=7", "rollout.steps=40"]
GATED = '''
import pathlib, time
from tabmgp.rules.conjugate import conjugate

def rule(context, queries):
    """After two batches, wait until the test opens the gate."""
    here = pathlib.Path(__file__).parent
    for _ in range(1200):
        if (here / "open").exists() or len(list(here.glob("out/store/rollouts/*/*/*.npz"))) < 2:
            break
        (here / "waiting").touch()
        time.sleep(0.1)
    return conjugate(context.data)(context, queries)
'''
GATED_RUN = ["method=custom", "method.rule=gated:rule", "rollout.draws=8", "rollout.batch=2"]


def units(*arguments):
    with overrides.session():
        return [
            u for cell in plan(experiments.expand(list(arguments)).requests) for u in cell.units
        ]


@pytest.fixture(scope="module")
def grid():
    return units("method=conjugate,bb", "reps=5", "rollout.draws=7", "rollout.steps=10,20")


@given(reps=st.integers(1, 5), shards=st.integers(1, 12))
def test_shards_hold_all_the_work_once(grid, reps, shards):
    chosen = [unit for unit in grid if unit.rep < reps]
    jobs = sweep.jobs(chosen, shards)
    work = [(k, t.unit, d) for k, job in enumerate(jobs) for t in job for d in t.draws or range(7)]
    assert sorted((u.key, d) for _, u, d in work) == sorted(
        (u.key, d) for u in chosen for d in range(7)
    )
    assert (
        len({(k, u.rollouts_key, d) for k, u, d in work}) == 2 * reps * 7
    )  # no rollout in two jobs
    assert len(jobs) == min(shards, 7 * reps) + min(shards, reps)


def test_only_a_model_asks_for_a_gpu_and_arrays_keep_under_the_cap(checkpoints):
    chosen = units(
        "method=tabmgp,bb", "reps=5", "model=file", f"model.path={checkpoints['regressor']}"
    )
    cluster = ClusterConfig("slurm", partition="cpu", gpu_partition="big", max_array=3)
    arrays = [
        (a["gres"], a["partition"], len(n)) for a, n in slurm.arrays(sweep.jobs(chosen, 5), cluster)
    ]
    assert arrays == [("gpu:1", "big", 3), ("gpu:1", "big", 2), (None, "cpu", 3), (None, "cpu", 2)]


def start(folder, *arguments):
    command = [BIN / "tabmgp-run", "name=it", *arguments]
    return subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def ended(process, status=0):
    output = process.communicate(timeout=400)[0]
    assert process.returncode == status and "Traceback" not in output, output
    return output


@pytest.mark.parametrize("cluster", ["local", pytest.param("slurm", marks=needs_slurm)])
def test_a_sharded_sweep_gives_the_serial_draws(run, tmp_path, no_figures, cluster):
    out = "out=with spaces, é"
    ended(start(tmp_path, *SWEEP, out, f"cluster={cluster}", "shards=2", "cluster.max_array=2"))
    run(*SWEEP)
    assert_same_draws(tmp_path / out[4:], tmp_path / "out")
    assert len(list((tmp_path / out[4:]).glob("store/rollouts/*/*/*.npz"))) == 2


def halfway(folder):
    """A Slurm run that waits after two of its four batches, and its job's id."""
    (folder / "gated.py").write_text(GATED)
    process = start(folder, *GATED_RUN, "out=out", "cluster=slurm", "cluster.partition=main")
    while not (folder / "waiting").exists():
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.1)
    (script,) = folder.glob("out/it/jobs/*/*/*_submitted.pkl")
    return process, script.name.removesuffix("_submitted.pkl")


def state(job):
    return subprocess.check_output(
        ["squeue", "-h", "-j", job, "-t", "all", "-o", "%T"], text=True
    ).strip()


@needs_slurm
@pytest.mark.parametrize(
    "how", ["scontrol requeue", "scancel --signal USR2"]
)  # pre-empted; out of time
def test_a_requeued_job_resumes(tmp_path, how):
    process, job = halfway(tmp_path)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/store/**/*.npz")}
    subprocess.run([*how.split(), job], check=True)
    assert any(state(job) == "PENDING" or time.sleep(0.1) for _ in range(600))
    (tmp_path / "open").touch()
    ended(process)
    assert len(before) == 2 and all(path.stat().st_mtime_ns == at for path, at in before.items())
    ended(start(tmp_path, *GATED_RUN, "out=serial"))
    assert_same_draws(tmp_path / "out", tmp_path / "serial")


@needs_slurm
def test_a_cancelled_job_is_reported_as_missing(tmp_path):
    process, job = halfway(tmp_path)
    subprocess.run(["scancel", job], check=True)
    assert "0 failed and 1 missing. To finish, run: tabmgp-run" in ended(process, status=1)
    assert pd.read_csv(tmp_path / "out/it/tables/joint.csv").missing.tolist() == [1]


@needs_slurm
def test_a_refusal_by_slurm_is_one_line(tmp_path):
    output = ended(
        start(tmp_path, "method=bb", "cluster=slurm", "cluster.partition=none"), status=2
    )
    assert "Slurm refused the jobs" in output and "partition" in output
