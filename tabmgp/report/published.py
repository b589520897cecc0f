"""The paper's figures, for the cells that ask the paper's question."""

import csv
import functools
import math
from pathlib import Path
from typing import NamedTuple

from tabmgp.config import ModelConfig
from tabmgp.models.pretrained import FORMER
from tabmgp.report import wording
from tabmgp.report.gather import Outcome
from tabmgp.study.manifest import Entry

REPETITIONS = 100
_NONE = (float("nan"), float("nan"))


def _rows(name: str) -> list[list[str]]:
    with (Path(__file__).parent / "paper" / f"{name}.csv").open() as file:
        return list(csv.reader(file))[1:]


@functools.cache
def _settings() -> dict[str, list[str]]:
    """Each method's model, draws, steps and refresh, which are empty where it has none."""
    return {method: values for method, *values in _rows("settings")}


class Row(NamedTuple):
    """Where a setup stands in the paper's tables."""

    place: int
    latex: str
    block: str  # rules part the blocks of a table
    marginal: str  # the number of its table of marginal intervals, if it has one


@functools.cache
def rows() -> dict[str, Row]:
    """By the setup's name."""
    return {name: Row(i, *rest) for i, (name, *rest) in enumerate(_rows("setups"))}


@functools.cache
def columns() -> dict[str, list[str]]:
    """The methods of each layout: main, alternatives and marginal."""
    return {layout: methods.split() for layout, methods in _rows("columns")}


@functools.cache
def _table(name: str) -> dict[tuple, tuple[float, float]]:
    # The paper spells class 1 of the synthetic setups `1.0`.
    return {
        tuple(k.removesuffix(".0") for k in row[:-2]): (float(row[-2]), float(row[-1]))
        for row in _rows(name)
    }


def joint(outcome: Outcome) -> tuple[float, float]:
    """Rate and size. The rate is that of the method's own joint set, and stands beside no other."""
    entry = outcome.entry
    if not entry.as_published:
        return _NONE
    rate, size = _table("joint").get((entry.setup, entry.method), _NONE)
    return rate if outcome.own_set else math.nan, size


def marginal(entry: Entry, parameter: str) -> tuple[float, float]:
    """Rate and width."""
    key = entry.setup, parameter, entry.method
    return _table("marginal").get(key, _NONE) if entry.as_published else _NONE


def differences(outcome: Outcome) -> list[str]:
    """How a cell that has the paper's figures beside it was run otherwise than the paper's."""
    if math.isnan(joint(outcome)[1]) or not outcome.done:
        return []
    entry, rollout = outcome.entry, outcome.entry.config["rollout"]
    model, draws, steps, refresh = _settings().get(entry.method, [""] * 4)
    found = []
    if model:
        if entry.model != model:
            found.append(f"the model {entry.model} (paper: TabPFN {model})")
        for key in ("members", "temperature", "correct_drift", "blind"):
            if (value := entry.config["model"][key]) != getattr(ModelConfig(), key):
                found.append(wording.setting(f"model.{key}", value))
        older = FORMER if entry.model in ("v2", "file") else {}  # their configs lack these keys
        for key, theirs, words in ("fingerprint", "fresh", "fresh"), ("inputs", "paper", "2.0.6's"):
            if (value := (older | entry.config["model"]).get(key)) not in (None, theirs):
                found.append(f"model.{key}={value} (paper: {words})")
        if entry.config["model"].get("calibrate") and entry.model != "mini":
            found.append(wording.setting("model.calibrate", True))
    for key, theirs in (("draws", draws), ("steps", steps)):
        if theirs and rollout[key] != int(theirs):
            found.append(f"{rollout[key]} {key} (paper: {theirs})")
    if refresh and rollout["refresh"] != float(refresh):
        found.append("the fast rollout (paper: exact)")
    if rollout["tail"]:
        found.append("the tail (paper: none)")
    if rollout.get("guard"):
        found.append("the guard (paper: none)")
    if (reps := len(entry.keys)) != REPETITIONS:
        found.append(f"{reps} repetition{'s' if reps > 1 else ''} (paper: {REPETITIONS})")
    return found


def notes(outcomes: list[Outcome]) -> list[str]:
    """For a table that shows the paper's figures: each method's differences, over its cells."""
    by_title: dict[str, list[list[str]]] = {}
    for outcome in outcomes:
        if outcome.done and not math.isnan(joint(outcome)[1]):
            by_title.setdefault(outcome.title, []).append(differences(outcome))
    lines = []
    for title, cells in by_title.items():
        every = dict.fromkeys(words for cell in cells for words in cell)
        found = [words for words in every if all(words in cell for cell in cells)]
        if some := [words for words in every if words not in found]:
            found.append(f"in some rows {' or '.join(some)}")
        if found:
            lines.append(f"Unlike the paper's figures beside it, {title} has {', '.join(found)}.")
    return lines
