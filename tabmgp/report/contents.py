"""What a report says, for the terminal and the page alike."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from tabmgp.models.checkpoints import FALLBACK, TITLES
from tabmgp.report import wording
from tabmgp.report.gather import Outcome, draws_needed, showing
from tabmgp.report.tables import (
    classical,
    corpus,
    fidelity,
    paired,
    paper_comparison,
    replication,
    summaries,
)
from tabmgp.report.tables import effects as answer_tables
from tabmgp.report.tables.table import Table
from tabmgp.study.manifest import Manifest

FEW_CELLS = 3  # up to this many get their posteriors and verdicts spelt out
URGENT = (FALLBACK, "WARNING")  # how a notice begins that counts as a warning


@dataclass
class Report:
    """A sweep, with what the store holds of it."""

    manifest: Manifest
    outcomes: list[Outcome]
    damaged: list[str]  # a line for each thing that could not be used
    against: str | None = None  # the method of the paired differences

    @property
    def title(self) -> str:
        """Its setups and methods."""
        setups = wording.listed([o.setup_title for o in self.outcomes], "setups")
        return f"{setups}: {wording.listed([o.title for o in self.outcomes], 'methods')}"

    @property
    def failed(self) -> int:
        """The number of posteriors that failed."""
        return sum(len(outcome.failures) for outcome in self.outcomes)

    @property
    def missing(self) -> int:
        """The number of posteriors that are neither done nor failed."""
        return sum(outcome.missing for outcome in self.outcomes)

    @property
    def warnings(self) -> list[str]:
        """What no reader of any table may miss."""
        lines = [notice for notice in self._notices if notice.startswith(URGENT)]
        few = {(o.too_few_draws, o.level) for o in self.outcomes if o.too_few_draws}
        lines += [
            f"Too few draws: {draws} cannot give a {wording.percent(level)} interval, so the "
            f"intervals and joint sets are too narrow. Raise rollout.draws to "
            f"{draws_needed(level)} at the very least."
            for draws, level in sorted(few)
        ]
        if short := [outcome.name for outcome in self.outcomes if outcome.short]:
            lines.append(
                f"Short rollouts ({wording.listed(short, 'cells')}): with fewer rows imagined than "
                "observed they reach under half of the variance, so the intervals and joint sets "
                "are too narrow. Set rollout.tail=true, or raise rollout.steps."
            )
        if self.manifest.departures:
            lines.append(f"Not the paper's settings: {' '.join(self.manifest.departures)}.")
        if self.failed or self.missing:
            lines.append(
                f"INCOMPLETE: {self.failed} failed and {self.missing} missing. To finish, run: "
                f"{self.manifest.command}"
            )
        return lines

    @property
    def _notices(self) -> list[str]:
        return list(dict.fromkeys(n for entry in self.manifest.entries for n in entry.notices))

    @property
    def notices(self) -> list[str]:
        """Those that are not warnings. A notice may have several lines."""
        return [notice for notice in self._notices if not notice.startswith(URGENT)]

    @property
    def checkpoints(self) -> list[str]:
        """The SHA-256 of each that was used."""
        return list(dict.fromkeys(e.checkpoint for e in self.manifest.entries if e.checkpoint))

    @property
    def settings(self) -> dict[str, str]:
        """The values that the sweep takes, by the name of each main setting."""
        entries = [entry for entry in self.manifest.entries if not entry.skipped]
        rolled = [entry.config["rollout"] for entry in entries if entry.config["rollout"]["steps"]]
        values = {
            "Model": [TITLES.get(e.model, e.model) for e in entries if e.model != "none"],
            **{key.capitalize(): [e.config[key] for e in entries] for key in ("seed", "level")},
            **{
                key.capitalize(): sorted(r[key] for r in rolled if r.get(key) is not None)
                for key in ("draws", "steps", "passes", "refresh")
            },
            "Tail": ["yes" if rollout["tail"] else "no" for rollout in rolled],
            "Guard": ["yes" if rollout.get("guard") else "no" for rollout in rolled],
        }
        return {term: ", ".join(map(str, dict.fromkeys(v))) for term, v in values.items() if v}

    @property
    def problems(self) -> list[str]:
        """A line for each thing that is damaged, failed, missing or skipped."""
        lines, skipped = list(self.damaged), dict[str, list[str]]()
        for outcome in self.outcomes:
            by_cause: dict[str, list[str]] = {}
            for rep, cause in outcome.failures.items():
                by_cause.setdefault(cause, []).append(str(rep))
            for cause, reps in by_cause.items():
                lines.append(f"{outcome.name}: repetition {', '.join(reps)} failed: {cause}")
            if missing := outcome.missing:
                lines.append(f"{outcome.name}: {missing} of {len(outcome.entry.keys)} missing")
            if outcome.answers and outcome.answers.fault:
                lines.append(f"{outcome.name}: no effects or predictions: {outcome.answers.fault}")
            if outcome.entry.skipped:
                skipped.setdefault(outcome.entry.skipped, []).append(outcome.name)
        for reason, names in skipped.items():
            few = names if len(names) <= FEW_CELLS else [f"{len(names)} cells"]
            lines += [f"{name}: skipped: {reason}" for name in few]
        return lines

    @property
    def summaries(self) -> list[tuple[Table, list[str]]]:
        """Each cell's first posterior with its verdict, if the cells are few."""
        done = [outcome for outcome in self.outcomes if outcome.done]
        found: list[tuple[Table, list[str]]] = []
        for outcome in done if len(done) <= FEW_CELLS else []:
            *before, last = summaries.summary(outcome), *answer_tables.ratios(outcome)
            found += [*((table, []) for table in before), (last, outcome.verdict)]
        return found

    @property
    def answered(self) -> list[Outcome]:
        """The cells that are of a user's table as a whole."""
        return [outcome for outcome in self.outcomes if outcome.answers]

    @property
    def effects(self) -> list[Table]:
        """Of each of those, if they are few."""
        few = self.answered if len(self.answered) <= FEW_CELLS else []
        return [table for outcome in few for table in answer_tables.effects(outcome)]

    @property
    def overview(self) -> Table | None:
        """A row for each cell, unless the summaries have said it all. Rates need a truth."""
        if self.has_corpus:
            return None
        rates = any(outcome.entry.truth for outcome in self.outcomes)
        said = len(self.outcomes) <= FEW_CELLS and all(len(o.done) == 1 for o in self.outcomes)
        return summaries.overview(self.outcomes, rates) if rates or not said else None

    @property
    def has_corpus(self) -> bool:
        """Whether it scores thousands of cells of one sample each."""
        return any(table.name == "corpus" for table, _ in self.comparisons)

    @property
    def tabled(self) -> list[Outcome]:
        """The cells that go into the tables."""
        return showing(self.outcomes, "tables", "all")

    @cached_property
    def layouts(self) -> list[Table]:
        """The paper's, with its values and our notes."""
        return [] if self.has_corpus else list(paper_comparison.paper_tables(self.tabled))

    @cached_property
    def comparisons(self) -> list[tuple[Table, pd.DataFrame]]:
        """With classical intervals, exact rollouts, the paper and `against`, if it has them."""
        kinds = classical, corpus, fidelity, replication
        found = [kind.compare(self.outcomes) for kind in kinds]
        return list(filter(None, [*found, paired.compare(self.outcomes, self.against)]))
