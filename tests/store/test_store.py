"""What is reused and what is not, and what becomes of damaged, newer or unwritable files."""

import errno
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import phrases
import pytest
from standins import assert_same_draws, random_checkpoint, stored_draws, table

from tabmgp.cli import report
from tabmgp.engine.resampler import Resampler
from tabmgp.models.pfn.network import Network
from tabmgp.store import formats

pytestmark = pytest.mark.usefixtures("no_figures")
MINI = "setup=gaussian", "model=mini", "rollout.draws=6", "rollout.steps=40"
CHEAP = (
    "setup=gaussian",
    "method=conjugate",
    "rollout.draws=6",
    "rollout.steps=40",
    "rollout.batch=2",
)


@pytest.fixture
def made(monkeypatch):
    """Each (draw, steps that it already had) for which a rollout is run."""
    calls, original = [], Resampler.roll_out

    def watched(method, rule, run, draws, known, progress):
        had = [run.cache.steps(draw) for draw in draws]
        calls.extend(zip(draws, had, strict=True))
        assert not any(had) or known.y.shape[1] == had[0]  # it goes on from them
        return original(method, rule, run, draws, known, progress)

    monkeypatch.setattr(Resampler, "roll_out", watched)
    return calls


@pytest.mark.parametrize(
    ("change", "posteriors", "rolled"),
    [
        *(
            (c, 1, 0)
            for c in ("device=cpu", "rollout.batch=1", "shards=3", "level=0.5", "model=auto")
        ),
        *(
            (c, 2, 0)
            for c in (
                "functional=quantile",
                "rollout.tail=true",
                "rollout.steps=20",
                "rollout.draws=4",
            )
        ),
        *(
            (c, 2, 6)
            for c in ("seed=1", "rollout.refresh=0.1", "model.members=2", "model.temperature=0.9")
        ),
        *(
            (c, 2, 6)
            for c in ("model.correct_drift=false", "rollout.restore=false", "setup.n=21", "reps=2")
        ),
        ("model.calibrate=false", 2, 6),
    ],
)
def test_a_result_is_addressed_by_what_determines_it(run, made, change, posteriors, rolled):
    assert run(*MINI)[0] == 0
    made.clear()
    assert run(*MINI, change)[0] == 0
    assert (len(stored_draws("out")), len(made)) == (posteriors, rolled)


def test_a_changed_checkpoint_or_table_is_not_reused_but_a_moved_one_is(run):
    def count(seed, rows, name):
        random_checkpoint(Path("made.ckpt"), "regressor", seed).replace(f"{name}.ckpt")
        table(rows).to_csv(f"{name}.csv", index=False)
        files = f"setup.path={name}.csv", f"model.path={name}.ckpt"
        run(
            "setup=csv",
            "setup.target=y",
            "model=file",
            "rollout.draws=2",
            "rollout.steps=2",
            *files,
        )
        return len(stored_draws("out"))

    assert [count(0, 20, "a"), count(0, 20, "b"), count(1, 20, "a"), count(1, 21, "a")] == [
        1,
        1,
        2,
        3,
    ]


@pytest.mark.parametrize("setup", ["setup=concrete", "setup=logistic"])
def test_more_draws_and_steps_continue_the_stored_rollouts(run, made, setup):
    longer = "rollout.draws=8", "rollout.steps=70"
    run(*MINI, setup, "rollout.batch=1")
    (short,) = Path("out").rglob("*.nc")
    made.clear()
    run(*MINI, setup, *longer, "rollout.batch=3")
    assert sorted(made) == [(draw, 40) for draw in range(6)] + [(6, 0), (7, 0)]
    run(*MINI, setup, *longer, "out=fresh")
    run(*MINI, setup, "out=fresh")
    assert_same_draws("out", "fresh")
    assert short.exists()


@pytest.mark.parametrize("pattern", ["*.nc", "2-3_*.npz"])
@pytest.mark.parametrize("harm", ["cut", "flipped"])
def test_a_damaged_file_is_named_set_aside_and_made_again(run, made, capsys, pattern, harm):
    run(*CHEAP)
    shutil.copytree("out", "before")
    (path,), (posterior,) = Path("out").rglob(pattern), Path("out").rglob("*.nc")
    content = path.read_bytes()
    values = formats.read_posterior(path).theta if path == posterior else np.load(path)["y"]
    posterior.unlink()
    flipped = content.replace(values.tobytes()[:8], bytes(8))
    path.write_bytes(content[: len(content) // 2] if harm == "cut" else flipped)
    report.main(["out/it"])
    assert "INCOMPLETE" in capsys.readouterr().out and path.exists()

    made.clear()
    status, out, _ = run(*CHEAP)
    assert status == 0 and f"{path} is {phrases.DAMAGED}" in out
    assert len(list(path.parent.glob("*.damaged"))) == 1 and len(made) == (
        0 if path == posterior else 2
    )
    assert_same_draws("out", "before")


@pytest.mark.parametrize("pattern", ["*.nc", "2-3_*.npz", "sweep.json"])
def test_a_newer_format_is_refused_by_name_and_left_alone(run, pattern):
    run(*CHEAP)
    (path,) = Path("out").rglob(pattern)
    if path.suffix == ".nc":
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 99
    elif path.suffix == ".npz":
        np.savez(path, format_version=99)
    else:
        path.write_text('{"format_version": 99}')
    content = path.read_bytes()
    status, _, err = run(*CHEAP, *["rollout.draws=8"] * (path.suffix == ".npz"))
    assert status == 2 and f"{path} has format 99" in err and path.read_bytes() == content


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize("writes", [0, 3, 5])
def test_a_disk_that_fails_leaves_the_store_sound(run, monkeypatch, number, writes):
    left = iter(range(writes))

    def fsync(descriptor):
        if next(left, None) is None:
            raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        status, _, err = run(*CHEAP)
    assert status == 2 and os.strerror(number) in err and err.count("\n") == 1
    assert not list(Path("out").rglob("*.partial"))
    status, out, _ = run(*CHEAP)
    assert status == 0 and phrases.DAMAGED not in out
    run(*CHEAP, "out=fresh")
    assert_same_draws("out", "fresh")


def test_stores_merge_by_copying(run, monkeypatch):
    run(*MINI, "seed=1", "out=one")
    run(*MINI, "seed=2", "out=two")
    for machine in ("one", "two"):
        shutil.copytree(f"{machine}/store", "out/store", dirs_exist_ok=True)
    monkeypatch.delattr(Network, "launch")
    status, out, _ = run(*MINI, "seed=1,2")
    assert status == 0 and "To compute: 0." in out
    assert pd.read_csv("out/it/tables/joint.csv").seed.tolist() == [1, 2]


def test_a_result_records_where_its_rollouts_were_made(run):
    run(*MINI, "model.precision=float32")
    run(*MINI, "model.precision=float32", "functional=quantile")  # from the stored ones
    found = [formats.read_posterior(path).about for path in Path("out").rglob("*.nc")]
    assert [(about["device"], about["precision"]) for about in found] == [("cpu", "float32")] * 2
