"""A user's own table, against an earlier release and against statsmodels."""

import os
import subprocess
import sys
from pathlib import Path

from network import checkpoint
from timing import RATIOS, heading, ratio, seconds

ROOT = Path(__file__).parents[2]
RELEASE = "639b07b"
SECOND_CALL = """
import resource, time, warnings, numpy as np, pandas as pd, tabmgp
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
frame = pd.DataFrame(rng.normal(size=({rows}, 4)), columns=list("abcd"))
y = frame @ [1, 0.5, -0.5, 0] + rng.logistic(size={rows})
frame["y"] = y > 0 if {binary} else y
options, times, peaks = {options}, [], []
tabmgp.posterior(frame[:60], "y", **options | {{"draws": 3}})
while len(times) < 5 and sum(times) < 10:
    started = time.perf_counter()
    tabmgp.posterior(frame, "y", **options).summary()
    times.append(time.perf_counter() - started)
    peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
print(min(times), peaks[0])
"""
TRIAL = str(ROOT / "docs/trial.csv")
OURS = f"import tabmgp; print(tabmgp.posterior({TRIAL!r}, 'response', model='mini'))"
STATSMODELS = f"""
import pandas as pd, statsmodels.formula.api as smf
frame = pd.read_csv({TRIAL!r})
formula = "response ~ " + " + ".join(frame.columns.drop("response"))
print(smf.ols(formula, frame).fit(cov_type="HC3").conf_int())
"""
RUN = "import sys; from tabmgp.cli.run import main; sys.exit(main())"


def python(checkout: Path, code: str, *arguments: str) -> str:
    """What a new process prints, with that checkout's package."""
    env = os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}  # as installed
    # Through a shell, since a child's peak memory would start from this process's.
    command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-c", code, *arguments]
    done = subprocess.run(command, cwd=checkout, env=env, capture_output=True, text=True)
    return sys.exit(done.stdout + done.stderr) if done.returncode else done.stdout


def checked_out(commit: str, scratch: Path) -> Path:
    """Return a folder that holds that commit of this repository's history."""
    folder = scratch / commit
    if folder.exists():
        return folder
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    (folder / "tabmgp/conf").symlink_to(folder / "conf")  # where an installation puts it
    return folder


def run(scratch: Path, device: str) -> None:
    """Time this checkout and the release in turn."""
    old = checked_out(RELEASE, scratch)

    def call(at: Path, rows: int, binary: bool = False, **options: object) -> list[float]:
        options = {"model": "mini", "device": device} | options
        code = SECOND_CALL.format(rows=rows, binary=binary, options=options)
        return list(map(float, python(at, code).split()))

    heading(*RATIOS)
    full_size = str(checkpoint(scratch / "regressor.ckpt", 0))
    for work, rows, options in (
        ("mini, 100 rows", 100, {}),
        ("mini, 100 binary rows", 100, {"binary": True}),
        ("mini, 1,000 rows", 1000, {}),
        ("mini, 100 rows, 1,000 draws", 100, {"draws": 1000}),
        ("a full-size network, 100 rows", 100, {"model": full_size}),
    ):
        (now, peak), (then, peak_then) = (call(at, rows, **options) for at in (ROOT, old))
        ratio(f"{work} ({peak:.2f} GB)", now, f"the release ({peak_then:.2f} GB)", then)
    median = call(ROOT, 100, functional="quantile")[0]
    ratio("least squares, 100 rows", call(ROOT, 100)[0], "a median regression", median)

    pairs = [[seconds(lambda c=c: python(ROOT, c)) for c in (STATSMODELS, OURS)] for _ in range(7)]
    theirs, ours = map(min, zip(*pairs, strict=True))
    ratio("a new process, statsmodels' HC3", theirs, "ours, on `docs/trial.csv`", ours)

    def again(at: Path) -> float:
        headline = "setup=concrete", "method=tabmgp", "model=mini", f"out={scratch}/{at.name}-out"
        return seconds(lambda: python(at, RUN, *headline, f"device={device}"), 6)

    ratio("the README's command again, from the store", again(ROOT), "the release", again(old))
