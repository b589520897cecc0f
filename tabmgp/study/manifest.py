"""OUT/NAME/sweep.json: what a sweep consists of. Its report needs only that and the store."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from tabmgp import choices, files, methods
from tabmgp.config import Config, from_plain
from tabmgp.data import setups
from tabmgp.errors import TabMGPError
from tabmgp.store import formats, older
from tabmgp.study import compute
from tabmgp.study.plan import Cell
from tabmgp.study.spec import PosteriorSpec

PACKAGES = ("tabmgp", "tabpfn", "torch", "jax", "numpyro", "numpy")
ROW = ""  # the key of the new rows' numbers; no feature has this name


@dataclass
class Look:
    """How a report shows a cell, as its method and its kind of setup say. No report builds them."""

    title: str
    colour: str | None
    place: int
    tables: list[str]  # the paper's layouts that the method goes into
    setup_table: str | None  # that of the setup, where it is not its task's
    synthetic: bool
    own_table: bool
    classical: bool = False  # the method is one against which others are scored

    @classmethod
    def of(cls, config: Config) -> "Look":
        """Asks the objects."""
        method, setup = methods.build(config.method), setups.build(config.setup)
        title = str(config.method.options.get("title") or method.title)
        of_method = title, method.colour, method.place, list(method.tables)
        return cls(*of_method, setup.table, setup.synthetic, setup.own_table, method.classical)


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
    truth: list[float] | None  # of the first repetition
    skipped: str | None
    notices: list[str]
    look: Look
    new_rows: dict[str, list] | None = None  # to predict at: each feature's values, and ROW
    true_errors: list[float] | None = None  # of the plain fit to a sample
    truths: list[list[float]] | None = None  # of each repetition, where they differ
    rollouts: list[str] | None = None  # their keys, if any are stored; None before format 6
    population: dict[str, int] | None = None  # its rows, classes and features
    out: str = ".."  # the folder of its store, from the sweep's
    # By group, the hash of each file and value of a user's code; None before format 7.
    code: dict[str, dict[str, str]] | None = None

    @property
    def is_acid(self) -> bool:
        """Whether its results are a.c.i.d. terms, and not posteriors."""
        return "acid" in self.shows

    @property
    def is_packaged(self) -> bool:
        """Whether its population is one of ours, and not a user's."""
        setup, ours = self.config["setup"], choices.packaged("setup").get(self.setup)
        return bool(ours) and setup.get("_target_") in (None, ours) and not setup["path"]

    @property
    def settings(self) -> dict[str, Any]:
        """Its config by the keys that a user types, as in `setup.n` and `functional`."""
        found: dict[str, Any] = {}
        for group, part in self.config.items():
            if type(part) is dict:
                own = {k: v for k, v in (part | part.get("options", {})).items() if k != "options"}
                found |= {f"{group}.{key}": value for key, value in own.items()}
            else:
                found[group] = part
        return found | {"functional": found["functional.name"]}

    def out_of(self, folder: Path) -> Path:
        """Where its store is, if its sweep is in that folder."""
        return (folder.resolve() / self.out).resolve()

    def truth_of(self, rep: int) -> list[float] | None:
        """θ* of that repetition."""
        return self.truths[rep] if self.truths else self.truth


@dataclass
class Manifest:
    """A sweep."""

    command: str
    experiment: str | None
    departures: list[str]  # overrides of the paper's settings
    versions: dict[str, str]
    entries: list[Entry]
    joins: list[str] = field(default_factory=list)  # the sweeps that it reports as one


def describe(
    cells: Sequence[Cell], command: str, experiment: str | None, departures: list[str]
) -> Manifest:
    """What a report needs of those cells."""
    entries = []
    for cell in cells:
        first = cell.specs[0] if cell.specs else None
        config = first.config if first else cell.request.config
        names, truths = cell.request.names, [] if cell.truth is None else cell.truth.tolist()
        entries.append(
            Entry(
                setup=names.get("setup", config.setup.name),
                method=names.get("method", config.method.name),
                **(compute.made_by(first) if first else {"model": "none", "checkpoint": ""}),
                labels=cell.request.labels,
                shows=cell.request.shows,
                config=choices.plain(config),
                keys=[spec.key for spec in cell.specs],
                task=cell.task,
                as_published=cell.request.as_published
                and config.level == 0.95
                and not choices.identity(config.method)
                and not choices.identity(config.functional)
                and (first is None or first.functional().has_likelihood),
                truth=truths[0] if truths else None,
                skipped=cell.skipped,
                notices=cell.notices,
                look=Look.of(config),
                new_rows=None if cell.new_rows is None else _columns(cell.new_rows),
                true_errors=None if cell.true_errors is None else cell.true_errors.tolist(),
                truths=truths if any(truth != truths[0] for truth in truths) else None,
                rollouts=[spec.address.rollouts for spec in cell.specs if spec.stores_rollouts],
                population=cell.population,
                code=code_of(first) if first else {},
            )
        )
    tell_apart(entries)
    versions = {name: metadata.version(name) for name in PACKAGES}
    return Manifest(command, experiment, departures, versions, entries)


def code_of(spec: PosteriorSpec) -> dict[str, dict[str, str]]:
    """Return the parts of the user's code that a unit runs, as an entry records them."""
    return {named.group: found.parts for named, found in spec.fingerprints.items()}


def _columns(frame: pd.DataFrame) -> dict[str, list]:
    return {ROW: list(range(1, len(frame) + 1))} | {name: frame[name].tolist() for name in frame}


def tell_apart(entries: list[Entry]) -> None:
    """A method that was copied or derived from another still gets a column of its own."""
    owners: dict[str, str] = {}
    for entry in sorted(entries, key=lambda entry: entry.method not in choices.packaged("method")):
        if owners.setdefault(entry.look.title, entry.method) != entry.method:
            entry.look.title, entry.look.colour = f"{entry.method}: {entry.look.title}", None


def folder_of(out: Path, name: str) -> Path:
    """OUT/NAME. Raises unless that is a name that a sweep may have."""
    if name in ("", ".", "..", "store") or re.search(r"[/\\\0]", name) or len(name.encode()) > 200:
        raise TabMGPError(f"name is {name!r}; choose a plain folder name other than 'store'")
    return out / name


def write(folder: Path, manifest: Manifest) -> None:
    """Into the sweep's folder."""
    files.write_atomically(folder / "sweep.json", formats.json_text(asdict(manifest)))


def check_replaceable(folder: Path) -> None:
    """Raises if the folder holds a sweep of a newer format."""
    with contextlib.suppress(FileNotFoundError, formats.Damaged):
        formats.read_json(folder / "sweep.json")


def read(folder: Path) -> Manifest:
    """The sweep in that folder."""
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
    try:
        for entry in record["entries"]:  # format 1 has no look, and only the package's objects
            config = older.packaged(from_plain(entry["config"]))
            entry["look"] = Look(**entry["look"]) if "look" in entry else Look.of(config)
        record["entries"] = [Entry(**entry) for entry in record["entries"]]
        return Manifest(**record)
    except (KeyError, TypeError) as error:  # in a format that has no checksum
        damage = formats.Damaged(folder / "sweep.json", error)
        raise TabMGPError(f"{damage}; run the sweep's command again") from error
