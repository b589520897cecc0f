"""A sweep's manifest, OUT/NAME/sweep.json, which lists its cells and the keys of their results.

A report needs only that file and the store. The fields of the classes here are its stored names.
"""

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
from tabmgp.store.reading import Damaged
from tabmgp.study import compute
from tabmgp.study.plan import Cell
from tabmgp.study.spec import PosteriorSpec

PACKAGES = ("tabmgp", "tabpfn", "torch", "jax", "numpyro", "numpy")  # with their versions
ROW = ""  # the key of the new rows' numbers; no feature has this name
_PAPERS_LEVEL = 0.95
_LONGEST_NAME_BYTES = 200  # of a sweep's folder; most file systems allow 255


@dataclass
class Look:
    """How a report shows a cell. It is stored, so that no report builds a method or a setup."""

    title: str
    colour: str | None
    place: int  # among the columns of a table
    tables: list[str]  # the paper's layouts that the method goes into
    setup_table: str | None  # that of the setup, where it is not its task's
    synthetic: bool
    own_table: bool
    classical: bool = False  # the method is one against which others are scored

    @classmethod
    def of(cls, config: Config) -> "Look":
        """Return the look that the config's method and setup ask for."""
        method = methods.build(config.method)
        setup = setups.build(config.setup)
        return cls(
            title=str(config.method.options.get("title") or method.title),
            colour=method.colour,
            place=method.place,
            tables=list(method.tables),
            setup_table=setup.table,
            synthetic=setup.synthetic,
            own_table=setup.own_table,
            classical=method.classical,
        )


@dataclass
class Entry:
    """One cell of a sweep, as its manifest records it."""

    setup: str
    method: str
    model: str
    checkpoint: str
    labels: dict[str, Any]  # the other keys that the sweep varies
    shows: list[str]  # the outputs that it feeds
    config: dict[str, Any]
    keys: list[str]  # of each repetition's result
    task: str
    as_published: bool  # it asks the paper's question: its setup, functional and level
    truth: list[float] | None  # of the first repetition
    skipped: str | None  # why the method does not apply here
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
        packaged_class = choices.packaged("setup").get(self.setup)
        if not packaged_class:
            return False
        setup = self.config["setup"]
        return setup.get("_target_") in (None, packaged_class) and not setup["path"]

    @property
    def settings(self) -> dict[str, Any]:
        """Its config by the keys that a user types, as in `setup.n` and `functional`."""
        settings: dict[str, Any] = {}
        for name, value in self.config.items():
            if not isinstance(value, dict):
                settings[name] = value
                continue
            group = value | value.get("options", {})  # a user types those as keys of the group
            for key in group:
                if key != "options":
                    settings[f"{name}.{key}"] = group[key]
        settings["functional"] = settings["functional.name"]
        return settings

    def out_of(self, folder: Path) -> Path:
        """Return the `out` folder that holds its store, if its sweep is in that folder."""
        return (folder.resolve() / self.out).resolve()

    def truth_of(self, rep: int) -> list[float] | None:
        """Return θ* of that repetition."""
        if self.truths:
            return self.truths[rep]
        return self.truth


@dataclass
class Manifest:
    """A whole sweep: the command that ran it, and its cells."""

    command: str
    experiment: str | None
    departures: list[str]  # overrides of the paper's settings
    versions: dict[str, str]
    entries: list[Entry]
    joins: list[str] = field(default_factory=list)  # the sweeps that it reports as one


def describe(
    cells: Sequence[Cell], command: str, experiment: str | None, departures: list[str]
) -> Manifest:
    """Return the manifest of a sweep that has those cells."""
    entries = [_entry_of(cell) for cell in cells]
    tell_apart(entries)
    versions = {name: metadata.version(name) for name in PACKAGES}
    return Manifest(command, experiment, departures, versions, entries)


def _entry_of(cell: Cell) -> Entry:
    """Return all that a report needs to know of the cell."""
    request = cell.request
    if cell.specs:
        config = cell.specs[0].config  # which has its defaults filled in
        made_by = compute.made_by(cell.specs[0])
        code = code_of(cell.specs[0])
    else:  # it was skipped
        config = request.config
        made_by = {"model": "none", "checkpoint": ""}
        code = {}

    entry = Entry(
        setup=request.names.get("setup", config.setup.name),
        method=request.names.get("method", config.method.name),
        model=made_by["model"],
        checkpoint=made_by["checkpoint"],
        labels=request.labels,
        shows=request.shows,
        config=choices.plain(config),
        keys=[spec.key for spec in cell.specs],
        task=cell.task,
        as_published=_asks_the_papers_question(cell, config),
        truth=None,
        skipped=cell.skipped,
        notices=cell.notices,
        look=Look.of(config),
        rollouts=[spec.address.rollouts for spec in cell.specs if spec.stores_rollouts],
        population=cell.population,
        code=code,
    )
    if cell.truth is not None:
        truths = cell.truth.tolist()
        entry.truth = truths[0]
        if any(truth != truths[0] for truth in truths):
            entry.truths = truths
    if cell.new_rows is not None:
        entry.new_rows = _columns(cell.new_rows)
    if cell.true_errors is not None:
        entry.true_errors = cell.true_errors.tolist()
    return entry


def _asks_the_papers_question(cell: Cell, config: Config) -> bool:
    """Return whether the cell's figures can be set beside those that the paper published."""
    if not cell.request.as_published or config.level != _PAPERS_LEVEL:
        return False
    if choices.identity(config.method) or choices.identity(config.functional):  # a user's own
        return False
    if not cell.specs:
        return True
    return cell.specs[0].functional().has_likelihood


def code_of(spec: PosteriorSpec) -> dict[str, dict[str, str]]:
    """Return the parts of the user's code that a spec runs, as an entry records them."""
    return {named.group: fingerprint.parts for named, fingerprint in spec.fingerprints.items()}


def _columns(frame: pd.DataFrame) -> dict[str, list]:
    """Return the new rows as lists, with the rows' numbers first."""
    columns = {ROW: list(range(1, len(frame) + 1))}
    for name in frame:
        columns[name] = frame[name].tolist()
    return columns


def tell_apart(entries: list[Entry]) -> None:
    """Retitle a method that has another's title, as a copy does, so that it gets its own column."""
    # A packaged method comes first, and so keeps its title and its colour.
    ordered = sorted(entries, key=lambda entry: entry.method not in choices.packaged("method"))
    method_by_title: dict[str, str] = {}
    for entry in ordered:
        owner = method_by_title.setdefault(entry.look.title, entry.method)
        if owner != entry.method:
            entry.look.title = f"{entry.method}: {entry.look.title}"
            entry.look.colour = None


def folder_of(out: Path, name: str) -> Path:
    """Return OUT/NAME. Raise unless that is a name that a sweep may have."""
    is_reserved = name in ("", ".", "..", "store")
    has_separator = re.search(r"[/\\\0]", name)
    if is_reserved or has_separator or len(name.encode()) > _LONGEST_NAME_BYTES:
        raise TabMGPError(f"name is {name!r}; choose a plain folder name other than 'store'")
    return out / name


def write(folder: Path, manifest: Manifest) -> None:
    """Write the manifest into the sweep's folder."""
    files.write_atomically(folder / "sweep.json", formats.json_text(asdict(manifest)))


def check_replaceable(folder: Path) -> None:
    """Raise if the folder holds a sweep of a newer format."""
    with contextlib.suppress(FileNotFoundError, Damaged):
        formats.read_json(folder / "sweep.json")


def read(folder: Path) -> Manifest:
    """Return the manifest of the sweep in that folder."""
    try:
        record = formats.read_json(folder / "sweep.json")
    except FileNotFoundError:
        sweeps_inside = [path.parent for path in folder.glob("*/sweep.json")]
        example = min(sweeps_inside, default="outputs/NAME")
        raise TabMGPError(
            f"{folder} holds no sweep; name a sweep's folder, as in {example}"
        ) from None
    except Damaged as error:
        raise TabMGPError(f"{error}; run the sweep's command again") from error
    try:
        record["entries"] = [_read_entry(fields) for fields in record["entries"]]
        return Manifest(**record)
    except (KeyError, TypeError) as error:  # in a format that has no checksum
        damage = Damaged(folder / "sweep.json", error)
        raise TabMGPError(f"{damage}; run the sweep's command again") from error


def _read_entry(fields: dict[str, Any]) -> Entry:
    config = from_plain(fields["config"])  # which raises now if the config is damaged
    if "look" in fields:
        fields["look"] = Look(**fields["look"])
    else:  # format 1, which had only the package's methods and setups
        fields["look"] = Look.of(older.packaged(config))
    return Entry(**fields)
