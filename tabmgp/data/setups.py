"""A setup: a population, and a way to draw n rows from it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data import real, semi, synthetic
from tabmgp.data.dataset import Sample, design_of
from tabmgp.data.user import table
from tabmgp.errors import TabMGPError, one_line
from tabmgp.streams import Streams


@dataclass(frozen=True)
class Setup:
    population: Sample
    n: int | None  # None: the table is itself the one sample, and there is no truth
    strata: np.ndarray | None = None
    notices: list[str] = field(default_factory=list)

    def sample(self, streams: Streams) -> Sample:
        if self.n is None:
            return self.population
        rng = streams.rng("sample")
        if self.strata is None:
            return self.population.take(rng.choice(self.population.data.n, self.n, replace=False))

        from sklearn.model_selection import train_test_split

        pool = np.flatnonzero(np.bincount(self.strata)[self.strata] >= 2)
        try:
            rows, _ = train_test_split(
                pool,
                train_size=self.n,
                stratify=self.strata[pool],
                random_state=rng.integers(2**32),
            )
        except ValueError as error:
            raise TabMGPError(
                f"cannot draw {self.n} rows by strata ({one_line(error)}); change setup.n"
            ) from error
        return self.population.take(rows)


def load(config: SetupConfig, frame: pd.DataFrame | None = None) -> Setup:
    """`frame` stands in for the file of a csv setup."""
    if config.kind == "csv":
        population, notices = table.load(config, frame)
        setup = Setup(population, config.n, notices=notices)
    else:
        data = (
            synthetic.population(config) if config.kind == "synthetic" else real.population(config)
        )
        if config.kind == "semi":
            data = semi.population(data)
        kept = [name for name in data.features if name not in config.drop]
        strata = None if config.kind == "synthetic" else real.strata(data, config)
        setup = Setup(design_of(data, kept, config.standardise), config.n, strata)

    rows, columns = setup.population.design.shape
    if setup.n is not None and not columns < setup.n < rows:
        raise TabMGPError(
            f"setup.n is {setup.n}; it must exceed the {columns} columns of the design and be "
            f"under the {rows} rows of the population"
        )
    return setup
