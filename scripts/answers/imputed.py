"""Coverage of a slope under imputation, beside Rubin's rules on the same copies.

The table has 100 rows of y = 0.5·x + 0.5·z + noise, in which x and z correlate. About 40% of x is
missing, the more often the larger y is. Each of 20 copies fills those cells from the posterior of a
normal regression on y and z, as mice's method "norm" does. Finished repetitions are kept in the
output file, so the command resumes when it is run again.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import special, stats

import tabmgp

ROWS = 100
COPIES = 20
SLOPE = 0.5
FORMULA = "y ~ x + z"


def incomplete(rng: np.random.Generator) -> pd.DataFrame:
    """Return a table whose x is missing at random, given y."""
    z, own, noise = rng.normal(size=(3, ROWS))
    x = 0.5 * z + np.sqrt(0.75) * own
    y = SLOPE * x + 0.5 * z + noise
    is_missing = rng.random(ROWS) < special.expit(y - 0.5)
    return pd.DataFrame({"y": y, "x": np.where(is_missing, np.nan, x), "z": z})


def completed(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return the table with its x drawn from the posterior predictive of a normal regression."""
    design = np.column_stack([np.ones(ROWS), table.y, table.z])
    is_missing = table.x.isna().to_numpy()
    known = design[~is_missing]
    fit, (squares,), *_ = np.linalg.lstsq(known, table.x[~is_missing])
    variance = squares / rng.chisquare(len(known) - design.shape[1])
    slopes = rng.multivariate_normal(fit, variance * np.linalg.inv(known.T @ known))
    imputed = design @ slopes + np.sqrt(variance) * rng.normal(size=ROWS)
    return table.assign(x=np.where(is_missing, imputed, table.x))


def by_rubins_rules(copies: list[pd.DataFrame]) -> dict[str, float]:
    """Return the slope's interval from statsmodels' HC3 fits, combined by Rubin (1987)."""
    fits = [smf.ols(FORMULA, copy).fit(cov_type="HC3") for copy in copies]
    slopes = np.array([fit.params["x"] for fit in fits])
    between = (1 + 1 / COPIES) * slopes.var(ddof=1)
    total = np.mean([fit.bse["x"] ** 2 for fit in fits]) + between
    freedom = (COPIES - 1) * (total / between) ** 2
    lower, upper = stats.t.interval(0.95, freedom, slopes.mean(), np.sqrt(total))
    return {"sd": np.sqrt(total), "lower": lower, "upper": upper}


def repetition(seed: int, timed: bool) -> pd.DataFrame:
    """Return the slope's sd and interval by each way of analysis. If `timed`, fit one copy too."""
    rng = np.random.default_rng(seed)
    table = incomplete(rng)
    copies = [completed(table, rng) for _ in range(COPIES)]
    long = pd.concat([copy.assign(imp=k + 1) for k, copy in enumerate(copies)], ignore_index=True)

    started = time.process_time()
    post = tabmgp.posterior(long, formula=FORMULA, imputation="imp", model="mini", seed=seed)
    seconds = time.process_time() - started
    one_copy = tabmgp.posterior(copies[0], formula=FORMULA, method="hc3")
    rows = {
        "tabmgp": post.summary().loc["x"].to_dict(),
        "without the model": post.without_model().summary().loc["x"].to_dict(),
        "Rubin's rules": by_rubins_rules(copies),
        "HC3 on one copy": one_copy.summary().loc["x"].to_dict(),
    }
    if timed:
        started = time.process_time()
        tabmgp.posterior(copies[0], formula=FORMULA, model="mini", seed=seed)
        rows["tabmgp"]["cost"] = seconds / (time.process_time() - started)
    found = pd.DataFrame(rows).T.reindex(columns=["sd", "lower", "upper", "cost"])
    return found.rename_axis("analysis").reset_index().assign(seed=seed)


def main() -> None:
    """Compute the repetitions that the output file lacks, and print the summary."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("outputs/imputed.csv"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", tabmgp.TabMGPWarning)

    done = set()
    if options.out.exists():
        done = set(pd.read_csv(options.out).seed)
    options.out.parent.mkdir(parents=True, exist_ok=True)
    for seed in sorted(set(range(options.reps)) - done):
        found = repetition(seed, timed=seed % 10 == 9)  # the first would include loading the model
        found.to_csv(options.out, mode="a", header=not options.out.exists(), index=False)

    found = pd.read_csv(options.out).query(f"seed < {options.reps}")
    found["width"] = found.upper - found.lower
    rubin = found[found.analysis == "Rubin's rules"].set_index("seed")
    found["covers"] = (found.lower <= SLOPE) & (found.upper >= SLOPE)
    found["sd over Rubin's"] = found.sd / found.seed.map(rubin.sd)
    found["width over Rubin's"] = found.width / found.seed.map(rubin.width)
    found["CPU time over one copy's"] = found.cost
    columns = ["covers", "sd over Rubin's", "width over Rubin's", "CPU time over one copy's"]
    print(found.groupby("analysis", sort=False)[columns].mean().round(3).to_string())


if __name__ == "__main__":
    main()
