"""The setup for a user's own file or frame."""

import pandas as pd

from tabmgp.data.setups import Sampler, Setup
from tabmgp.data.user import table
from tabmgp.errors import TabMGPError


class OwnTable(Setup):
    """The table is the one sample, or with `n` a population to draw from."""

    keys = (
        *("n", "path", "target", "formula", "features", "categorical", "numeric", "ignore"),
        *("task", "decimal", "encoding", "sheet", "drop", "standardise"),
    )
    own_table = True

    def load(self, frame: pd.DataFrame | None = None) -> Sampler:
        if self.config.drop:
            raise TabMGPError(
                "setup.drop is not for your own table; leave the column out of setup.formula, or "
                "hide it from the rule too with setup.ignore"
            )
        population, notices = table.load(self.config, frame)
        return Sampler(population, self.config.n, notices=notices)
