"""Real processes, stopped at any moment."""

import signal
import subprocess
import time

import numpy as np
import phrases
import pytest
from standins import BIN, assert_same_draws

from tabmgp.store import formats

SWEEP = "setup=gaussian method=conjugate reps=6 rollout=exact rollout.draws=60 rollout.batch=2"


def start(out):
    command = [BIN / "tabmgp-run", *SWEEP.split(), f"out={out}"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def saved(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("store/*/**/*.n[cp]*")}


def at_work(out):
    """A run that has saved something new."""
    before, process = len(saved(out)), start(out)
    while len(saved(out)) == before and process.poll() is None:
        time.sleep(0.005)
    return process


def finish(process):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 0 and phrases.DAMAGED not in output, output


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    finish(start(out := tmp_path_factory.mktemp("undisturbed")))
    return out


def test_twenty_kills(tmp_path, undisturbed):
    for pause in np.random.default_rng(0).uniform(0, 0.06, 20):
        process = at_work(tmp_path)
        time.sleep(pause)
        process.kill()
        process.communicate()
        assert process.returncode == -signal.SIGKILL
    kept = saved(tmp_path)
    for path in kept:
        (formats.read_posterior if path.suffix == ".nc" else formats.read_arrays)(path)
    finish(start(tmp_path))
    assert kept.items() <= saved(tmp_path).items()  # nothing was made twice
    assert_same_draws(tmp_path, undisturbed)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_with_one_line(tmp_path, number):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a child inherits "ignore"
    process = at_work(tmp_path)
    signal.signal(signal.SIGINT, handler)
    process.send_signal(number)
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 128 + number and "Traceback" not in output
    assert "the same command goes on" in output and saved(tmp_path)


def test_two_runs_on_one_store(tmp_path, undisturbed):
    for process in [start(tmp_path), start(tmp_path)]:
        finish(process)
    assert_same_draws(tmp_path, undisturbed)
