"""The paper's real populations, and the strata by which their samples are drawn."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from tabmgp import files
from tabmgp.config import SetupConfig
from tabmgp.data import download
from tabmgp.data.dataset import Data
from tabmgp.data.setups import Setup, check_columns
from tabmgp.errors import TabMGPError, one_line

BUNDLED = Path(__file__).parent / "bundled"
FEW_PER_BIN = 4  # by default, a column is binned only if it has over so many values for each bin


class Real(Setup):
    """This setup is a real dataset, from which samples are drawn by strata."""

    keys = (*Setup.keys, "features", "dataset", "source", "rows", "bins", "few", "min_class_share")

    def data(self) -> Data:
        return population(self.config)

    def check_files(self) -> None:
        locate(self.config)

    def strata(self, data: Data) -> np.ndarray:
        return strata(data, self.config)


def on_disk(name: str) -> Path | None:
    """Return a dataset's file in TABMGP_DATA_DIR, the package or the cache, in that order."""
    folders = [BUNDLED, files.cache_folder() / "datasets"]
    users_folder = os.environ.get("TABMGP_DATA_DIR")
    if users_folder:
        folders.insert(0, Path(users_folder).expanduser())
    for folder in folders:
        for suffix in (".csv", ".csv.gz"):
            path = folder / f"{name}{suffix}"
            if path.is_file():
                return path
    return None


def locate(config: SetupConfig) -> Path:
    """Return the dataset's file. One that is not on disk is downloaded into the cache."""
    name = config.dataset or config.name
    path = on_disk(name)
    if path:
        return path
    if files.offline():
        raise TabMGPError(
            f"the dataset {name} is not here and the network is off; set TABMGP_DATA_DIR to a "
            f"folder with {name}.csv, or run `tabmgp-fetch {name}` where there is a network"
        )

    def fetch() -> bytes:
        frame = download.fetch(str(config.source), lambda frame: checked(frame, config))
        return frame.to_csv(index=False).encode()

    return files.cached(files.cache_folder() / "datasets" / f"{name}.csv", fetch)


def checked(frame: pd.DataFrame, config: SetupConfig) -> pd.DataFrame:
    """Return the setup's columns of a file, the target last. A file that is not whole raises."""
    features = config.features or frame.columns.drop(config.target, errors="ignore")
    columns = [*features, config.target]
    for name in columns:
        if name not in frame:
            raise TabMGPError(f"it has no column {name!r}")
    if config.rows not in (None, len(frame)):
        raise TabMGPError(f"it has {len(frame)} rows, not {config.rows}")
    if frame[columns].isna().any(axis=None):
        raise TabMGPError("it has empty cells")
    numbers = [name for name in columns if name not in (config.categorical or [])]
    return frame[columns].astype(dict.fromkeys(numbers, float))


def population(config: SetupConfig) -> Data:
    """Return all rows of the dataset, less those of its rare classes."""
    if config.features:
        check_columns(config, "categorical", [*config.features, str(config.target)])
    path = locate(config)
    try:
        frame = checked(download.read_exactly(path), config)
    except (ValueError, OSError, EOFError) as error:
        raise TabMGPError(
            f"{path} is not the {config.name} dataset ({one_line(error)}); replace or remove it"
        ) from error
    target = str(config.target)
    check_columns(config, "categorical", list(frame))
    if config.min_class_share:
        shares = frame[target].value_counts(normalize=True)
        frame = frame[frame[target].map(shares) >= config.min_class_share]
    types = dict.fromkeys(config.categorical or [], "category")
    return Data.from_frame(frame.astype(types), target)


def strata(data: Data, config: SetupConfig) -> np.ndarray:
    """Return the stratum [n] of each row, numbered from 0.

    A stratum is one combination of a group of each column, the target included. A column's groups
    are its values if it is categorical or has few, and otherwise its quantile bins.
    """
    few = config.few
    if few is None:
        few = FEW_PER_BIN * config.bins
    columns = [*data.x.T, data.y]
    are_categorical = [name in data.levels for name in data.features] + [bool(data.classes)]

    stratum = np.zeros(data.n, int)
    for column, is_categorical in zip(columns, are_categorical, strict=True):
        values, group = np.unique(column, return_inverse=True)
        if not is_categorical and len(values) > few:
            inner_levels = np.linspace(0, 1, config.bins + 1)[1:-1]
            edges = np.quantile(column, inner_levels)
            group = np.searchsorted(edges, column, side="right")  # a tie goes to the upper bin
        combination = stratum * (group.max() + 1) + group
        _, stratum = np.unique(combination, return_inverse=True)
    return stratum
