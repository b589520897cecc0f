"""The setup for a user's own file or frame."""

import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.setups import Sampler, Setup
from tabmgp.data.tables import table
from tabmgp.errors import TabMGPError


class OwnTable(Setup):
    """This setup's table is the one sample, or with `n` a population to draw from."""

    # The keys of `setup` that it reads. `drop` is here so that `load` can refuse it with a cure.
    keys: tuple[str, ...] = (
        "n", "path", "target", "formula", "features", "categorical", "numeric", "ignore", "task",
        "decimal", "encoding", "sheet", "drop", "standardise", "predict", "cluster", "weights",
        "frequency", "imputation",
    )  # fmt: skip
    own_table = True

    def __init__(self, config: SetupConfig, with_replacement: bool = False) -> None:
        super().__init__(config)
        self.with_replacement = with_replacement

    def load(self, frame: pd.DataFrame | None = None) -> Sampler:
        if self.config.drop:
            raise TabMGPError(
                "setup.drop is not for your own table; leave the column out of setup.formula, or "
                "hide it from the rule too with setup.ignore"
            )
        if self.with_replacement and self.config.n is None:
            raise TabMGPError("setup.with_replacement needs a sample's size; add setup.n=ROWS")
        population, notices = table.load(self.config, frame)
        sampling_columns = population.units.names  # of clusters, weights or counts
        if self.config.n is not None and "imputation" in sampling_columns:
            raise TabMGPError(
                "setup.n draws plain rows, so it cannot go with imputations; remove it"
            )
        if self.config.n is not None and sampling_columns:
            raise TabMGPError(
                "setup.n draws plain rows, so it cannot go with clusters, weights or counts; "
                "remove it"
            )
        return Sampler(
            population, self.config.n, notices=notices, with_replacement=self.with_replacement
        )
