"""Installed outside the checkout, the package runs the headline command."""

import os
import shutil
import subprocess
import sys

import pytest
from standins import ROOT

FILES = ["pyproject.toml", "README.md", "LICENSE", "conf", "tabmgp"]


def install(folder, source="wheel"):
    """Installs into the folder. Returns a function that runs a command there, and its output."""

    def call(*command, **options):
        done = subprocess.run(command, capture_output=True, text=True, **{"cwd": copy} | options)
        assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
        return done.stdout

    copy, site = folder / "copy", folder / "site"
    copy.mkdir()
    for name in FILES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, copy / name)
    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation")
        (wanted,) = copy.glob("dist/*.whl")
    else:
        shutil.copy(ROOT / ".gitignore", copy)
        call("git", "init")
        call("git", "add", ".")
        call(
            "git",
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.org",
            "commit",
            "-m",
            "all",
        )
        wanted = f"git+{copy.as_uri()}"
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    call(sys.executable, "-m", "pip", "install", *offline, "--target", site, wanted)
    shutil.rmtree(copy)

    there = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(site), "TABMGP_OFFLINE": "1"}}
    where = "import tabmgp.conf; print(tabmgp.__file__, tabmgp.conf.__file__)"
    assert call(sys.executable, "-c", where, **there).count(str(site)) == 2
    return lambda name, *arguments: call(site / "bin" / name, *arguments, **there)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs(tmp_path, source):
    installed = install(tmp_path, source)
    out = installed("tabmgp-run", "setup=concrete", "method=tabmgp", "rollout.draws=2")
    assert "the small bundled model, mini" in out
    assert len(list(tmp_path.glob("outputs/*/figures/l1*.png"))) == 2
