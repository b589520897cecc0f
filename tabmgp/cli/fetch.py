"""tabmgp-fetch: download weights and datasets ahead of their use."""

import sys
from collections.abc import Iterator
from typing import Any

from tabmgp.cli import entry
from tabmgp.errors import TabMGPError, one_line, unknown

USAGE = """\
usage: tabmgp-fetch [NAME ...]

Downloads weights and datasets ahead, for machines without a network. A NAME is `v2`, for TabPFN's
two checkpoints, `tabicl`, or a setup; with none, all but `tabicl` is fetched. It succeeds only if
each file loads. TABMGP_CACHE_DIR moves the cache."""


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    return entry.execute(_fetch, USAGE, arguments)


def _fetch(names: list[str]) -> int:
    setups = [name for name in entry.choices("setup") if name != "csv"]
    # `mini` comes with the package. It is accepted, so that any model's name may be given.
    known = ["v2", "mini", *setups, "tabicl"]
    for name in names:
        if name not in known:
            raise unknown("model or setup", name, known)

    status = 0
    for name in names or ["v2", *setups]:
        try:
            lines = list(_fetched(name))
        except TabMGPError as error:
            print(f"error: {one_line(error)}", file=sys.stderr)
            status = entry.INCOMPLETE
            continue
        if names and not lines:  # of a setup that was not named, that is not worth a line
            lines = ["nothing to fetch"]
        for line in lines:
            print(f"{name}: {line}", flush=True)
    return status


def _fetched(name: str) -> Iterator[str]:
    """Fetch and check what that name needs. Yield each file's path, and any notices."""
    if name in ("v2", "tabicl"):
        yield from _weights(name)
    elif name != "mini":  # which has nothing to fetch
        yield from _dataset(name)


def _weights(name: str) -> Iterator[str]:
    from tabmgp import models
    from tabmgp.config import ModelConfig
    from tabmgp.models import loading

    config = ModelConfig(name)
    model: Any = models.build(config)
    paths = {task: model.path(config, task) for task in ("regressor", "classifier")}
    for task, path in paths.items():
        model.check_file(loading.identified(path), task)
        yield str(path)
    # Ask as a run would, for its warnings alone: a file may load and not be the published one.
    _, notices = model.serving(config, set(paths))
    yield from notices


def _dataset(name: str) -> Iterator[str]:
    from tabmgp.cli.hydra import composer
    from tabmgp.data import real, setups

    config = composer.Composer().config({"setup": name}).setup
    if isinstance(setups.build(config), real.Real):
        setups.load(config)  # checks the file, and fits a semi-synthetic setup's network
        yield str(real.locate(config))
