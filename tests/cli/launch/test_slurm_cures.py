"""What Slurm refuses comes with the key that cures it."""

import os
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from tabmgp.cli.launch import slurm, slurm_cures
from tabmgp.cli.launch.jobs import JobFolder
from tabmgp.study import compute

FAILED = "Batch job submission failed: "
POLICY = (
    f". {FAILED}Job violates accounting/QOS policy (job submit limit, user's size and/or time "
    "limits)"
)


@pytest.mark.parametrize(
    ("said", "cure"),
    [
        (f"{FAILED}Invalid job array specification", "lower cluster.max_array"),
        (f"QOSMaxSubmitJobPerUserLimit{POLICY}", "so lower shards"),
        (f"QOSMaxWallDurationPerJobLimit{POLICY}", "set cluster.timeout_min"),
        (f"QOSMaxMemoryPerJob{POLICY}", "set cluster.mem_gb"),
        (f"QOSMaxCpuPerJobLimit{POLICY}", "set cluster.cpus"),
        (f"QOSMinGRES{POLICY}", "set cluster.partition"),
        (POLICY, "lower shards, cluster.timeout_min"),
        (f"{FAILED}Requested time limit is invalid (missing or exceeds some limit)", "timeout_min"),
        (f"{FAILED}Invalid generic resource (gres) specification", "cluster.gpu_type"),
        (f"{FAILED}Invalid account or account/partition combination specified", "cluster.account"),
        (f"invalid partition specified: gpu. {FAILED}Invalid partition name specified", "`sinfo`"),
        (f"{FAILED}Invalid qos specification", "set cluster.extra.qos"),
        (
            f"Memory specification can not be satisfied. {FAILED}Requested node",
            "set cluster.mem_gb",
        ),
        (f"{FAILED}More processors requested than permitted", "set cluster.cpus"),
        (f"{FAILED}Requested node configuration is not available", "no node has all"),
        (f"{FAILED}Invalid feature specification", "cluster.extra.constraint"),
        ("sbatch: unrecognized option '--colour=red'", "cluster.extra.colour"),
        ("a site's own words", "cluster.extra.OPTION"),
    ],
)
def test_each_refusal_has_its_own_cure(said, cure):
    assert cure in slurm_cures.for_refusal(said, [])


def test_the_cure_is_the_launchers_key_where_that_overrides_ours():
    cure = slurm_cures.for_refusal(f"{FAILED}Requested time limit is invalid", ["timeout_min"])
    assert cure.startswith("set hydra.launcher.timeout_min ")


@pytest.fixture
def slurm_says(tmp_path, monkeypatch):
    """Put shell scripts in the place of sbatch and squeue."""
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "bin").mkdir()

    def write(**scripts):
        for name in ("sbatch", "squeue", "scontrol", "srun"):
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{scripts.get(name, '')}\n")
            (tmp_path / "bin" / name).chmod(0o755)

    return write


def test_a_refusal_is_one_line_and_leaves_no_job_behind(run, tmp_path, slurm_says):
    lines = ["the site greets you", f"{FAILED}Invalid job array specification"]
    slurm_says(sbatch="".join(f"echo 'sbatch: error: {line}' >&2\n" for line in lines) + "exit 1")
    status, _, err = run("setup=t3", "method=bb", "seed=1,2", "cluster=slurm")
    assert status == 2
    assert err.count("\n") == 1
    assert lines[1] in err
    assert "cluster.max_array" in err
    assert not list(tmp_path.glob("out/it/jobs/*/*.pkl"))


def test_a_job_that_slurm_ends_is_told_with_its_cure(run, slurm_says, no_figures):
    slurm_says(sbatch="echo Submitted batch job 7", squeue="echo 7 OUT_OF_MEMORY")
    status, out, _ = run("setup=t3", "method=bb", "cluster=slurm")
    assert status == 1
    assert "t3, bb: job 7 ended with work left (OUT_OF_MEMORY); raise cluster.mem_gb." in out


def test_the_other_cells_of_a_crashed_job_are_submitted_again(run, monkeypatch, no_figures):
    """In this Slurm, a job that comes to the cell t3 dies there."""

    def submit(planned, launcher, name, logs, user_settings):
        return {str(number): number for _, numbers in planned for number in numbers}

    def wait(queued, tell_early_end, deadline):
        for job, file in queued.items():
            try:
                JobFolder(file.parent, Path("out"), [])(SimpleNamespace(job=int(job)))
            except KeyboardInterrupt:
                tell_early_end(job, "FAILED")

    def posterior(spec, inputs, original=compute.posterior):
        if spec.config.setup.name == "t3":
            raise KeyboardInterrupt  # which leaves the job's files, as a crash does
        return original(spec, inputs)

    monkeypatch.setattr(slurm, "check", lambda: None)
    monkeypatch.setattr(slurm, "_submit_arrays", submit)
    monkeypatch.setattr(slurm, "wait", wait)
    monkeypatch.setattr(compute, "posterior", posterior)
    status, out, _ = run("setup=gaussian,t3,t5", "method=bb", "reps=3", "cluster=slurm")
    assert status == 1
    assert out.count("t3, bb: job 0 ended with work left (FAILED)") == 1
    joint = pd.read_csv("out/it/tables/joint.csv", index_col="setup")
    assert joint.reps.to_dict() == {"gaussian": 3, "t3": 0, "t5": 3}
