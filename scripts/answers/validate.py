"""How often the 95% intervals of effects, slopes, bands and treatment effects cover, with mini.

Each repetition is seeded and kept in its own file, so a run that was stopped goes on when it is
started again. The real populations are read from TABMGP_DATA_DIR.
"""

import argparse
import functools
import warnings
import zlib
from pathlib import Path

import confounded
import numpy as np
import pandas as pd
import real_tables

from tabmgp import TabMGPWarning, files

STUDIES = {
    name: functools.partial(real_tables.repetition, name) for name in real_tables.POPULATIONS
}
STUDIES["confounded"] = confounded.repetition


def run(study: str, rep: int, out: Path) -> None:
    path = out / study / f"{rep}.csv"
    if not path.exists():
        rng = np.random.default_rng([zlib.crc32(study.encode()), rep])
        found = STUDIES[study](rng, rep, path.with_suffix(".nc")).assign(study=study, rep=rep)
        files.write_atomically(path, found.to_csv(index=False).encode())


def coverage(intervals: pd.DataFrame) -> pd.DataFrame:
    """Over all terms, with the Monte Carlo error. A band covers only if all its intervals do."""
    keys = ["study", "answer", "method"]
    intervals = intervals.eval("covers = lower <= truth <= upper").eval("width = upper - lower")
    shares = intervals.groupby([*keys, "rep"], sort=False).covers.mean()
    shares = shares.where(shares.index.get_level_values("answer") != "band", shares // 1)
    found = shares.groupby(keys, sort=False).agg(["size", "mean", "sem"])
    terms = intervals.groupby([*keys, "term"], sort=False)
    widths = terms.width.median()
    widths /= widths.groupby(["study", "answer", "term"]).transform("first")
    return found.set_axis(["reps", "coverage", "error"], axis=1).assign(
        worst=terms.covers.mean().groupby(keys).min(), width=widths.groupby(keys).mean()
    )


def markdown(found: pd.DataFrame) -> str:
    """A row for each study and answer. Widths are medians, over tabmgp's."""
    header = [
        "study",
        "answer",
        "repetitions",
        "tabmgp",
        "its worst term",
        "others: coverage, width",
    ]
    rows = [header, ["---"] * len(header)]
    for (study, answer), methods in found.groupby(["study", "answer"], sort=False):
        ours, *others = methods.droplevel([0, 1]).itertuples()
        beside = "; ".join(f"{o.Index} {o.coverage:.3f}, {o.width:.2f}" for o in others)
        worst = f"{ours.worst:.3f}" if answer in ("effects", "slopes") else ""
        rate = f"{ours.coverage:.3f} ± {ours.error:.3f}"
        rows.append([study, answer, str(ours.reps), rate, worst, beside])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--reps", type=int, default=200, help="0 only reports what is done")
    parser.add_argument("--out", type=Path, default=Path("outputs/validate-answers"))
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", TabMGPWarning)
    for rep in range(chosen.reps):
        for study in chosen.studies:
            run(study, rep, chosen.out)
    done = [path for study in chosen.studies for path in sorted(chosen.out.glob(f"{study}/*.csv"))]
    if not done:
        parser.error(f"{chosen.out} holds no repetition yet; leave out --reps 0")
    print(markdown(coverage(pd.concat(map(pd.read_csv, done), ignore_index=True))))
