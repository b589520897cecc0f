"""Regression tasks from R packages, chosen by a rule that looks at no result."""

import csv
import functools
from dataclasses import replace
from pathlib import Path

import pandas as pd

from tabmgp.data import field
from tabmgp.data.setups import Sampler, Setup
from tabmgp.data.tables import table
from tabmgp.errors import unknown


class Corpus(Setup):
    """The task that `setup.name` names. It is read as a user's table is, and resampled."""

    keys, own_table = ("n",), True

    def load(self, frame: pd.DataFrame | None = None) -> Sampler:
        if (task := tasks().get(self.config.name)) is None:
            raise unknown("setup.name in the corpus:", self.config.name, tasks())
        features, target = task["features"].split(), task["target"]
        frame = field.complete_rows(task["package"], task["item"], [*features, target])
        numeric = [name for name in features if pd.api.types.is_numeric_dtype(frame[name])]
        config = replace(
            self.config,
            target=target,
            features=features,
            categorical=[name for name in features if name not in numeric],
            task="regression" if task["functional"] == "linear" else "classification",
        )
        return Sampler(table.load(config, frame)[0], config.n, with_replacement=True)


@functools.cache
def tasks() -> dict[str, dict[str, str]]:
    """Each one's package, item, functional, target and features, by its name."""
    with (Path(__file__).parent / "bundled" / "corpus.csv").open(encoding="utf-8") as file:
        return {row["name"]: row for row in csv.DictReader(file)}
