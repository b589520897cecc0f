"""What a report says, for the terminal and the page alike."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from tabmgp.evaluation.verdict import too_few_draws_warning
from tabmgp.notices import is_urgent
from tabmgp.report import tails, wording
from tabmgp.report.outcome import Outcome, first_showing
from tabmgp.report.tables import (
    classical,
    corpus,
    fidelity,
    paired,
    paper_comparison,
    replication,
    scores,
    settings,
    side_by_side,
)
from tabmgp.report.tables.effects import effect_table, ratio_table
from tabmgp.report.tables.summaries import overview_table, posterior_table
from tabmgp.report.tables.table import Table
from tabmgp.study.manifest import Manifest

MOST_METHODS_NAMED = 4  # in the title
FEW_CELLS = 3  # up to this many get their posteriors and verdicts spelt out


@dataclass
class Report:
    """A sweep, with what the store holds of it."""

    manifest: Manifest
    outcomes: list[Outcome]
    damaged: list[str]  # a line for each thing that could not be used
    against: str | None = None  # the method of the paired differences

    @property
    def title(self) -> str:
        """Return its setups and methods, as the page's heading."""
        setups = wording.listed([outcome.setup_title for outcome in self.outcomes], "setups")
        methods = self.methods
        count = len({outcome.entry.method for outcome in self.outcomes})
        if count > MOST_METHODS_NAMED:
            methods = f"{count} methods"
        return f"{setups}: {methods}"

    @property
    def methods(self) -> str:
        """Return the methods that were asked for in words, each with its model.

        A skipped cell has no model, so it is named only if its method ran nowhere.
        """
        ran = {outcome.entry.method for outcome in self.outcomes if not outcome.entry.skipped}
        titles = []
        for outcome in self.outcomes:
            if not outcome.entry.skipped or outcome.entry.method not in ran:
                titles.append(outcome.title)
        separator = "; " if any("," in title for title in titles) else ", "
        return separator.join(dict.fromkeys(titles))

    @property
    def is_repeated(self) -> bool:
        """Return whether any cell was asked for more than one repetition."""
        return any(len(entry.keys) > 1 for entry in self.manifest.entries)

    @property
    def failed(self) -> int:
        """Return the number of posteriors that failed."""
        return sum(len(outcome.failures) for outcome in self.outcomes)

    @property
    def missing(self) -> int:
        """Return the number of posteriors that are neither done nor failed."""
        return sum(outcome.missing for outcome in self.outcomes)

    @property
    def warnings(self) -> list[str]:
        """Return what no reader of any table may miss."""
        lines = self.urgent_notices
        lines += too_few_draws(self.outcomes)
        lines += short_rollouts(self.outcomes)
        lines += tails.notes(self.outcomes)
        return lines + self.departures + self.incompleteness

    @property
    def urgent_notices(self) -> list[str]:
        """Return the cells' notices that are warnings."""
        return [notice for notice in self._all_notices() if is_urgent(notice)]

    @property
    def departures(self) -> list[str]:
        """Return a line if the command overrides the settings of one of the paper's experiments."""
        if not self.manifest.departures:
            return []
        return [f"Not the paper's settings: {' '.join(self.manifest.departures)}."]

    @property
    def incompleteness(self) -> list[str]:
        """Return a line if any result failed or is missing, which says what to do."""
        if not self.failed and not self.missing:
            return []
        return [f"INCOMPLETE: {self.failed} failed and {self.missing} missing. {self._cure()}"]

    def _cure(self) -> str:
        """Return how to complete the sweep, with its command unless that could only fail again."""
        recurring = sum(outcome.recurring for outcome in self.outcomes)
        if not recurring:
            return f"To finish, run: {self.manifest.command}"
        cure = f"With the same seed and code, {recurring} would fail again; correct the cause."
        if recurring < self.failed + self.missing:
            cure += f" For the others, run: {self.manifest.command}"
        return cure

    @property
    def notices(self) -> list[str]:
        """Return the cells' notices that are not warnings. A notice may have several lines."""
        return [notice for notice in self._all_notices() if not is_urgent(notice)]

    def _all_notices(self) -> list[str]:
        notices = []
        for entry in self.manifest.entries:
            notices += entry.notices
        return list(dict.fromkeys(notices))

    @property
    def checkpoints(self) -> list[str]:
        """Return the SHA-256 of each checkpoint that was used."""
        digests = [entry.checkpoint for entry in self.manifest.entries if entry.checkpoint]
        return list(dict.fromkeys(digests))

    @property
    def settings(self) -> dict[str, str]:
        """Return the values that the sweep takes, by the name of each main setting."""
        return settings.in_words(self.outcomes)

    @property
    def problems(self) -> list[str]:
        """Return a line for each thing that is damaged, failed, missing or skipped."""
        return self.faults + _skipped(self.outcomes)

    @property
    def faults(self) -> list[str]:
        """Return a line for each thing that is damaged, failed or missing."""
        lines = list(self.damaged)
        for outcome in self.outcomes:
            lines += _problems_of(outcome)
        return lines

    @property
    def summaries(self) -> list[tuple[Table, list[str]]]:
        """Return each cell's first posterior, if the cells are few.

        Each table comes with the sentences to print after it: the cell's verdict follows its last.
        """
        done = [outcome for outcome in self.outcomes if outcome.done]
        if len(done) > FEW_CELLS:
            return []
        tables: list[tuple[Table, list[str]]] = []
        for outcome in done:
            ratios = ratio_table(outcome)
            if ratios:
                tables.append((posterior_table(outcome), []))
                tables.append((ratios, outcome.verdict))
            else:
                tables.append((posterior_table(outcome), outcome.verdict))
        return tables

    @property
    def answered(self) -> list[Outcome]:
        """Return the cells that are fits to a user's table as a whole."""
        return [outcome for outcome in self.outcomes if outcome.answers]

    @property
    def effects(self) -> list[Table]:
        """Return the average effects of each answered cell, if those cells are few."""
        if len(self.answered) > FEW_CELLS:
            return []
        tables = [effect_table(outcome) for outcome in self.answered]
        return [table for table in tables if table]

    @cached_property
    def overview(self) -> Table | None:
        """Return a row for each cell, unless the summaries have said it all."""
        if self.has_corpus:
            return None
        has_truth = any(outcome.entry.truth for outcome in self.outcomes)
        are_few = len(self.outcomes) <= FEW_CELLS
        one_posterior_each = all(len(outcome.done) == 1 for outcome in self.outcomes)
        if are_few and one_posterior_each and not has_truth:
            return None
        return overview_table(self.outcomes, rates=has_truth)

    @cached_property
    def estimates(self) -> list[side_by_side.Estimates]:
        """Return the estimates of a few fits with the methods side by side, unless it is a study.

        A study repeats its samples, and so has no one estimate.
        """
        if self.answered:
            return side_by_side.of_fits(self.answered)
        if self.is_repeated or self.has_corpus:
            return []
        return side_by_side.of_fits(self.tabled)

    @cached_property
    def scores(self) -> tuple[Table, pd.DataFrame] | None:
        """Return each cell's coverage, size and score, as a table and as its CSV file."""
        if self.has_corpus:
            return None
        return scores.compare(self.tabled)

    @property
    def has_corpus(self) -> bool:
        """Return whether it scores thousands of cells of one sample each."""
        return any(table.name == "corpus" for table, _ in self.comparisons)

    @property
    def tabled(self) -> list[Outcome]:
        """Return the cells that go into the tables."""
        return first_showing(self.outcomes, "tables", "all")

    @cached_property
    def layouts(self) -> list[Table]:
        """Return the tables in the paper's layouts, with its values and our notes."""
        if self.has_corpus:
            return []
        return list(paper_comparison.paper_tables(self.tabled))

    @cached_property
    def comparisons(self) -> list[tuple[Table, pd.DataFrame]]:
        """Return each comparison that the sweep allows, as a table and as its CSV file."""
        comparisons = [
            classical.compare(self.outcomes),
            corpus.compare(self.outcomes),
            fidelity.compare(self.outcomes),
            replication.compare(self.outcomes),
            paired.compare(self.outcomes, self.against),
        ]
        return [comparison for comparison in comparisons if comparison]


def too_few_draws(outcomes: list[Outcome]) -> list[str]:
    """Return a warning for each number of draws that cannot give an interval at its level."""
    cases = {(cell.too_few_draws, cell.level) for cell in outcomes if cell.too_few_draws}
    return [too_few_draws_warning(draws, level) for draws, level in sorted(cases)]


def short_rollouts(outcomes: list[Outcome]) -> list[str]:
    """Return a warning if any cell's rollouts leave out much of the variance."""
    names = [outcome.name for outcome in outcomes if outcome.short]
    if not names:
        return []
    listed = wording.listed(names, "cells", separator="; ")  # these names hold commas
    return [
        f"Short rollouts ({listed}): without a tail they leave out over "
        "a third of the variance, so the intervals and joint sets are too narrow. Set "
        "rollout.tail=true if the method has a tail, or raise rollout.steps."
    ]


def _problems_of(outcome: Outcome) -> list[str]:
    """Return a line for each cause of a failure in the cell, and for what it lacks."""
    reps_by_cause: dict[str, list[str]] = {}
    for rep, cause in outcome.failures.items():
        reps_by_cause.setdefault(cause, []).append(str(rep))
    problems = []
    for cause, reps in reps_by_cause.items():
        problems.append(f"repetition {', '.join(reps)} failed: {cause}")
    if outcome.missing:
        problems.append(f"{outcome.missing} of {len(outcome.entry.keys)} missing")
    if outcome.answers and outcome.answers.fault:
        problems.append(f"no effects or predictions: {outcome.answers.fault}")
    return [f"{outcome.name}: {problem}" for problem in problems]


def _skipped(outcomes: list[Outcome]) -> list[str]:
    """Return a line for each skipped cell, or one for all of a reason if they are many."""
    names_by_reason: dict[str, list[str]] = {}
    for outcome in outcomes:
        if outcome.entry.skipped:
            names_by_reason.setdefault(outcome.entry.skipped, []).append(outcome.name)
    lines = []
    for reason, names in names_by_reason.items():
        if len(names) > FEW_CELLS:
            names = [f"{len(names)} cells"]
        lines += [f"{name}: skipped: {reason}" for name in names]
    return lines
