import os
import subprocess
import time
from types import SimpleNamespace

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from standins import BIN, assert_same_draws, specs_of

from tabmgp.cli import report
from tabmgp.cli.launch import local, slurm
from tabmgp.cli.launch.jobs import JobFolder
from tabmgp.config import ClusterConfig, Config
from tabmgp.study import sweep

needs_slurm = pytest.mark.skipif(
    not os.environ.get("TABMGP_TEST_SLURM"), reason="needs Slurm: scripts/with-slurm scripts/test"
)
SWEEP = ["setup=gaussian", "method=tabmgp,bb", "model=mini", "rollout.draws=7", "rollout.steps=40"]
GATED = '''
import pathlib, time
from tabmgp.methods.conjugate import conjugate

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
OWN = """
import os, pathlib, inside
pathlib.Path(f"imported-{os.getpid()}").touch()

class Own(inside.BayesianBootstrap):
    pass
"""
GATED_RUN = ["method=custom", "method.rule=gated:rule", "rollout.draws=8", "rollout.batch=2"]


@pytest.fixture(scope="module")
def grid():
    return specs_of("method=conjugate,bb", "reps=5", "rollout.draws=7", "rollout.steps=10,20")


@given(reps=st.integers(1, 5), shards=st.integers(1, 12))
def test_shards_hold_all_the_work_once(grid, reps, shards):
    chosen = [spec for spec in grid if spec.rep < reps]
    jobs = sweep.split(chosen, shards)
    work = [(k, t.spec, d) for k, job in enumerate(jobs) for t in job for d in t.draws or range(7)]
    assert sorted((u.key, d) for _, u, d in work) == sorted(
        (u.key, d) for u in chosen for d in range(7)
    )
    assert (
        len({(k, u.address.rollouts, d) for k, u, d in work}) == 2 * reps * 7
    )  # no rollout in two jobs
    assert len(jobs) == min(shards, 7 * reps) + min(shards, reps)


def test_only_a_model_asks_for_a_gpu_and_arrays_keep_under_the_cap(checkpoints):
    chosen = specs_of(
        "method=tabmgp,bb", "reps=5", "model=file", f"model.path={checkpoints['regressor']}"
    )
    cluster = ClusterConfig("slurm", partition="cpu", gpu_partition="big", max_array=3)
    arrays = [
        (a["gres"], a["partition"], len(n))
        for a, n in slurm.arrays(
            slurm.split(chosen, Config(cluster=cluster, shards=5)), cluster, {}
        )
    ]
    assert arrays == [("gpu:1", "big", 3), ("gpu:1", "big", 2), (None, "cpu", 3), (None, "cpu", 2)]


def test_no_more_workers_run_a_model_than_fit_on_the_gpu(monkeypatch):
    jobs = sweep.split(specs_of(*SWEEP, "reps=3"), 3)
    for fit, workers in [(2, 2), (3, 5), (None, 5)]:  # three of the six jobs run a model
        monkeypatch.setattr("tabmgp.models.devices.processes_that_fit", lambda _, n=fit: n)
        assert local.worker_count(jobs, 5) == workers


def test_a_gpu_that_lies_idle_is_said_once(run, monkeypatch, no_figures):
    if torch_has_a_gpu():
        pytest.skip("needs a machine without a GPU")
    monkeypatch.setenv("SLURM_JOB_GPUS", "0")
    assert run(*SWEEP, "reps=2")[1].count("\nWARNING: This job has a GPU, but") == 1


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


@pytest.mark.parametrize(
    "launcher",
    [
        "hydra/launcher=joblib hydra.launcher.n_jobs=2",
        "hydra/launcher=submitit_local hydra.launcher.timeout_min=5",
        pytest.param("cluster=slurm hydra.launcher.comment=mine", marks=needs_slurm),
    ],
)
def test_jobs_find_the_modules_of_a_config_folder(tmp_path, launcher):
    folder = tmp_path / "elsewhere/conf"
    (folder / "method").mkdir(parents=True)
    (folder / "method/own.yaml").write_text("_target_: beside.Own")
    (folder / "inside.py").write_text("from tabmgp.methods.bootstrap import BayesianBootstrap")
    (folder.parent / "beside.py").write_text(OWN)
    process = start(tmp_path, "--config-dir", folder, "method=own", "seed=1,2", *launcher.split())
    ended(process)
    assert list(pd.read_csv(tmp_path / "outputs/it/tables/joint.csv").status) == ["complete"] * 2
    assert len(list(tmp_path.glob("imported-*"))) > 1  # by other processes than the command's
    assert not list(tmp_path.glob("outputs/it/jobs/*/?.pkl"))


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a shell script in the place of one of Slurm's commands."""
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "bin").mkdir()

    def write(name, text):
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    return write


def test_what_sbatch_is_asked(run, tmp_path, stand_in, monkeypatch, no_figures):
    stand_in("sbatch", 'cat "$1" >> asked; echo ===== >> asked; echo Submitted batch job $$')
    for name in ("squeue", "scontrol", "srun"):
        stand_in(name, "")
    stand_in("sacct", "touch polled")
    monkeypatch.setattr(slurm, "SILENCE_SECONDS", 0)
    keys = "gpus=2", "gpu_type=a100", "gpu_extra.qos=gpu", "extra.qos=long"
    status, out, _ = run(
        *SWEEP,
        "cluster=slurm",
        *(f"cluster.{key}" for key in keys),
        "hydra.launcher.timeout_min=60",
    )
    model, bootstrap, _ = (tmp_path / "asked").read_text().split("=====")
    for line in ("--gres=gpu:a100:2", "--qos=gpu", "--cpus-per-task=4", "--time=60"):
        assert f"#SBATCH {line}\n" in model
    assert (
        "--qos=long" in bootstrap and "gres" not in bootstrap and "wckey" not in model + bootstrap
    )
    stand_in("srun", 'echo "$SRUN_CPUS_PER_TASK"')
    inside = os.environ | {"SLURM_CPUS_PER_TASK": "4"}
    assert subprocess.check_output(["bash", "-c", model], env=inside, text=True) == "4\n"

    assert not (tmp_path / "polled").exists()

    # squeue said nothing, so the jobs may yet run.
    assert status == 1 and "Their files stay" in out
    (folder,) = tmp_path.glob("out/it/jobs/*")
    shared = JobFolder(folder, tmp_path / "out", [])
    for number in (1, 0):
        assert not shared.notes()
        shared(SimpleNamespace(job=number))
    assert report.main(["out/it"]) == 0
    assert list(pd.read_csv("out/it/tables/joint.csv").status) == ["complete"] * 2
    if not torch_has_a_gpu():
        (note,) = shared.notes()
        assert note.startswith("WARNING: A job that asked for a GPU runs on the CPU")


def torch_has_a_gpu():
    from tabmgp.models import devices

    return devices.choose("auto")[0].type != "cpu"


@pytest.mark.parametrize(
    ("squeue", "scontrol", "is_over"),
    [
        ("", "", False),
        ("echo 7_0 COMPLETED", "", False),
        ("echo Socket timed out >&2; exit 1", "echo Unable to contact >&2; exit 1", False),
        ("", "echo JobId=7 JobState=PENDING", False),
        ("echo 7_0 CANCELLED; echo 7_1 PENDING", "", False),
        ("echo 7_0 CANCELLED; echo 7_1 FAILED", "", True),
        ("", "echo Invalid job id specified >&2; exit 1", True),
    ],
)
def test_only_slurms_word_ends_a_job(tmp_path, stand_in, monkeypatch, squeue, scontrol, is_over):
    stand_in("squeue", squeue)
    stand_in("scontrol", scontrol)
    queued, pauses = {job: tmp_path / job for job in ("7_0", "7_1")}, []
    for file in queued.values():
        file.touch()

    def sleep(seconds):
        pauses.append(seconds)
        for file in queued.values() if len(pauses) == 3 else ():
            file.unlink()  # as a job does when it is through

    monkeypatch.setattr(slurm, "time", SimpleNamespace(sleep=sleep))
    slurm.wait(queued)
    assert len(pauses) == (0 if is_over else 3)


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
    before = {
        path: path.stat().st_mtime_ns for path in tmp_path.glob("out/store/rollouts/*/*/*.npz")
    }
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
def test_a_sweep_may_be_submitted_from_inside_an_allocation(tmp_path):
    """A job that inherits the outer one's memory per CPU, beside its own per node, dies at once."""
    outer = ["salloc", "--ntasks=1", "--mem-per-cpu=1G"]
    sweep = ["method=bb", "reps=2", "shards=2", "name=it", "cluster=slurm", "cluster.mem_gb=1"]
    done = subprocess.run(
        [*outer, BIN / "tabmgp-run", *sweep], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert list(pd.read_csv(tmp_path / "outputs/it/tables/joint.csv").reps) == [2]


@needs_slurm
def test_a_refusal_by_slurm_is_one_line(tmp_path):
    output = ended(
        start(tmp_path, "method=bb", "cluster=slurm", "cluster.partition=none"), status=2
    )
    assert "Slurm refused the jobs" in output and "partition" in output
