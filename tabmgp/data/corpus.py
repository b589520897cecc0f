"""Regression tasks from R packages, chosen by a rule that looks at no result."""

import csv
import functools
from dataclasses import replace
from pathlib import Path

import pandas as pd
from pandas.api.types import is_numeric_dtype

from tabmgp.data import field
from tabmgp.data.setups import Sampler, Setup
from tabmgp.data.tables import table
from tabmgp.errors import unknown


class Corpus(Setup):
    """This setup is the task that `setup.name` names, read as a user's table is and resampled."""

    keys = ("n",)
    own_table = True

    def load(self, frame: pd.DataFrame | None = None) -> Sampler:
        task = tasks().get(self.config.name)
        if task is None:
            raise unknown("setup.name in the corpus:", self.config.name, tasks())
        features = task["features"].split()
        target = task["target"]
        frame = field.complete_rows(task["package"], task["item"], [*features, target])
        config = replace(
            self.config,
            target=target,
            features=features,
            categorical=[name for name in features if not is_numeric_dtype(frame[name])],
            task="regression" if task["functional"] == "linear" else "classification",
        )
        population, _ = table.load(config, frame)
        return Sampler(population, config.n, with_replacement=True)


@functools.cache
def tasks() -> dict[str, dict[str, str]]:
    """Return each task's package, item, functional, target and features, by the task's name."""
    index = Path(__file__).parent / "bundled" / "corpus.csv"
    with index.open(encoding="utf-8") as file:
        return {row["name"]: row for row in csv.DictReader(file)}
