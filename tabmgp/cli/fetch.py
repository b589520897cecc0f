"""tabmgp-fetch"""

import sys
from typing import Any

from tabmgp.cli import entry
from tabmgp.errors import TabMGPError, one_line, unknown

USAGE = """\
usage: tabmgp-fetch [NAME ...]

Downloads weights and datasets ahead, for machines without a network. A NAME is `v2`, for TabPFN's
two checkpoints, `tabicl`, or a setup; with none, all but `tabicl` is fetched.
TABMGP_CACHE_DIR moves the cache."""


def main(arguments: list[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    return entry.execute(_fetch, USAGE, arguments)


def _fetch(names: list[str]) -> int:
    from tabmgp import models
    from tabmgp.cli import composer
    from tabmgp.config import ModelConfig
    from tabmgp.data import real, setups

    known = ["v2", "mini", *(name for name in entry.choices("setup") if name != "csv")]
    for name in names:
        if name not in (*known, "tabicl"):
            raise unknown("model or setup", name, [*known, "tabicl"])

    packaged = composer.Composer()

    def fetch(name: str) -> list[object]:
        if name in ("v2", "tabicl"):
            choice, tasks = ModelConfig(name), ("regressor", "classifier")
            model: Any = models.build(choice)
            paths = [model.path(choice, task) for task in tasks]
            return paths + model.serving(choice, {*tasks})[1]
        config = None if name == "mini" else packaged.config({"setup": name}).setup
        if config is None or not isinstance(setups.build(config), real.Real):
            return ["nothing to fetch"] if names else []
        setups.load(config)  # checks the file, and fits a semi-synthetic setup's network
        return [real.locate(config)]

    status = 0
    for name in names or known:
        try:
            for place in fetch(name):
                print(f"{name}: {place}", flush=True)
        except TabMGPError as error:
            print(f"error: {one_line(error)}", file=sys.stderr)
            status = entry.INCOMPLETE
    return status
