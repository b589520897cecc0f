"""The tests of the CUDA path, on two pretend devices. Those change torch, so they get a process."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from standins import ROOT

REAL_CARD_TESTS = 3


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("c++"), reason="needs Linux's c++")
def test_the_cuda_path_passes_on_the_pretend_device():
    import torch

    if torch.version.cuda:
        pytest.skip("the pretend device needs a build of torch without CUDA")
    paths = os.pathsep.join([str(ROOT / "tests"), str(ROOT)])
    command = [sys.executable, "-m", "pytest", "-q", "-p", "pretend_gpu", "tests/gpu"]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(rf"\d+ passed, {REAL_CARD_TESTS} skipped", done.stdout), done.stdout
