"""What Slurm or Hydra refuses comes with the key or the quotes that cure it."""

import os
import shlex

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from tabmgp.cli import experiments, overrides, slurm_cures
from tabmgp.cli.command import Command
from tabmgp.errors import TabMGPError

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


def values_of(argument):
    ((key, texts),) = overrides.parse([argument], OverridesParser.create()).items()
    return [overrides.value_of(key, text, bool) for text in texts]


@pytest.mark.parametrize(
    ("argument", "meant"),
    [
        ("model.path=choice(epoch=1.ckpt,epoch=2.ckpt)", ["epoch=1.ckpt", "epoch=2.ckpt"]),
        ("setup.formula=choice(y ~ poly(x, 2), y ~ x)", ["y ~ poly(x, 2)", "y ~ x"]),
        ("setup.target=choice(größe,'a,b',$=1)", ["größe", "a,b", "$=1"]),
        ("setup.path=choice(Ann's.csv,b.csv)", ["Ann's.csv", "b.csv"]),
        ("setup.path=y=1.csv,y=2.csv", ["y=1.csv", "y=2.csv"]),
        ("method.title=naïve (ours)", ["naïve (ours)"]),
        ("functional.parameters=[α,b=1]", [["α", "b=1"]]),
        ("cluster.extra.export=A=1", ["A=1"]),
        ("cluster.extra.exclude=n1,n2", ["n1,n2"]),
        ("hydra.searchpath=[file:///a=b]", [["file:///a=b"]]),
    ],
)
def test_the_suggested_quotes_give_what_was_meant(tmp_path, monkeypatch, argument, meant):
    monkeypatch.chdir(tmp_path)
    for name in ("y=1.csv", "y=2.csv"):
        (tmp_path / name).touch()
    with pytest.raises(TabMGPError, match="quote") as refusal:
        Command([argument])
    (typed,) = shlex.split(str(refusal.value).partition(", as in ")[2])
    assert values_of(typed) == meant


def test_no_quotes_are_suggested_for_a_number():
    with pytest.raises(TabMGPError, match=r"; give a value, or values with commas$"):
        Command(["reps=2=3"])


def test_a_list_for_one_number_is_shown_as_a_sweep():
    with pytest.raises(TabMGPError, match=r"write functional\.q=0\.1,0\.9$"):
        Command(["functional.q=[0.1, 0.9]"])


def test_swept_names_stay_as_typed():
    assert values_of("setup.target=choice(01, 1.10,true,'2',a)") == ["01", "1.10", "true", "2", "a"]


def test_a_config_file_may_have_any_name(tmp_path):
    (tmp_path / "method").mkdir()
    (tmp_path / "method/naïve.yaml").write_text("_target_: tabmgp.methods.hc3.HC3")
    asked = experiments.expand(["--config-dir", str(tmp_path), "method=naïve,bb"])
    assert [request.config.method.name for request in asked.requests] == ["naïve", "bb"]
