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


class Real(Setup):
    """A dataset, from which samples are drawn by strata."""

    keys = (*Setup.keys, "features", "dataset", "source", "rows", "bins", "few", "min_class_share")

    def data(self) -> Data:
        return population(self.config)

    def check_files(self) -> None:
        locate(self.config)

    def strata(self, data: Data) -> np.ndarray:
        return strata(data, self.config)


def on_disk(name: str) -> Path | None:
    """A dataset's file in TABMGP_DATA_DIR, the package or the cache."""
    named, cache = os.environ.get("TABMGP_DATA_DIR"), files.cache_folder() / "datasets"
    folders = [*([Path(named).expanduser()] if named else []), BUNDLED, cache]
    paths = (folder / f"{name}{end}" for folder in folders for end in (".csv", ".csv.gz"))
    return next((path for path in paths if path.is_file()), None)


def locate(config: SetupConfig) -> Path:
    """On disk, or else downloaded into the cache."""
    name = config.dataset or config.name
    if path := on_disk(name):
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
    """The setup's columns of the file. Raises unless it is whole."""
    columns = [*(config.features or frame.columns.drop(config.target, "ignore")), config.target]
    if absent := [name for name in columns if name not in frame]:
        raise TabMGPError(f"it has no column {absent[0]!r}")
    if config.rows not in (None, len(frame)):
        raise TabMGPError(f"it has {len(frame)} rows, not {config.rows}")
    if frame[columns].isna().any(axis=None):
        raise TabMGPError("it has empty cells")
    numbers = [name for name in columns if name not in (config.categorical or [])]
    return frame[columns].astype(dict.fromkeys(numbers, float))


def population(config: SetupConfig) -> Data:
    """All rows of the dataset, less those of its rare classes."""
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
    """The stratum [n] of each row: its categories, its few-valued columns, its quantile bins."""
    few = 4 * config.bins if config.few is None else config.few
    categorical = [name in data.levels for name in data.features] + [bool(data.classes)]
    stratum = np.zeros(data.n, int)
    for column, is_categorical in zip([*data.x.T, data.y], categorical, strict=True):
        values, part = np.unique(column, return_inverse=True)
        if not is_categorical and len(values) > few:
            edges = np.quantile(column, np.linspace(0, 1, config.bins + 1)[1:-1])
            part = np.searchsorted(edges, column, "right")  # a tie goes to the upper bin
        stratum = np.unique(stratum * (part.max() + 1) + part, return_inverse=True)[1]
    return stratum
