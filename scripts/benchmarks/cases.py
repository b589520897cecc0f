"""Time and memory of intervals for new cases, beside those of the posterior that gives them."""

import functools
import re
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import heading, row, seconds

import tabmgp

ROWS = 100
FEATURES = ["a", "b", "c", "d"]


def run(scratch: Path, device: str) -> None:
    """Print a row for each piece of work. Each peak is this process's, since that work began."""
    rng = np.random.default_rng(0)
    cases = pd.DataFrame(rng.normal(size=(100_000, len(FEATURES))), columns=FEATURES)
    observed = cases[:ROWS]
    signal = observed.sum(axis=1) + rng.normal(size=ROWS)
    warnings.simplefilter("ignore", tabmgp.TabMGPWarning)

    heading("work, with mini on 100 rows", "CPU seconds", "peak GB")
    for kind, y in {"a number": signal, "two classes": signal > 0}.items():
        table = observed.assign(y=y)
        fit = functools.partial(tabmgp.posterior, table, "y", model="mini", device=device)
        post = fit()  # which also loads the model
        work = {f"the posterior of {kind}": (fit, 3)}
        for count, repeats in ((1000, 3), (len(cases), 1)):
            predict = functools.partial(post.predict, cases[:count], interval="prediction")
            work[f"{count:,} new cases"] = (predict, repeats)
        for label, (call, repeats) in work.items():
            Path("/proc/self/clear_refs").write_text("5")  # Linux then counts the peak anew
            row(label, seconds(call, repeats, time.process_time), _peak_gigabytes())


def _peak_gigabytes() -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1e6
