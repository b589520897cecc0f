"""OUT/NAME/sweep.json: what a sweep consists of. Its report needs only that and the store."""

import contextlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from tabmgp import files
from tabmgp.errors import TabMGPError
from tabmgp.study import compute, formats
from tabmgp.study.plan import Cell

PACKAGES = ("tabmgp", "tabpfn", "torch", "jax", "numpyro", "numpy")


@dataclass
class Entry:
    """One cell."""

    setup: str
    method: str
    model: str
    checkpoint: str
    labels: dict[str, Any]
    shows: list[str]
    config: dict[str, Any]
    keys: list[str]  # of each repetition's result
    task: str
    as_published: bool  # it asks the paper's question: its setup, functional and level
    truth: list[float] | None
    skipped: str | None
    notices: list[str]


@dataclass
class Manifest:
    command: str
    experiment: str | None
    departures: list[str]  # overrides of the paper's settings
    versions: dict[str, str]
    entries: list[Entry]


def describe(
    cells: Sequence[Cell], command: str, experiment: str | None, departures: list[str]
) -> Manifest:
    entries = []
    for cell in cells:
        first = cell.units[0] if cell.units else None
        config = first.config if first else cell.request.config
        entries.append(
            Entry(
                setup=config.setup.name,
                method=config.method.name,
                **(compute.made_by(first) if first else {"model": "none", "checkpoint": ""}),
                labels=cell.request.labels,
                shows=cell.request.shows,
                config=compute.plain(config),
                keys=[unit.key for unit in cell.units],
                task=cell.task,
                as_published=cell.request.as_published
                and config.level == 0.95
                and config.functional.name in ("auto", "linear", "logistic"),
                truth=None if cell.truth is None else cell.truth.tolist(),
                skipped=cell.skipped,
                notices=cell.notices,
            )
        )
    versions = {name: metadata.version(name) for name in PACKAGES}
    return Manifest(command, experiment, departures, versions, entries)


def write(folder: Path, manifest: Manifest) -> None:
    files.write_atomically(folder / "sweep.json", formats.json_text(asdict(manifest)))


def check_replaceable(folder: Path) -> None:
    """Raises if the folder holds a sweep of a newer format."""
    with contextlib.suppress(FileNotFoundError, formats.Damaged):
        formats.read_json(folder / "sweep.json")


def read(folder: Path) -> Manifest:
    try:
        record = formats.read_json(folder / "sweep.json")
    except FileNotFoundError:
        sweeps = sorted(path.parent for path in folder.glob("*/sweep.json"))
        example = sweeps[0] if sweeps else "outputs/NAME"
        raise TabMGPError(
            f"{folder} holds no sweep; name a sweep's folder, as in {example}"
        ) from None
    except formats.Damaged as error:
        raise TabMGPError(f"{error}; run the sweep's command again") from error
    record["entries"] = [Entry(**entry) for entry in record["entries"]]
    return Manifest(**record)
