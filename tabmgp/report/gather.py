"""Each cell of a sweep, boiled down from the store one posterior at a time."""

import json
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from tabmgp import choices
from tabmgp.evaluation import coverage, joint_sets, sets, verdict
from tabmgp.evaluation.sets import Marginals
from tabmgp.report import wording
from tabmgp.report.answers import Answers
from tabmgp.store.result import Result
from tabmgp.store.store import Store
from tabmgp.study.manifest import Entry

PLOTTED_DRAWS = 2000
_SPEED_KEYS = ("passes", "refresh", "restore", "batch")  # of `rollout`
MOST_LINES, MOST_VARIANTS = 8, 4  # in one panel; of one method
# What a swept key varies, by its first word. Any other varies the data.
_VARIES = dict.fromkeys(["method", "model", "rollout", "device", "reps", "sweep"], "method")
_VARIES |= dict.fromkeys(["functional", "level"], "question")


@dataclass(frozen=True)
class Repetition:
    """What the report keeps of one posterior."""

    rep: int
    estimate: np.ndarray
    marginals: Marginals
    covered: bool | None
    flagged: bool
    seconds: float
    checks: dict[str, Any]
    mean_l1: np.ndarray | None  # [G]
    truth: list[float] | None
    scores: np.ndarray  # [P]: each interval's, or NaN without a truth

    @property
    def size(self) -> float:
        """The trace of the posterior covariance."""
        return float((self.marginals.sd**2).sum())


@dataclass
class Outcome:
    """A cell, with what the store holds of it."""

    entry: Entry
    done: list[Repetition] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    missing: int = 0
    joint_set: str = ""  # the kind whose coverage is counted
    own_set: bool = True  # whether that is the method's own
    colour: str = "#000000"  # its method's in this sweep, given when figures are drawn
    # Of the first repetition that is done:
    first: Result | None = None  # thinned for plotting
    digest: str = ""  # of its data
    verdict: list[str] = field(default_factory=list)
    parameter_titles: dict[str, str] = field(default_factory=dict)
    class_note: str = ""
    whose: str = ""  # where the draws come from, if not all are the model's
    too_few_draws: int = 0  # their number, if they cannot give an interval at its level
    short: bool = False  # fewer rows imagined than observed, and no tail
    answers: Answers | None = None  # of a user's table as a whole
    # For fidelity:
    exact: "Outcome | None" = None  # the same cell with the exact rollout, if this one is fast
    draws: dict[int, np.ndarray] = field(default_factory=dict)  # [L, P], by repetition
    acid: dict[int, dict[str, np.ndarray]] = field(default_factory=dict)

    @property
    def level(self) -> float:
        """Of its intervals and joint sets."""
        return self.entry.config["level"]

    @property
    def parameters(self) -> list[str]:
        """Their names, as in the CSV files."""
        return self.first.parameters if self.first else []

    @property
    def title(self) -> str:
        """The method, and the model that made the results."""
        method, model = self.entry.look.title, self.entry.model
        return method if model == "none" else f"{method} ({model})"

    @property
    def setup_title(self) -> str:
        """The setup's name, or the file's for a table that the user gave no name."""
        path = self.entry.config["setup"].get("path")
        if self.entry.look.own_table and path and self.entry.setup in choices.packaged("setup"):
            return PurePath(path).name
        return self.entry.setup

    def variant(self, without: str = "") -> list[str]:
        """Its values of the other keys that the sweep varies, in words."""
        return [wording.setting(k, v) for k, v in self.entry.labels.items() if k != without]

    def words(self, *varying: str, without: str = "") -> list[str]:
        """The same, of the keys that vary the `data`, the `question` or the `method`."""
        labels = ((k, v) for k, v in self.entry.labels.items() if k != without)
        return [wording.setting(k, v) for k, v in labels if varies(k) in varying]

    @property
    def dataset(self) -> str:
        """What tells its samples from those of other cells."""
        return ", ".join([self.setup_title, *self.words("data")])

    @property
    def series(self) -> str:
        """What tells it from the other cells of those samples."""
        return ", ".join([self.title, *self.words("question", "method")])

    def overrides(self, without: str = "") -> list[str]:
        """The same as they are typed, for CSV files."""
        return [f"{k}={v}" for k, v in self.entry.labels.items() if k != without]

    @property
    def label(self) -> str:
        """What tells it from the other cells of its setup."""
        return ", ".join([self.title, *self.variant()])

    @property
    def name(self) -> str:
        """What tells it from all other cells."""
        return f"{self.setup_title}, {self.label}"

    @property
    def ids(self) -> dict[str, Any]:
        """The first columns of every CSV file."""
        return {"setup": self.entry.setup, "method": self.entry.method, "model": self.entry.model}

    def is_peer_of(self, other: "Outcome") -> bool:
        """Whether two cells that have results and a truth ask the same of the same samples."""
        mine, theirs = self.entry, other.entry
        if (mine.setup, self.level, self.parameters) != (
            theirs.setup,
            other.level,
            other.parameters,
        ):
            return False
        shared = (mine.labels.keys() & theirs.labels.keys()) - {"method.rule", "sweep"}
        if any(mine.labels[key] != theirs.labels[key] for key in shared):
            return False
        same_data = all(mine.config[key] == theirs.config[key] for key in ("setup", "seed"))
        if self.done[0].rep == other.done[0].rep:  # two sweeps may differ in code or files alone
            same_data = self.digest == other.digest
        return same_data and np.allclose(np.array(mine.truth), np.array(theirs.truth))

    @property
    def alarms(self) -> Counter[str]:
        """In how many repetitions each is raised."""
        return Counter(name for rep in self.done for name in verdict.alarms(rep.checks))


def varies(key: str) -> str:
    """What a swept key varies: the `data`, the `question` that is asked of it, or the `method`."""
    return _VARIES.get(key.partition(".")[0], "data")


def gather(
    entries: list[Entry], store_of: Callable[[Entry], Store], joint_set: str | None = None
) -> list[Outcome]:
    """An outcome for each cell. By default, coverage is that of each method's own joint set."""
    if len({entry.config["level"] for entry in entries}) > 1:  # however it came to vary
        entries = [replace(e, labels=e.labels | {"level": e.config["level"]}) for e in entries]
    outcomes = [Outcome(e, joint_set=joint_set or "", own_set=not joint_set) for e in entries]
    _pair_with_exact(outcomes)
    compared = {id(o) for fast in outcomes if fast.exact for o in (fast, fast.exact)}
    for outcome in outcomes:
        store = store_of(outcome.entry)
        for rep, key in enumerate(outcome.entry.keys):
            if outcome.entry.is_acid and (terms := store.acid(key)):
                outcome.acid[rep] = terms
            elif result := store.posterior(key, whole=outcome.first is None):
                _add(outcome, rep, result)
                if id(outcome) in compared:
                    outcome.draws[rep] = result.draws
            elif cause := store.failure(key):
                outcome.failures[rep] = cause
            else:
                outcome.missing += 1
    return outcomes


def draws_needed(level: float) -> int:
    """The fewest draws that leave one beyond each end of an interval."""
    return math.ceil(2 / (1 - level) - 1e-6)


def _pair_with_exact(outcomes: list[Outcome]) -> None:
    """By their configs, since labels depend on how the sweep was typed."""

    def all_but_speed(outcome: Outcome) -> str:
        config = outcome.entry.config
        rollout = {k: v for k, v in config["rollout"].items() if k not in _SPEED_KEYS}
        return json.dumps([outcome.ids, config | {"rollout": rollout}], sort_keys=True)

    def is_exact(outcome: Outcome) -> bool:
        return outcome.entry.config["rollout"]["refresh"] == 0

    posteriors = showing(outcomes, "all")
    exact_cells = {all_but_speed(o): o for o in reversed(posteriors) if is_exact(o)}
    for fast in (o for o in posteriors if not is_exact(o)):
        exact = exact_cells.get(all_but_speed(fast))
        # A method with no fast rollout has one result for both.
        if exact and (exact.entry.keys != fast.entry.keys or "fidelity" in fast.entry.shows):
            fast.exact = exact


def _add(outcome: Outcome, rep: int, result: Result) -> None:
    truth, marginals = outcome.entry.truth_of(rep), result.marginals(outcome.level)
    ends = marginals.lower, marginals.upper
    if outcome.first is None:
        _describe(outcome, result, marginals)
    outcome.done.append(
        Repetition(
            rep=rep,
            estimate=result.estimate,
            marginals=marginals,
            covered=None if truth is None else _covers(outcome, result, np.array(truth)),
            flagged=result.flagged,
            seconds=result.about["seconds"],
            checks=result.checks,
            mean_l1=None if result.l1 is None else result.l1.mean(0),
            truth=truth,
            scores=coverage.interval_score(*ends, np.array(truth or np.nan), outcome.level),
        )
    )


def _covers(outcome: Outcome, result: Result, truth: np.ndarray) -> bool:
    level, kind = outcome.level, outcome.joint_set
    if outcome.own_set:
        return result.covers(truth, level)
    if result.covariance is not None:
        return joint_sets.normal_covers(result.location, result.covariance, truth, level, kind)
    return joint_sets.covers(result.draws, truth, level, kind)


def _describe(outcome: Outcome, result: Result, marginals: Marginals) -> None:
    own = result.about["joint_set"] if result.covariance is None else "full"
    outcome.joint_set = outcome.joint_set or own
    outcome.own_set = outcome.joint_set == own
    outcome.digest = result.sample.data.digest if result.sample else ""
    outcome.verdict = result.verdict(outcome.level, brief=True)
    outcome.whose = "" if result.data_only is None else f"From {result.whose}."
    outcome.parameter_titles = wording.parameter_titles(result)
    outcome.class_note = wording.class_note(result)
    if outcome.entry.look.own_table and outcome.entry.truth is None:
        outcome.answers = Answers.of(result, marginals, outcome.entry)
    if len(result.draws) < draws_needed(outcome.level):
        # A closed form, or many cheap draws, may have given the ends instead.
        plain = sets.marginals(result.draws, outcome.level, result.checks.get("tail", False))
        if (plain.lower == marginals.lower).any():
            outcome.too_few_draws = len(result.draws)
    if result.covariance is None and result.sizes is not None and not result.checks.get("tail"):
        outcome.short = result.sizes[0] < result.sizes[-1] < 2 * result.sizes[0]
    thinned = result.draws[:: -(-len(result.draws) // PLOTTED_DRAWS)].copy()
    outcome.first = replace(result, theta=thinned[None], sample=None, data_only=None)


def by_setup(outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    """Those that have a posterior."""
    found: dict[str, list[Outcome]] = {}
    for outcome in (o for o in outcomes if o.first):
        found.setdefault(outcome.entry.setup, []).append(outcome)
    return found


def by_dataset(outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    """Those with a posterior that may share a panel. Of many variants of a method, a few."""
    found: dict[str, dict[str, list[Outcome]]] = {}
    for outcome in (o for o in outcomes if o.first):
        methods = found.setdefault(", ".join([outcome.entry.setup, *outcome.words("data")]), {})
        methods.setdefault(outcome.title, []).append(outcome)

    def few(variants: list[Outcome], methods: int) -> list[Outcome]:
        count = min(len(variants), MOST_VARIANTS, max(1, MOST_LINES // methods))
        return [variants[round(i)] for i in np.linspace(0, len(variants) - 1, count)]

    return {k: [o for v in of.values() for o in few(v, len(of))] for k, of in found.items()}


def showing(outcomes: list[Outcome], *outputs: str) -> list[Outcome]:
    """Those that feed the first of these outputs that any feeds; `all` is every posterior."""
    for output in outputs:
        found = [o for o in outcomes if output in o.entry.shows]
        if output == "all":
            found = [o for o in outcomes if not o.entry.is_acid]
        if found:
            return found
    return []
