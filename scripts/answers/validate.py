"""How often the 95% intervals of effects, slopes, bands and treatment effects cover, with mini.

Each repetition is seeded and kept in its own file, so a run that was stopped goes on when it is
started again. The real populations are read from TABMGP_DATA_DIR.
"""

import argparse
import functools
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import real_tables

from tabmgp import TabMGPWarning, files

STUDIES = {
    name: functools.partial(real_tables.repetition, name) for name in real_tables.POPULATIONS
}


def repetition(study: str, rep: int, out: Path) -> pd.DataFrame:
    path = out / study / f"{rep}.csv"
    if not path.exists():
        found = STUDIES[study](np.random.default_rng([zlib.crc32(study.encode()), rep]), rep)
        files.write_atomically(path, found.to_csv(index=False).encode())
    return pd.read_csv(path).assign(study=study, rep=rep)


def coverage(intervals: pd.DataFrame) -> pd.DataFrame:
    """Over all terms, with the Monte Carlo error. A band covers only if all its intervals do."""
    keys = ["study", "answer", "method"]
    intervals = intervals.eval("covers = lower <= truth <= upper").eval("width = upper - lower")
    shares = intervals.groupby([*keys, "rep"], sort=False).covers.mean()
    shares = shares.where(shares.index.get_level_values("answer") != "band", shares == 1)
    found = shares.astype(float).groupby(keys, sort=False).agg(["size", "mean", "sem"])
    terms = intervals.groupby([*keys, "term"], sort=False)
    widths = terms.width.median()
    widths /= widths.groupby(["study", "answer", "term"]).transform("first")
    return found.set_axis(["reps", "coverage", "error"], axis=1).assign(
        worst_term=terms.covers.mean().groupby(keys).min(),
        width_over_tabmgp=widths.groupby(keys).mean(),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--reps", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("outputs/validate-answers"))
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", TabMGPWarning)
    done = [repetition(s, rep, chosen.out) for rep in range(chosen.reps) for s in chosen.studies]
    print(
        coverage(pd.concat(done))
        .sort_index(level=[0, 1], sort_remaining=False)
        .round(3)
        .to_string()
    )
