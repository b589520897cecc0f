"""What a report knows of one cell of a sweep. Every table and figure is made from these.

Shapes: L draws, P parameters, G lengths at which a rollout's path is taken.
"""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import numpy as np

from tabmgp import choices
from tabmgp.evaluation import verdict
from tabmgp.evaluation.sets import Marginals
from tabmgp.report import wording
from tabmgp.report.answers import Answers
from tabmgp.store.result import Result
from tabmgp.study.manifest import Entry

# What a swept key varies, by its first word. Any other key varies the data.
_METHOD_KEYS = ("method", "model", "rollout", "device", "reps", "sweep")
_QUESTION_KEYS = ("functional", "level")


@dataclass(frozen=True)
class Repetition:
    """What the report keeps of one posterior."""

    rep: int
    estimate: np.ndarray  # [P]: the plain fit
    marginals: Marginals
    covered: bool | None  # whether the joint set holds the truth, if there is one
    flagged: bool
    seconds: float
    checks: dict[str, Any]
    mean_l1: np.ndarray | None  # [G]
    truth: list[float] | None
    scores: np.ndarray  # [P]: each interval's score, or NaN without a truth

    @property
    def size(self) -> float:
        """Return the trace of the posterior covariance."""
        return float((self.marginals.sd**2).sum())


@dataclass
class Outcome:
    """A cell, with what the store holds of it."""

    entry: Entry
    done: list[Repetition] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)  # the cause, by repetition
    recurring: int = 0  # how many of those failures the same command would meet again
    missing: int = 0  # how many repetitions are neither done nor failed
    joint_set: str = ""  # the kind whose coverage is counted
    own_set: bool = True  # whether that is the method's own
    colour: str = "#000000"  # its method's in this sweep, given when figures are drawn
    marker: str | tuple = "o"  # likewise

    # These describe the first repetition that is done.
    first: Result | None = None  # with draws for plotting in place of its own
    digest: str = ""  # of its data
    verdict: list[str] = field(default_factory=list)
    parameter_titles: dict[str, str] = field(default_factory=dict)
    class_note: str = ""
    whose: str = ""  # where the draws come from, if not all are the model's
    data_only: Marginals | None = None  # the intervals without the model, if one ran
    too_few_draws: int = 0  # their number, if they cannot give an interval at its level
    short: bool = False  # its rollouts leave out over a third of the variance
    answers: Answers | None = None  # if it is a fit to a user's table as a whole

    # These two are for the table of fidelity.
    exact: "Outcome | None" = None  # the same cell with the exact rollout, if this one is fast
    draws: dict[int, np.ndarray] = field(default_factory=dict)  # [L, P], by repetition

    acid: dict[int, dict[str, np.ndarray]] = field(default_factory=dict)  # terms, by repetition

    @property
    def level(self) -> float:
        """Return the level of its intervals and joint sets."""
        return self.entry.config["level"]

    @property
    def parameters(self) -> list[str]:
        """Return the parameters' names, as in the CSV files."""
        if self.first is None:
            return []
        return self.first.parameters

    @property
    def is_scored(self) -> bool:
        """Return whether it has both a posterior and a truth to score that against."""
        return bool(self.done and self.entry.truth)

    @property
    def alarms(self) -> Counter[str]:
        """Return in how many repetitions each alarm is raised."""
        counts: Counter[str] = Counter()
        for rep in self.done:
            for name in verdict.alarms(rep.checks):
                counts[name] += 1
        return counts

    # The examples below are of a sweep over setup.n and rollout.draws.

    @property
    def ids(self) -> dict[str, Any]:
        """Return the first columns of every CSV file."""
        return {"setup": self.entry.setup, "method": self.entry.method, "model": self.entry.model}

    @property
    def title(self) -> str:
        """Return the method, and the model that made the results: `TabMGP (mini)`."""
        return wording.with_model(self.entry.look.title, self.entry.model)

    @property
    def setup_title(self) -> str:
        """Return the setup's name, or the file's for a table that the user gave no name: `t3`."""
        path = self.entry.config["setup"].get("path")
        if self.entry.look.own_table and path and self.entry.setup in choices.packaged("setup"):
            return PurePath(path).name
        return self.entry.setup

    @property
    def dataset(self) -> str:
        """Return what tells its samples from those of other cells: `t3, n = 40`."""
        return ", ".join([self.setup_title, *self.words("data")])

    @property
    def series(self) -> str:
        """Return what tells it from the other cells of those samples: `BB, 50 draws`."""
        return ", ".join([self.title, *self.words("question", "method")])

    @property
    def label(self) -> str:
        """Return what tells it from the other cells of its setup: `BB, n = 40, 50 draws`."""
        return ", ".join([self.title, *self.variant()])

    @property
    def name(self) -> str:
        """Return what tells it from all other cells: `t3, BB, n = 40, 50 draws`."""
        return f"{self.setup_title}, {self.label}"

    def variant(self, without: str = "") -> list[str]:
        """Return its values of the swept keys in words: `["n = 40", "50 draws"]`."""
        return self.words("data", "question", "method", without=without)

    def words(self, *varying: str, without: str = "") -> list[str]:
        """Return the same for the keys that vary the `data`, the `question` or the `method`."""
        phrases = []
        for key, value in self.entry.labels.items():
            if key != without and varies(key) in varying:
                phrases.append(wording.setting(key, value))
        return phrases

    def overrides(self, without: str = "") -> list[str]:
        """Return its values of the swept keys as typed: `["setup.n=40", "rollout.draws=50"]`."""
        return [f"{key}={value}" for key, value in self.entry.labels.items() if key != without]

    def is_peer_of(self, other: "Outcome") -> bool:
        """Return whether two scored cells ask the same question of the same samples."""
        mine = self.entry
        theirs = other.entry
        if mine.setup != theirs.setup or self.level != other.level:
            return False
        if self.parameters != other.parameters:
            return False
        shared_keys = (mine.labels.keys() & theirs.labels.keys()) - {"method.rule", "sweep"}
        if any(mine.labels[key] != theirs.labels[key] for key in shared_keys):
            return False
        if self.done[0].rep == other.done[0].rep:  # two sweeps may differ in code or files alone
            same_data = self.digest == other.digest
        else:
            same_data = all(mine.config[key] == theirs.config[key] for key in ("setup", "seed"))
        return same_data and np.allclose(np.array(mine.truth), np.array(theirs.truth))


def varies(key: str) -> str:
    """Return what a swept key varies: the `data`, the `question` asked of it, or the `method`."""
    group = key.partition(".")[0]
    if group in _METHOD_KEYS:
        return "method"
    if group in _QUESTION_KEYS:
        return "question"
    return "data"


def first_showing(outcomes: list[Outcome], *outputs: str) -> list[Outcome]:
    """Return the cells of the first of these outputs that has any cells.

    An experiment names its cells' outputs in `shows`. The output `all` has every posterior.
    """
    for output in outputs:
        if output == "all":
            cells = [outcome for outcome in outcomes if not outcome.entry.is_acid]
        else:
            cells = [outcome for outcome in outcomes if output in outcome.entry.shows]
        if cells:
            return cells
    return []
