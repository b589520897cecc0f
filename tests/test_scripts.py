"""scripts/run and scripts/test in a copy, with real environments and a pip that only notes."""

import os
import shutil
import subprocess
import sys
import venv

import pytest
from standins import ROOT

PIP = """
import pathlib, sys
arguments, bin = sys.argv[1:], pathlib.Path(sys.executable).parent
with open("pip.log", "a") as log:
    pins = pathlib.Path(arguments[2]).read_text().split() if arguments[0] == "install" else []
    print(*arguments, *(pin for pin in pins if pin.startswith("torch==")), file=log)
(bin / "tabmgp-run").write_text('#!/bin/sh\\necho "$0" "$@"')
(bin / "tabmgp-run").chmod(0o755)
"""
VENV = """#!/bin/sh
[ "$2" = venv ] || exec "{python}" "$@"
"{python}" "$@" --without-pip
[ {folder} = bin ] || mv "$4/bin" "$4/{folder}"
"""


@pytest.fixture
def checkout(tmp_path):
    """Returns its folder, its user's site-packages, and a function that runs one of its scripts."""
    root, own = tmp_path / "a checkout", tmp_path / "own"
    shutil.copytree(ROOT / "scripts", root / "scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, root)
    (root / "pip.py").write_text(PIP)  # `python -m` looks in the working folder first
    (root / "pytest.py").write_text("import sys; print(sys.executable)")
    venv.create(own, symlinks=True)

    def call(script, folder="bin", **settings):
        python = tmp_path / "python"
        python.write_text(VENV.format(python=own / "bin/python", folder=folder))
        python.chmod(0o755)
        env = {"PATH": os.environ["PATH"], "PYTHON": str(python), **settings}
        command = [root / "scripts" / script, "reps=2"]
        return subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True)

    return root, own / f"lib/python3.{sys.version_info.minor}/site-packages", call


@pytest.mark.parametrize("folder", ["bin", "Scripts"])
def test_the_environment_is_made_once_and_found(checkout, folder):
    root, _, call = checkout
    assert call("run", folder).stdout == f"{root}/.venv/{folder}/tabmgp-run reps=2\n"
    again = call("test", folder)
    assert again.stdout == f"{root}/.venv/{folder}/python\n" and not again.stderr

    (root / ".venv/mine").touch()
    (root / "constraints.txt").write_text("torch==3")
    assert "Setting up" in call("run", folder).stderr and (root / ".venv/mine").exists()


def test_the_users_torch_is_kept_when_asked(checkout):
    root, site, call = checkout
    refused = call("run", TABMGP_KEEP_TORCH="1")
    assert refused.returncode == 2 and "has no torch" in refused.stderr

    (site / "torch.py").touch()
    (site / "torch-2.7.1+cu118.dist-info").mkdir()
    (site / "torch-2.7.1+cu118.dist-info/METADATA").write_text("Name: torch\nVersion: 2.7.1+cu118")
    for keep in ("1", "0"):
        assert call("run", TABMGP_KEEP_TORCH=keep).returncode == 0
        found = subprocess.run([root / ".venv/bin/python", "-Ic", "import torch"])
        asked = (root / "pip.log").read_text().split()[-1]
        assert (found.returncode == 0) == (asked == "torch==2.7.1+cu118") == (keep == "1")
