"""How often a real table gets the notice of a column that defines the target, and for which.

Each task of the corpus is given as a formula, with all the columns of its table: once with at most
1,000 random rows, and once with 100. Every notice is printed, so that it can be judged.
"""

import argparse

import pandas as pd
from notices import SAMPLE_ROWS, Task, of_the_corpus

from tabmgp.config import SetupConfig
from tabmgp.data.tables import defining, table
from tabmgp.errors import TabMGPError

MOST_ROWS = 1000


def said_of(task: Task, frame: pd.DataFrame) -> list[str] | None:
    """Return the notices of those rows, or None if they are refused."""
    formula = "~ " + " + ".join(f"`{name}`" for name in task.features)
    try:
        sample, _ = table.load(SetupConfig(target=task.target, formula=formula), frame)
    except TabMGPError:
        return None
    return defining.notices(sample, formula)


def main() -> None:
    """Print each notice, and then how many tasks had one."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    outcomes = []
    for task in of_the_corpus():
        for rows in (MOST_ROWS, SAMPLE_ROWS):
            frame = task.frame.sample(min(rows, len(task.frame)), random_state=0)
            said = said_of(task, frame)
            outcomes.append({"most rows": rows, "read": said is not None, "told": bool(said)})
            for notice in said or []:
                print(f"{task.table} ({len(frame)} rows): {notice}", flush=True)
    print(pd.DataFrame(outcomes).groupby("most rows").sum().to_string())


if __name__ == "__main__":
    main()
