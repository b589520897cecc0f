"""A sweep's folder holds one run's files, and a report never destroys results."""

import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import tabmgp
from tabmgp import files
from tabmgp.cli import report
from tabmgp.report import writing
from tabmgp.study import compute

FIRST = "setup=t3", "method=hc3", "reps=2"
SECOND = "setup=gaussian", "method=asymptotic"
FOLDER = Path("out/it")

pytestmark = pytest.mark.usefixtures("no_figures")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def visible(folder):
    names = (path.relative_to(folder).as_posix() for path in contents(folder))
    return {name for name in names if not name.startswith(".")}


def setups(folder=FOLDER):
    return list(pd.read_csv(folder / "tables/joint.csv").setup)


def in_the_midst(monkeypatch, action):
    """Do `action` once, as the next posterior begins. Return a list that gets its result."""
    results = []
    original = compute.posterior

    def posterior(*arguments):
        monkeypatch.setattr(compute, "posterior", original)
        results.append(action())
        return original(*arguments)

    monkeypatch.setattr(compute, "posterior", posterior)
    return results


def interrupt(*_):
    raise KeyboardInterrupt


def test_another_sweep_under_the_name_of_a_running_one_is_refused(run, monkeypatch):
    second = in_the_midst(monkeypatch, lambda: run(*SECOND))
    assert run(*FIRST)[0] == 0
    ((status, _, err),) = second
    assert status == 2
    assert "another sweep is running" in err
    assert setups() == ["t3"]
    assert "gaussian" not in (FOLDER / "config.yaml").read_text()

    assert run(*SECOND)[0] == 0  # the name is free again
    assert setups() == ["gaussian"]


def test_the_same_sweep_and_its_report_may_run_beside_it(run, monkeypatch):
    def both():
        return report.main([str(FOLDER)]), run(*FIRST, "shards=2")[0]

    statuses = in_the_midst(monkeypatch, both)
    assert run(*FIRST)[0] == 0
    assert statuses == [(1, 0)]  # the report finds both results missing


def test_without_locks_a_sweep_does_not_report_anothers_numbers(run, monkeypatch):
    def no_locks(*_, **__):
        raise OSError("No locks available")

    monkeypatch.setattr("filelock.FileLock", no_locks)
    second = in_the_midst(monkeypatch, lambda: run(*SECOND)[0])
    status, out, err = run(*FIRST)
    assert (status, second) == (2, [0])
    assert "another command has replaced" in err
    assert "gaussian" not in out
    assert setups() == ["gaussian"]


def test_the_claim_of_a_killed_run_holds_nobody_up(run):
    stale = FOLDER / ".claims/0123456789abcdef-dead.lock"
    stale.parent.mkdir(parents=True)
    stale.touch()
    assert run(*FIRST)[0] == 0
    assert not list(stale.parent.glob("*.lock"))


def test_a_stopped_run_leaves_no_older_report_beside_its_config(run, monkeypatch):
    run(*FIRST)
    (FOLDER / "tables/mine.csv").write_text("a user's own file")
    monkeypatch.setattr(compute, "posterior", interrupt)
    assert run(*SECOND)[0] == 130
    assert visible(FOLDER) == {"sweep.json", "config.yaml", "tabmgp.log", "tables/mine.csv"}


def test_a_stopped_run_of_the_same_sweep_keeps_its_report(run, monkeypatch):
    run(*FIRST)
    before = contents(FOLDER)
    monkeypatch.setattr(writing, "make", interrupt)
    assert run(*FIRST)[0] == 130
    after = contents(FOLDER)
    assert after.pop(FOLDER / "tabmgp.log").startswith(before.pop(FOLDER / "tabmgp.log"))
    assert after == before


def test_a_report_that_was_cut_short_leaves_nothing_to_the_next_sweep(run, monkeypatch):
    def stop_at_the_page(path, content, original=files.write_atomically):
        if path.name == "report.html":
            raise KeyboardInterrupt
        original(path, content)

    monkeypatch.setattr(files, "write_atomically", stop_at_the_page)
    run(*FIRST)
    assert "tables/joint.csv" in visible(FOLDER)
    monkeypatch.setattr(compute, "posterior", interrupt)
    run(*SECOND)
    assert visible(FOLDER) == {"sweep.json", "config.yaml", "tabmgp.log"}


def test_bad_input_leaves_the_older_report_alone(run, monkeypatch):
    run(*FIRST)
    before = contents(FOLDER)
    monkeypatch.setenv("PATH", "")
    assert "needs sbatch" in run(*SECOND, "cluster=slurm")[2]
    assert contents(FOLDER) == before


@pytest.mark.parametrize("beside", ["no store", "another's store"])
def test_a_report_without_its_store_refuses_and_changes_nothing(run, capsys, beside):
    run(*FIRST)
    if beside == "another's store":
        run(*SECOND, "out=home", "name=other")
    copy = shutil.copytree(FOLDER, Path("home/it"))
    before = contents(copy)
    assert report.main([str(copy)]) == 2
    assert "store" in capsys.readouterr().err
    assert contents(copy) == before


def test_neither_python_nor_a_joint_report_takes_a_lost_store_for_an_empty_one(run):
    run(*FIRST)
    copy = shutil.copytree(FOLDER, Path("home/it"))
    assert report.main([str(FOLDER), str(copy), "name=both"]) == 2
    assert not Path("out/both").exists()
    sweep = tabmgp.load(copy)
    for ask in (lambda: sweep.table("joint"), sweep.posterior):
        with pytest.raises(tabmgp.TabMGPError, match="store, which is not there"):
            ask()


def test_tables_of_results_that_the_store_has_lost_are_saved(run, capsys):
    run(*FIRST)
    whole = (FOLDER / "tables/posterior.csv").read_bytes()
    next(Path("out/store").rglob("*.nc")).unlink()
    assert report.main([str(FOLDER)]) == 1
    assert "earlier_report.zip" in capsys.readouterr().out
    with zipfile.ZipFile(FOLDER / "earlier_report.zip") as archive:
        assert archive.read("tables/posterior.csv") == whole
    assert (FOLDER / "tables/posterior.csv").read_bytes() != whole
