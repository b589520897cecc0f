"""A second report opens few posteriors, and never gives a number that a first one would not."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from tabmgp.cli import report
from tabmgp.cli.run import main as run_main
from tabmgp.report import remembered
from tabmgp.store import formats
from tabmgp.study import manifest

REPS = 4
SWEEP = "setup=t3", "method=bb,hc3", f"reps={REPS}", "rollout.draws=40", "rollout.steps=40"
FOLDER = Path("out/it")
RECORD = FOLDER / remembered.RECORD
CELLS = 2  # the first repetition of each is always read


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("finished")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tabmgp.report.figures.catalogue.plots", lambda outcomes: [])
        assert run_main([*SWEEP, f"out={out}", "name=it"]) == 0
    return out


@pytest.fixture(autouse=True)
def opened(finished, no_figures, tmp_path, monkeypatch):
    """The posteriors that are opened after a first report of a copy of the sweep."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(finished, "out")
    assert report.main([str(FOLDER)]) == 0
    paths = []

    def counting(path, whole=False, original=formats.read_posterior):
        paths.append(path)
        return original(path, whole)

    monkeypatch.setattr(formats, "read_posterior", counting)
    return paths


def outputs():
    paths = [FOLDER / "report.html", *FOLDER.glob("tables/**/*.*")]
    return {path: path.read_bytes() for path in paths}


def assert_as_a_first_report(*arguments, status=0):
    assert report.main([str(FOLDER), *arguments]) == status
    second = outputs()
    RECORD.unlink()
    assert report.main([str(FOLDER), *arguments]) == status
    assert outputs() == second


def last_posterior():
    key = manifest.read(FOLDER).entries[0].keys[-1]
    return next(Path("out/store").rglob(f"{key}.nc"))


def test_a_second_report_opens_one_posterior_a_cell_and_restores_deleted_files(opened):
    first = outputs()
    shutil.rmtree(FOLDER / "tables")
    (FOLDER / "report.html").unlink()
    assert report.main([str(FOLDER)]) == 0
    assert len(opened) == CELLS
    assert outputs() == first


def test_what_is_remembered_is_what_the_files_give(monkeypatch):
    from_memory = outputs()
    RECORD.unlink()
    monkeypatch.setattr(remembered.Remembered, "put", lambda self, key, repetition: repetition)
    assert report.main([str(FOLDER)]) == 0
    assert outputs() == from_memory


def test_a_replaced_posterior_is_read_again():
    before = outputs()
    path = last_posterior()
    result = formats.read_posterior(path, whole=True)
    path.write_bytes(formats.posterior_bytes(replace(result, theta=result.theta + 1)))
    assert_as_a_first_report()
    assert outputs() != before


def test_damage_is_seen_though_the_file_keeps_its_size_and_time(capsys):
    path = last_posterior()
    shutil.copy2(path, "sound.nc")
    path.write_bytes(bytes(path.stat().st_size))
    shutil.copystat("sound.nc", path)
    assert report.main([str(FOLDER)]) == 1
    assert "is damaged" in capsys.readouterr().out


@pytest.mark.parametrize("changed", ["level", "truth"])
def test_a_changed_manifest_is_followed(changed):
    before = outputs()
    sweep = manifest.read(FOLDER)
    for entry in sweep.entries:
        if changed == "level":
            entry.config["level"] = 0.5
        else:
            entry.truth = [value + 10 for value in entry.truth]
    manifest.write(FOLDER, sweep)
    assert_as_a_first_report()
    assert outputs() != before


def test_another_joint_set_is_computed_anew(opened):
    assert report.main([str(FOLDER), "joint_set=sup_t"]) == 0
    assert len(opened) == CELLS * REPS


@pytest.mark.parametrize("fault", ["edited", "cut", "a folder", "moved", "other code"])
def test_a_damaged_or_foreign_record_is_ignored(opened, monkeypatch, fault):
    before = outputs()
    content = RECORD.read_bytes()
    if fault == "edited":
        RECORD.write_bytes(content.replace(b'"covered":true', b'"covered":false'))
    elif fault == "cut":
        RECORD.write_bytes(content[:-50])
    elif fault == "a folder":
        RECORD.unlink()
        RECORD.mkdir()
    elif fault == "moved":
        shutil.copytree("out", "elsewhere/out")
        monkeypatch.chdir("elsewhere")
    else:
        monkeypatch.setattr(remembered, "_CODE", "another release's")
    assert report.main([str(FOLDER)]) == 0
    assert len(opened) == CELLS * REPS
    assert outputs() == before


def test_an_edit_to_the_package_changes_the_digest_of_its_code(tmp_path, monkeypatch):
    monkeypatch.setattr(remembered, "_PACKAGE", tmp_path)
    Path("module.py").write_text("level = 1")
    before = remembered._digest_of_code()
    Path("module.py").write_text("level = 2")
    assert remembered._digest_of_code() != before
