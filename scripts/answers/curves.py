"""How often mini's 95% intervals cover a curve: without a formula, and with a spline.

    python scripts/answers/curves.py

Each sample has 100 rows, with x uniform on [-2, 2] and normal noise of sd 0.5. A finished posterior
is kept under --out, so the same command goes on from where it stopped.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import tabmgp

ROWS = 100
NOISE = 0.5
AT = pd.DataFrame({"x": np.linspace(-1.8, 1.8, 10)})
CURVES = {"line": lambda x: x, "step": np.sign, "wave": lambda x: np.sin(3 * x)}
WAYS = {
    "predictive": {"functional": "predictive", "at": AT},
    "clt": {"functional": "predictive", "at": AT, "method": "clt"},
    "spline": {"formula": "y ~ bs(x, df=8)"},
}


def intervals(curve: str, way: str, rep: int, out: Path) -> pd.DataFrame:
    """Return one sample's intervals at the rows of AT, and whether each covers the curve."""
    kept = out / f"{curve}-{way}-{rep}.nc"
    if not kept.exists():
        rng = np.random.default_rng(rep)
        x = rng.uniform(-2, 2, ROWS)
        frame = pd.DataFrame({"x": x, "y": CURVES[curve](x) + NOISE * rng.normal(size=ROWS)})
        tabmgp.posterior(frame, "y", model="mini", seed=rep, **WAYS[way]).save(kept)
    post = tabmgp.load(kept)
    if way == "spline":
        table = post.predict(AT)
    else:
        table = post.summary()
    truth = CURVES[curve](AT.x.to_numpy())
    covered = (table.lower <= truth) & (truth <= table.upper)
    width = table.upper - table.lower
    return table.assign(curve=curve, way=way, rep=rep, covered=covered, width=width)


def main() -> None:
    """Print each way's coverage of each curve, with its standard error, and the mean width."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("outputs/curves"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", tabmgp.TabMGPWarning)

    tables = []
    for rep in range(options.reps):
        for curve in CURVES:
            tables += [intervals(curve, way, rep, options.out) for way in WAYS]
    by_sample = pd.concat(tables).groupby(["way", "curve", "rep"])[["covered", "width"]].mean()
    summary = by_sample.groupby(["way", "curve"]).agg(
        coverage=("covered", "mean"), error=("covered", "sem"), width=("width", "mean")
    )
    print(summary.round(2))


if __name__ == "__main__":
    main()
