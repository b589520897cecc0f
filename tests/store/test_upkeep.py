"""tabmgp-store. Above all, `clean` loses nothing that is needed."""

import json
import os
import shutil
from pathlib import Path

import pytest
from standins import ROOT

import tabmgp
from tabmgp.cli import store
from tabmgp.store import formats, upkeep
from tabmgp.study import preflight

pytestmark = pytest.mark.usefixtures("no_figures")
SMALL = "setup=plane_gaussian", "setup.n=10", "method=conjugate", "rollout.steps=10"
SMALL += "rollout.draws=10", "rollout.tail=false"
ALL = "clean", "out", "--yes", "--rollouts"


def files(kind="."):
    return {path for path in Path("out/store", kind).rglob("*") if path.is_file()}


@pytest.fixture
def command(capsys):
    return lambda *arguments: (store.main(list(arguments)), "".join(capsys.readouterr()))


@pytest.fixture
def unneeded(run):
    """What a removed sweep leaves of its own. It shared rollouts with one that stays."""
    run(*SMALL)
    before = files()
    run(*SMALL, "rollout.tail=true", "reps=2", "name=gone")
    shutil.rmtree("out/gone")
    return files() - before


def test_clean_shows_then_removes_results_and_then_rollouts(unneeded, command, run):
    before, results = files(), {path for path in unneeded if path.suffix == ".nc"}
    assert "would remove 2 files" in command("clean", "out")[1] and files() == before
    assert "Removed 2 files" in command(*ALL[:3])[1] and files() == before - results
    assert command(*ALL)[0] == 0 and files() == before - unneeded and len(unneeded) == 4
    assert "To compute: 0." in run(*SMALL)[1]
    tabmgp.load("out/it").posterior().refit("quantile")


def test_list_and_verify(unneeded, command):
    total = sum(path.stat().st_size for path in files())
    rows = [line.split() for line in command("list", "out")[1].splitlines()]
    (row,) = (row for row in rows if row[:1] == ["plane_gaussian"])
    assert row[1:4] == ["conjugate", "none", "3"] and row[-2:] == [f"{total / 1000:.1f}", "kB"]
    assert command("verify", "out")[0] == 0
    before, broken = files(), [min(files(kind)) for kind in ("posteriors", "rollouts")]
    for path in broken:
        path.write_bytes(path.read_bytes()[:-200])
    status, said = command("verify", "out")
    assert status == 1 and all(path.name in said for path in broken) and files() == before


def test_an_unfinished_sweep_keeps_its_rollouts(unneeded, command):
    shutil.rmtree("out/store/posteriors")
    kept = files() - unneeded
    assert "would remove 2 files" in command("clean", "out", "--rollouts")[1]
    assert command(*ALL)[0] == 0 and kept and files() == kept


@pytest.mark.parametrize("sample", sorted(ROOT.glob("tests/samples/format*")), ids=lambda p: p.name)
def test_sweeps_of_every_format_keep_all_that_they_have(sample, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(sample, "out")
    before = files()
    assert command("verify", "out")[0] == command(*ALL)[0] == 0 and files() == before
    assert "(unknown)" not in command("list", "out")[1]
    shutil.rmtree("out/store/posteriors")  # before format 6, they alone named their rollouts
    before = files()
    status, said = command(*ALL)
    assert status == 0 and files() == before
    assert ("All rollouts are kept" in said) == (int(sample.name.removeprefix("format")) < 6)
    for sweep in Path("out").glob("*/sweep.json"):
        sweep.unlink()
    assert "(unknown)" in command("list", "out")[1]


@pytest.mark.parametrize("text", ["{", '{"format_version": 99}', '{"format_version": 6}'])
def test_a_sweep_that_cannot_be_read_stops_it(unneeded, command, text):
    before = files()
    Path("out/it/sweep.json").write_text(text)
    status, said = command(*ALL)
    assert status == 2 and "what it needs is not known" in said and files() == before
    assert command("list", "out")[0] == 0 and command("verify", "out")[0] == 1


def test_what_is_a_users_or_newer_or_being_written_stays(unneeded, command, monkeypatch):
    first, second = sorted(path for path in unneeded if path.suffix == ".nc")
    shutil.copy(first, first.with_name("mine.nc"))
    Path("out/best.nc").symlink_to(first.resolve())
    shutil.copy(second, second.with_name("also mine.nc"))  # so its rollouts are needed too
    fresh, stale = (first.with_name(f".{digit * 32}.partial") for digit in "01")
    fresh.touch(), stale.touch(), os.utime(stale, (0, 0))
    newer = Path("out/store/failures/aa", "a" * 32 + ".json")
    newer.parent.mkdir(parents=True)
    newer.write_text(json.dumps({"format_version": formats.FORMAT + 1}))
    before = files()
    assert command(*ALL)[0] == 0 and before - files() == {second, stale}


def test_sweeps_in_subfolders_and_waiting_jobs_count(unneeded, command):
    Path("out/old").mkdir()
    Path("out/it").rename("out/old/it")
    Path("out/other/jobs/abc").mkdir(parents=True)
    Path("out/other/jobs/abc/0.pkl").touch()
    before = files()
    assert "jobs of out/other/jobs/abc are not through" in command(*ALL)[1]
    assert before - files() == {path for path in unneeded if path.suffix == ".nc"}


def test_a_store_that_other_folders_may_share_is_refused(unneeded, command):
    Path("second").mkdir()
    Path("second/store").symlink_to(Path("out/store").resolve())
    status, said = command("clean", "second", "--yes")
    assert status == 2 and "is a link" in said


def test_a_sweep_that_starts_during_a_clean_keeps_its_results(unneeded, run):
    free, _ = upkeep.unused(Path("out"), upkeep.contents(Path("out")), rollouts=True)
    assert "To compute: 0." in run(*SMALL, "rollout.tail=true", "reps=2", "name=back")[1]
    before = files()
    assert len(free) == 4 and not upkeep.remove(Path("out"), free) and files() == before


def test_a_clean_just_before_a_sweep_is_written_costs_it_nothing(unneeded, run, monkeypatch):
    before = files()
    monkeypatch.setattr(preflight, "check", lambda *_, **__: [str(store.main(list(ALL)))])
    status, out, _ = run(*SMALL, "rollout.tail=true", "reps=2", "name=back")
    assert status == 0 and "Removed 4 files" in out and files() == before


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("clean", "one folder"),
        ("clear out", "did you mean 'clean'"),
        ("clean out --yse", "did you mean '--yes'"),
        ("list out --yes", "is for `clean`"),
        ("list nowhere", "holds no store"),
    ],
)
def test_bad_input_is_one_line(command, line, cause):
    status, said = command(*line.split())
    assert status == 2 and cause in said and said.count("\n") == 1
