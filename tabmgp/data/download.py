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
    """Download the table at `openml/ID` or `uci/ID`, and return what `check` makes of it.

    `check` raises a ValueError for a table that is not whole, and the download is then tried again.
    """
    # OpenML serves a table as Parquet or as ARFF, and its client waits long if the Parquet server
    # hangs. So the second try asks for ARFF alone, and each try gets half the time. A timeout ends
    # the tries, except on OpenML's first.
    routes = 2 if source.startswith("openml/") else 1
    for attempt in range(TRIES):
        time.sleep(attempt)  # a little longer before each new try
        try:
            frame = _run_client(source, files.time_limit() / routes, only_arff=attempt == 1)
            return check(frame)
        except subprocess.TimeoutExpired as error:
            cause = f"no whole answer in {error.timeout:g} s"
            is_time_spent = attempt + 1 >= routes
            if is_time_spent:
                break
        except ValueError as error:  # from `check`, or the client's TabMGPError, which is one
            cause = one_line(error)
    raise TabMGPError(
        f"cannot download {source} ({cause}); check the network and try again, or set "
        "TABMGP_DATA_DIR to a folder that holds the dataset"
    )


def _run_client(source: str, seconds: float, only_arff: bool) -> pd.DataFrame:
    """Run `_main` in a process of its own for at most so many seconds, and return its table."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = dict(os.environ)
        # ucimlrepo reads the table with urllib, which has no certificates in some builds of Python.
        environment.setdefault("SSL_CERT_FILE", certifi.where())
        environment["OPENML_CACHE_DIR"] = scratch
        environment["XDG_CONFIG_HOME"] = scratch
        if only_arff:
            environment["OPENML_SKIP_PARQUET"] = "true"

        table = Path(scratch, "table.csv")
        client = subprocess.run(
            [sys.executable, "-m", __name__, source, str(table)],
            env=environment,
            capture_output=True,
            text=True,
            timeout=seconds,
        )
        if client.returncode:
            complaints = client.stderr.strip().splitlines()
            raise TabMGPError(complaints[-1] if complaints else "the client died")
        return read_exactly(table)


def read_exactly(path: Path) -> pd.DataFrame:
    """Read a CSV file with each number as the double that is nearest to it.

    pandas' own parser may be off in the last bit, which would move a result's address.
    """
    return pd.read_csv(path, engine="pyarrow")


def _from_openml(number: int) -> pd.DataFrame:
    import openml

    openml.config.server = os.environ.get("TABMGP_OPENML_URL", openml.config.server)
    openml.config.set_retry_policy("human", n_retries=1)
    dataset = openml.datasets.get_dataset(number, download_data=True)
    frame, *_ = dataset.get_data(include_row_id=True)
    return frame


def _from_uci(number: int) -> pd.DataFrame:
    from ucimlrepo import fetch as client

    client.API_BASE_URL = os.environ.get("TABMGP_UCI_URL", client.API_BASE_URL)
    return client.fetch_ucirepo(id=number).data.original


def _main(source: str, path: str) -> None:
    """Download the source's table into a CSV file, or exit with one line that says why not."""
    clients = {"openml": _from_openml, "uci": _from_uci}
    site, number = source.split("/")
    try:
        table = clients[site](int(number))
        table.to_csv(path, index=False)  # text also rids us of openml's uint8 columns
    except Exception as error:
        sys.exit(one_line(error))


if __name__ == "__main__":
    _main(source=sys.argv[1], path=sys.argv[2])
