"""The paper's figures, for the cells that ask the paper's question. They are read from paper/."""

import csv
import functools
import itertools
import math
from pathlib import Path
from typing import NamedTuple

from tabmgp.config import ModelConfig
from tabmgp.models.pretrained import FORMER
from tabmgp.report import wording
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables.table import CaveatNote
from tabmgp.study.manifest import Entry

REPETITIONS = 100  # of each of the paper's cells
_UNPUBLISHED = (math.nan, math.nan)


class Row(NamedTuple):
    """Where a setup stands in the paper's tables."""

    place: int
    latex: str  # its name there
    block: str  # rules part the blocks of a table
    marginal: str  # the number of its table of marginal intervals, if it has one


class _Settings(NamedTuple):
    """How the paper ran a method. A field is empty where the method has no such setting."""

    model: str = ""
    draws: str = ""
    steps: str = ""
    refresh: str = ""


def _read(name: str) -> list[list[str]]:
    """Return the rows of a file of paper/, without its header."""
    with (Path(__file__).parent / "paper" / f"{name}.csv").open() as file:
        return list(csv.reader(file))[1:]


@functools.cache
def _settings() -> dict[str, _Settings]:
    return {method: _Settings(*values) for method, *values in _read("settings")}


@functools.cache
def rows() -> dict[str, Row]:
    """Return the rows of the paper's tables, by their setups' names."""
    return {name: Row(place, *rest) for place, (name, *rest) in enumerate(_read("setups"))}


@functools.cache
def columns() -> dict[str, list[str]]:
    """Return the methods of each layout: `main`, `alternatives` and `marginal`."""
    return {layout: methods.split() for layout, methods in _read("columns")}


@functools.cache
def _table(name: str) -> dict[tuple, tuple[float, float]]:
    """Return each rate and size of `joint` or `marginal`, by the names that begin its row."""
    figures = {}
    for *names, rate, size in _read(name):
        # The paper spells class 1 of the synthetic setups `1.0`.
        key = tuple(text.removesuffix(".0") for text in names)
        figures[key] = (float(rate), float(size))
    return figures


def joint(outcome: Outcome) -> tuple[float, float]:
    """Return the paper's rate and size of the cell's joint set, each NaN where it has none."""
    entry = outcome.entry
    if not entry.as_published:
        return _UNPUBLISHED
    rate, size = _table("joint").get((entry.setup, entry.method), _UNPUBLISHED)
    if not outcome.own_set:  # its rate is that of the method's own set, and stands beside no other
        rate = math.nan
    return rate, size


def has_figures(outcome: Outcome) -> bool:
    """Return whether any of the paper's figures of joint sets stands beside the cell."""
    _, size = joint(outcome)
    return not math.isnan(size)


def marginal(entry: Entry, parameter: str) -> tuple[float, float]:
    """Return the paper's rate and width of a parameter's interval, or NaN for both."""
    if not entry.as_published:
        return _UNPUBLISHED
    return _table("marginal").get((entry.setup, parameter, entry.method), _UNPUBLISHED)


def differences(outcome: Outcome) -> list[str]:
    """Return a phrase for each way in which a cell with the paper's figures was run otherwise."""
    if not has_figures(outcome) or not outcome.done:
        return []
    entry = outcome.entry
    paper = _settings().get(entry.method, _Settings())
    phrases = []
    if paper.model:
        phrases += _model_differences(entry, paper.model)
    phrases += _rollout_differences(entry.config["rollout"], paper)
    reps = len(entry.keys)
    if reps != REPETITIONS:
        noun = "repetitions" if reps > 1 else "repetition"
        phrases.append(f"{reps} {noun} (paper: {REPETITIONS})")
    return phrases


def _model_differences(entry: Entry, paper_model: str) -> list[str]:
    config = entry.config["model"]
    phrases = []
    if entry.model != paper_model:
        phrases.append(f"the model {entry.model} (paper: TabPFN {paper_model})")
    defaults = ModelConfig()
    for key in ("members", "temperature", "correct_drift", "blind"):
        if config[key] != getattr(defaults, key):
            phrases.append(wording.setting(f"model.{key}", config[key]))

    if entry.model in ("v2", "file"):
        config = FORMER | config  # a config of an earlier release lacks the next two keys
    if config.get("fingerprint") not in (None, "fresh"):
        phrases.append(f"model.fingerprint={config['fingerprint']} (paper: fresh)")
    if config.get("inputs") not in (None, "paper"):
        phrases.append(f"model.inputs={config['inputs']} (paper: 2.0.6's)")
    if entry.config["model"].get("calibrate") and entry.model != "mini":
        phrases.append(wording.setting("model.calibrate", True))
    return phrases


def _rollout_differences(rollout: dict, paper: _Settings) -> list[str]:
    phrases = []
    if paper.draws and rollout["draws"] != int(paper.draws):
        phrases.append(f"{rollout['draws']} draws (paper: {paper.draws})")
    if paper.steps and rollout["steps"] != int(paper.steps):
        phrases.append(f"{rollout['steps']} steps (paper: {paper.steps})")
    if paper.refresh and rollout["refresh"] != float(paper.refresh):
        phrases.append("the fast rollout (paper: exact)")
    if rollout["tail"]:
        phrases.append("the tail (paper: none)")
    if rollout.get("guard"):
        phrases.append("the guard (paper: none)")
    return phrases


def notes(outcomes: list[Outcome]) -> list[str]:
    """Return a note on each method's differences, for a table that shows the paper's figures."""
    return [
        CaveatNote(f"Unlike the paper's figures beside it, {method} has {words}.")
        for method, words in _differences_by_method(outcomes).items()
    ]


def differences_in_clauses(outcomes: list[Outcome], separator: str) -> list[str]:
    """Return a clause for each set of methods that differ from the paper's in the same way.

    The `separator` stands between the titles of those methods.
    """
    methods_by_words: dict[str, list[str]] = {}
    for method, words in _differences_by_method(outcomes).items():
        methods_by_words.setdefault(words, []).append(method)
    clauses = []
    for words, methods in methods_by_words.items():
        verb = "has" if len(methods) == 1 else "have"
        clauses.append(f"{separator.join(methods)} {verb} {words}")
    return clauses


def _differences_by_method(outcomes: list[Outcome]) -> dict[str, str]:
    """Return in words how each method was run otherwise than in the paper, by its title."""
    by_method: dict[str, list[list[str]]] = {}
    for outcome in outcomes:
        if outcome.done and has_figures(outcome):
            by_method.setdefault(outcome.title, []).append(differences(outcome))

    words = {}
    for method, of_cells in by_method.items():
        in_all_rows = []
        in_some_rows = []
        for phrase in dict.fromkeys(itertools.chain(*of_cells)):
            if all(phrase in of_cell for of_cell in of_cells):
                in_all_rows.append(phrase)
            else:
                in_some_rows.append(phrase)
        phrases = in_all_rows
        if in_some_rows:
            phrases = [*in_all_rows, f"in some rows {' or '.join(in_some_rows)}"]
        if phrases:
            words[method] = ", ".join(phrases)
    return words
