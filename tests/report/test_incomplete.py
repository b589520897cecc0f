"""The report of an incomplete sweep exits with 1, and gives a command only if that can help."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

from tabmgp.cli import report
from tabmgp.cli.run import main as run_main
from tabmgp.errors import TabMGPError
from tabmgp.study import compute, failures

SWEEP = "setup=t3", "method=hc3", "reps=3"

pytestmark = pytest.mark.usefixtures("no_figures")


def test_the_printed_command_completes_the_sweep(run, capsys):
    run(*SWEEP, "name='a b; $c'")
    folder = "out/a b; $c"
    next(Path("out/store").rglob("*.nc")).unlink()
    assert report.main([folder]) == 1
    assert pd.read_csv(f"{folder}/tables/joint.csv").reps.tolist() == [2]

    command = capsys.readouterr().out.partition("To finish, run: ")[2].splitlines()[0]
    program, *arguments = shlex.split(command)
    assert program == "tabmgp-run"
    assert run_main(arguments) == 0
    assert report.main([folder]) == 0


def test_a_command_that_must_fail_again_is_not_offered(run, capsys, monkeypatch):
    def failing(spec, *others, original=compute.posterior):
        if spec.rep == 1:
            raise ZeroDivisionError("planted")
        return original(spec, *others)

    monkeypatch.setattr(compute, "posterior", failing)
    run(*SWEEP)
    assert report.main(["out/it"]) == 1
    out = capsys.readouterr().out
    assert "1 would fail again" in out
    assert "tabmgp-run" not in out

    next(Path("out/store").rglob("*.nc")).unlink()
    assert report.main(["out/it"]) == 1
    assert "For the others, run: tabmgp-run out=out" in capsys.readouterr().out


def quoting(cause):
    error = TabMGPError("the rule failed")
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "recurs"),
    [
        (TabMGPError("the predictive rule gave an invalid y"), True),
        (RuntimeError("shapes do not match"), True),
        (quoting(KeyError("x")), True),
        (MemoryError(), False),
        (RuntimeError("CUDA error: unspecified launch failure"), False),
        (failures.CodeChanged("edited"), False),
        (quoting(OSError("stale file handle")), False),
    ],
)
def test_only_an_error_of_the_computation_recurs(error, recurs):
    assert failures.recurs(error) is recurs
