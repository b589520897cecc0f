"""What the model costs: how often an interval excludes zero, by the true size of the slope.

The tasks are every fourth linear one of the corpus, in the order of its index. Each gives one
sample of 40 rows and one of 100, which are those of `experiment=corpus`. Finished tasks are kept in
the output file, so the command resumes when it is run again.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from tabmgp.config import Config, MethodConfig, ModelConfig, SetupConfig
from tabmgp.data import corpus
from tabmgp.report.tables.classical import bootstrap_weights
from tabmgp.study import compute
from tabmgp.study.plan import Request, plan

ROWS = (40, 100)
METHODS = ("tabmgp", "jackknife", "hc3")  # ours, the same without the model, and the classical one
LEVEL = 0.95
SIZES = {"under 1": 0, "1 to 2": 1, "2 to 4": 2, "over 4": 4}  # the least, in true standard errors


def intervals(task: str, rows: int, method: str) -> pd.DataFrame:
    """Return each slope's truth, true standard error and interval, on one sample of the task."""
    setup = SetupConfig(task, n=rows, _target_="tabmgp.data.corpus.Corpus")
    config = Config(setup=setup, method=MethodConfig(method), model=ModelConfig("mini"))
    (cell,) = plan([Request(config, shows=["corpus"])])
    result = compute.posterior(cell.specs[0])
    marginals = result.marginals(LEVEL)
    columns = {
        "task": task,
        "rows": rows,
        "method": method,
        "term": result.parameters,
        "truth": cell.truth[0],
        "error": cell.true_errors,
        "lower": marginals.lower,
        "upper": marginals.upper,
    }
    return pd.DataFrame(columns).query("term != 'intercept'")


def summary(found: pd.DataFrame) -> pd.DataFrame:
    """Return the share of intervals that exclude zero, and their median width over HC3's."""
    found = found.assign(
        size=pd.cut(
            (found.truth / found.error).abs(), [*SIZES.values(), np.inf], right=False, labels=SIZES
        ),
        excludes=(found.lower > 0) | (found.upper < 0),
        width=found.upper - found.lower,
    )
    wide = found.pivot(
        index=["size", "task", "rows", "term"], columns="method", values=["excludes", "width"]
    ).astype(float)

    columns = {}
    for size, slopes in wide.groupby("size", observed=True):
        excludes = slopes["excludes"]
        column = {"slopes": len(slopes)}
        for method in METHODS:
            column[f"excludes zero: {method}"] = excludes[method].mean()
        column["standard error of tabmgp - hc3"] = error_of_mean(excludes.tabmgp - excludes.hc3)
        column["width: tabmgp / hc3"] = (slopes["width"].tabmgp / slopes["width"].hc3).median()
        columns[size] = column
    return pd.DataFrame(columns)


def error_of_mean(values: pd.Series) -> float:
    """Return the standard error of a mean over slopes, from resampling their tasks."""
    by_task = values.groupby("task").agg(["sum", "count"])
    sums = bootstrap_weights(len(by_task), np.random.default_rng(0)) @ by_task.to_numpy()
    return float((sums[1:, 0] / sums[1:, 1]).std())


def main() -> None:
    """Compute the tasks that the output file lacks, and print the summary."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=4, help="1 takes all the linear tasks")
    parser.add_argument("--out", type=Path, default=Path("outputs/discoveries.csv"))
    options = parser.parse_args()
    linear = [name for name, task in corpus.tasks().items() if task["functional"] == "linear"]
    tasks = linear[:: options.every]

    done = set()
    if options.out.exists():
        done = set(pd.read_csv(options.out).task)
    options.out.parent.mkdir(parents=True, exist_ok=True)
    for task in tasks:
        if task in done:
            continue
        frames = [intervals(task, rows, method) for rows in ROWS for method in METHODS]
        pd.concat(frames).to_csv(options.out, mode="a", header=not done, index=False)
        done.add(task)

    found = pd.read_csv(options.out)
    print(f"{len(tasks)} tasks, by the true slope in standard errors")
    print(summary(found[found.task.isin(tasks)]).round(3).to_string())


if __name__ == "__main__":
    main()
