"""Datasets from OpenML and UCI, by their own clients.

Neither client has a time limit, and openml keeps global state and races with itself. So each try
runs this module in a process of its own, with a scratch folder for a cache.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import certifi
import pandas as pd

from tabmgp import files
from tabmgp.errors import TabMGPError, one_line

TRIES = 3


def fetch(source: str, check: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
    """The table at `openml/ID` or `uci/ID`, once it passes the check."""
    # openml would wait long for a silent Parquet store. So its second try is of the ARFF file
    # alone, and the two share the time.
    routes = 2 if source.startswith("openml/") else 1
    for attempt in range(TRIES):
        time.sleep(attempt)
        try:
            return check(_try(source, files.time_limit() / routes, only_arff=attempt == 1))
        except subprocess.TimeoutExpired as error:
            cause = f"no whole answer in {error.timeout:g} s"
            if attempt + 1 >= routes:
                break
        except ValueError as error:
            cause = one_line(error)
    raise TabMGPError(
        f"cannot download {source} ({cause}); check the network and try again, or set "
        "TABMGP_DATA_DIR to a folder that holds the dataset"
    )


def _try(source: str, seconds: float, only_arff: bool) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "table.csv")
        # ucimlrepo reads the table with urllib, which has no certificates in some builds of Python.
        settings = {"SSL_CERT_FILE": certifi.where(), **os.environ}
        settings |= {"OPENML_SKIP_PARQUET": "true"} if only_arff else {}
        client = subprocess.run(
            [sys.executable, "-m", __name__, source, str(table)],
            env={**settings, "OPENML_CACHE_DIR": scratch, "XDG_CONFIG_HOME": scratch},
            capture_output=True,
            text=True,
            timeout=seconds,
        )
        if client.returncode:
            raise TabMGPError((client.stderr.strip().splitlines() or ["the client died"])[-1])
        return read_exactly(table)


def read_exactly(path: Path) -> pd.DataFrame:
    """pandas' own parser may be off in the last bit, which would move a result's address."""
    return pd.read_csv(path, engine="pyarrow")


def _from_openml(number: int) -> pd.DataFrame:
    import openml

    openml.config.server = os.environ.get("TABMGP_OPENML_URL", openml.config.server)
    openml.config.set_retry_policy("human", n_retries=1)
    dataset = openml.datasets.get_dataset(number, download_data=True)
    return dataset.get_data(include_row_id=True)[0]


def _from_uci(number: int) -> pd.DataFrame:
    from ucimlrepo import fetch as client

    client.API_BASE_URL = os.environ.get("TABMGP_UCI_URL", client.API_BASE_URL)
    return client.fetch_ucirepo(id=number).data.original


if __name__ == "__main__":
    site, number = sys.argv[1].split("/")
    try:
        table = {"openml": _from_openml, "uci": _from_uci}[site](int(number))
        table.to_csv(sys.argv[2], index=False)  # text also rids us of openml's uint8 columns
    except Exception as error:
        sys.exit(one_line(error))
