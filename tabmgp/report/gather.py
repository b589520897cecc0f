"""Each cell of a sweep, boiled down from the store one posterior at a time."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tabmgp.evaluation import verdict
from tabmgp.evaluation.sets import Marginals
from tabmgp.study.manifest import Entry
from tabmgp.study.result import Result
from tabmgp.study.store import Store

PLOTTED_DRAWS = 2000


@dataclass(frozen=True)
class Repetition:
    rep: int
    estimate: np.ndarray
    marginals: Marginals
    covered: bool | None
    flagged: bool
    seconds: float
    checks: dict[str, Any]
    mean_l1: np.ndarray | None


@dataclass
class Outcome:
    entry: Entry
    done: list[Repetition] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    missing: int = 0
    first: Result | None = None  # the first repetition that is done, thinned for plotting
    verdict: list[str] = field(default_factory=list)  # on that repetition
    draws: dict[int, np.ndarray] = field(default_factory=dict)  # by repetition, for fidelity
    acid: dict[int, dict[str, np.ndarray]] = field(default_factory=dict)

    @property
    def level(self) -> float:
        return self.entry.config["level"]

    @property
    def parameters(self) -> list[str]:
        return self.first.parameters if self.first else []

    @property
    def title(self) -> str:
        """The method, and the model that made the results."""
        method, model = self.entry.look.title, self.entry.model
        return method if model == "none" else f"{method} ({model})"

    @property
    def colour(self) -> str:
        return self.entry.look.colour or "#000000"

    @property
    def variant(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.entry.labels.items())

    @property
    def label(self) -> str:
        """What tells it from the other cells of its setup."""
        return ", ".join(filter(None, [self.title, self.variant]))

    @property
    def name(self) -> str:
        return f"{self.entry.setup}, {self.label}"

    @property
    def ids(self) -> dict[str, Any]:
        return {"setup": self.entry.setup, "method": self.entry.method, "model": self.entry.model}

    @property
    def alarms(self) -> Counter[str]:
        return Counter(name for rep in self.done for name in verdict.alarms(rep.checks))


def gather(entry: Entry, store: Store) -> Outcome:
    outcome = Outcome(entry)
    for rep, key in enumerate(entry.keys):
        if "acid" in entry.shows and (terms := store.acid(key)):
            outcome.acid[rep] = terms
        elif result := store.posterior(key):
            _add(outcome, rep, result)
        elif cause := store.failure(key):
            outcome.failures[rep] = cause
        else:
            outcome.missing += 1
    return outcome


def _add(outcome: Outcome, rep: int, result: Result) -> None:
    truth, level = outcome.entry.truth, outcome.level
    outcome.done.append(
        Repetition(
            rep=rep,
            estimate=result.estimate,
            marginals=result.marginals(level),
            covered=None if truth is None else result.covers(np.array(truth), level),
            flagged=result.flagged,
            seconds=result.about["seconds"],
            checks=result.checks,
            mean_l1=None if result.l1 is None else result.l1.mean(0),
        )
    )
    if "fidelity" in outcome.entry.shows:
        outcome.draws[rep] = result.draws
    if outcome.first is None:
        outcome.verdict = result.verdict(level)
        thinned = result.draws[:: -(-len(result.draws) // PLOTTED_DRAWS)].copy()
        outcome.first = replace(result, theta=thinned[None])


def showing(outcomes: list[Outcome], *outputs: str) -> list[Outcome]:
    """Those that feed the first of these outputs that any feeds; `all` is every posterior."""
    for output in outputs:
        found = [o for o in outcomes if output in o.entry.shows]
        if output == "all":
            found = [o for o in outcomes if "acid" not in o.entry.shows]
        if found:
            return found
    return []
