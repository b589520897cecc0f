"""tabmgp-check, on a clock that counts the rows that go through the model."""

import hashlib
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from tabmgp.cli import check
from tabmgp.cli.check import budget, cost, trial
from tabmgp.models.pfn import comparison
from tabmgp.models.pfn.rule import MemberRule
from tabmgp.models.tabpfn import V2_SHA256
from tabmgp.notices import LABELS, Kind

SMALL = ["setup=gaussian", "model=mini", "rollout.draws=4", "out=out"]


@pytest.fixture
def clock(monkeypatch, tmp_path):
    """A row of a context takes a hundredth of a second, and nothing else takes any time."""
    monkeypatch.chdir(tmp_path)
    now, original = SimpleNamespace(seconds=0.0), MemberRule.__call__

    def counted(self, context, queries):
        now.seconds += context.rows.size / 100
        return original(self, context, queries)

    monkeypatch.setattr(MemberRule, "__call__", counted)
    monkeypatch.setattr(cost, "time", SimpleNamespace(perf_counter=lambda: now.seconds))
    monkeypatch.setattr(trial, "duration", lambda seconds: f"{seconds:.2f} s")
    monkeypatch.setattr(budget, "duration", lambda seconds: f"{seconds:.2f} s")
    monkeypatch.setattr("tabmgp.cli.check.trial.SECONDS", 1e9)
    monkeypatch.setattr(comparison, "gaps", lambda *_: [])
    return now


def projected(capsys, *arguments):
    assert check.main([*SMALL, *arguments]) == 0
    return float(re.search(r"Projected cost: ([\d.]+) s", capsys.readouterr().out)[1])


def test_the_projection_is_the_work_that_the_store_lacks(clock, capsys, run, no_figures):
    exact = "rollout=exact", "rollout.steps=10,5"  # the short rollouts are the long ones' start
    rollout = sum(range(20, 30)) / 100
    assert projected(capsys, *exact, "reps=3") == pytest.approx(3 * 4 * rollout)
    assert not Path("out").exists()
    assert run(*SMALL, *exact, "reps=2", "rollout.draws=3")[0] == 0
    assert projected(capsys, *exact, "reps=3") == pytest.approx((1 + 1 + 4) * rollout)


def test_the_first_pass_is_shared(clock, capsys):
    first, others = 8 * 20, 4 * (24 + 30 + 40 + 60 + 120)  # 8 members; 4 rollouts
    assert projected(capsys) == pytest.approx((first + others) / 100)


def test_every_kind_of_work_is_timed_though_no_time_is_left(
    clock, capsys, monkeypatch, run, no_figures
):
    monkeypatch.setattr(trial, "SECONDS", 0)
    both = projected(capsys, "setup=gaussian,logistic")
    assert both == pytest.approx(projected(capsys) + projected(capsys, "setup=logistic"), abs=0.02)
    acid = "experiment=acid", "setup=logistic", "setup.n=20", "rollout.steps=40", "model.members=1"
    foreseen, before = projected(capsys, *acid), clock.seconds
    assert run(*SMALL, *acid)[0] == 0
    assert foreseen == pytest.approx(clock.seconds - before, rel=0.05)


def test_the_plan_for_a_cluster(clock, capsys, run, no_figures):
    work = *SMALL, "rollout=exact", "rollout.steps=10", "reps=60", "method=tabmgp,asymptotic"
    slurm = "cluster=slurm", "shards=2", "cluster.timeout_min=2", "cluster.gpus=1"
    assert check.main([*work, *slurm]) == 0
    out = capsys.readouterr().out
    assert "Jobs: 4, of which 2 ask for a GPU. Arrays: 2." in out and "Memory: " in out
    # 30 repetitions of 4 rollouts, of 2.45 s each
    assert "Longest job: 4.9 minutes (gaussian, tabmgp), against a time limit of 2 minutes" in out
    assert "would requeue itself 2 times. Try shards=6" in out
    assert LABELS[Kind.WARNING] in out
    assert check.main([*work, *slurm, "shards=6"]) == 0
    assert LABELS[Kind.WARNING] not in capsys.readouterr().out

    few = *SMALL, "setup=gaussian,concrete", "method=conjugate,asymptotic", "rollout.draws=100"
    assert check.main([*few]) == 0
    foreseen = float(re.search(r"Disk: ([\d.]+) MB", capsys.readouterr().out)[1])
    run(*few)
    stored = sum(path.stat().st_size for path in Path("out/store").rglob("*.n*"))
    assert foreseen == pytest.approx(stored / 1e6, rel=0.15)


def test_all_that_is_missing_is_said_before_the_other_data_are_read(clock, capsys, monkeypatch):
    monkeypatch.delenv("TABMGP_DATA_DIR", raising=False)
    monkeypatch.delattr("tabmgp.data.real.population")
    assert check.main(["setup=gaussian,concrete,wine,yeast", "model=v2"]) == 2
    wine, yeast, weights = capsys.readouterr().err.splitlines()
    assert "fetch wine" in wine and "fetch yeast" in yeast and "fetch v2" in weights


def test_missing_weights_are_named_before_a_large_sweep_is_composed(clock, capsys, monkeypatch):
    monkeypatch.delattr("tabmgp.cli.hydra.experiments.expand_command")
    assert check.main(["experiment=paper", "only.setup=[gaussian,t3,t4,t5]"]) == 2
    (weights,) = capsys.readouterr().err.splitlines()
    assert "fetch v2" in weights


def ending(capsys, *arguments):
    assert check.main([*SMALL, *arguments]) == 0
    return capsys.readouterr().out.partition("What would fit")[2]


def test_it_ends_with_the_fast_cost_and_the_dearest_cells(clock, capsys):
    work = "setup.n=20,40", "rollout.steps=10", "reps=3"
    fast = projected(capsys, *work)
    said = ending(capsys, *work, "rollout=exact")
    assert f"approximates the exact rollout: {fast:.2f} s" in said
    # 3 repetitions of 4 rollouts, of 4.45 s each at n = 40 and of 2.45 s at n = 20
    assert re.findall(r"setup.n=(\d+): (.*)", said) == [
        ("40", "53.40 s (64%)"),
        ("20", "29.40 s (36%)"),
    ]
    assert "rollout=fast" not in ending(capsys, *work)


def test_the_repetitions_that_fit_count_the_stored_ones(clock, capsys, run, no_figures):
    work = "rollout=exact", "rollout.steps=10", "reps=10"  # a repetition takes 9.8 s
    said = ending(capsys, *work, "hours=0.0125")  # 45 s
    error = (0.95 * 0.05 / 4) ** 0.5
    assert "hours=0.0125: 4 of the 10 repetitions fit;" in said and f"of {error:.3f}." in said
    assert "hours=0.0125 and rollout=fast: all 10 repetitions fit" in said
    assert "the first takes 9.80 s" in ending(capsys, *work, "hours=0.001")
    assert run(*SMALL, *work, "reps=2")[0] == 0
    assert "6 of the 10 repetitions fit" in ending(capsys, *work, "hours=0.0125")


def test_the_official_regressor_is_held_to_the_published_predictions(
    checkpoints, capsys, monkeypatch
):
    from tabpfn import TabPFNRegressor

    path, x = checkpoints["regressor"], np.random.RandomState(0).rand(10, 5)
    theirs = TabPFNRegressor(
        model_path=path, n_estimators=2, random_state=42, inference_precision=torch.float32
    )
    means = theirs.fit(x[:7], (x @ [1, 0.4, -0.6, 0.2, 0.8])[:7]).predict(x[7:])
    arguments = [*SMALL, "model=file", f"model.path={path}", "model.members=1"]
    monkeypatch.setattr("tabmgp.cli.check.trial.SECONDS", 0)
    assert check.main(arguments) == 0 and "published" not in capsys.readouterr().out

    monkeypatch.setitem(V2_SHA256, "regressor", hashlib.sha256(path.read_bytes()).hexdigest())
    assert check.main(arguments) == 1
    assert "is not the three published predictions" in capsys.readouterr().out
    monkeypatch.setattr(comparison, "PUBLISHED", means)
    monkeypatch.setattr(comparison, "PUBLISHED_TOLERANCE", 1e-4)
    assert check.main(arguments) == 0
    out = capsys.readouterr().out
    assert "Model: TabPFN v2" in out and "agrees with the three published predictions" in out


def test_weights_are_held_to_tabpfns_own_predictive(checkpoints, capsys, monkeypatch):
    path = checkpoints["classifier"]
    arguments = [*SMALL, "setup=logistic", "model=file", f"model.path={path}", "rollout.steps=4"]
    assert check.main(arguments) == 0
    out = capsys.readouterr().out
    for words in (hashlib.sha256(path.read_bytes()).hexdigest(), "Device: ", "agrees with tabpfn"):
        assert words in out
    assert "Projected" in out

    original = MemberRule.__call__
    monkeypatch.setattr(MemberRule, "__call__", lambda *given: original(*given)[..., ::-1])
    assert check.main(arguments) == 1
    out = capsys.readouterr().out
    assert "is not tabpfn's own" in out and "Projected" not in out
