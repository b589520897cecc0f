"""What a reader must know before relying on a cell. Each caveat stands once, under a letter."""

import itertools
import string
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from tabmgp.evaluation import verdict
from tabmgp.models.checkpoints import TITLES
from tabmgp.notices import Kind, for_people, kind_of
from tabmgp.report import contents, published, tails
from tabmgp.report.contents import Report
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables.table import Published, Text

_LONGEST_TOPIC = 44  # characters
_TAILS = "not all have a tail"
_PAPER = "how we differ from the paper"
_FLAGGED = (
    "Flagged: in some repetitions the loss has no unique finite minimiser, so the sizes of their "
    "coefficients mean nothing. Use fewer features or more rows."
)
_CLASHED = (
    "Clashed: in some repetitions the model's interval contradicts the one from the data alone. "
    "Compare with method=jackknife."
)
_POOR_MIXING = (
    "Poor mixing: in some repetitions the Markov chains have not converged. Raise method.warmup "
    "and method.kept."
)


@dataclass
class Caveat:
    """One thing to know, with the cells that it concerns."""

    topic: str  # a few words that stand for it at the top of the page
    text: str
    cells: Sequence[Outcome]
    details: list[str] = field(default_factory=list)  # a list under the text
    is_urgent: bool = False  # it stands above the answer
    letter: str = ""


class Caveats:
    """A report's caveats, and the marks that lead to them."""

    def __init__(self, report: Report) -> None:
        caveats = _merged(_all(report))
        self._by_cell: dict[str, list[Caveat]] = {}
        for caveat, letter in zip(caveats, _letters(), strict=False):
            caveat.letter = letter
            for name in {outcome.name for outcome in caveat.cells}:
                self._by_cell.setdefault(name, []).append(caveat)
        self.urgent = [caveat for caveat in caveats if caveat.is_urgent]
        self.others = [caveat for caveat in caveats if not caveat.is_urgent]
        self.of_tails = [caveat for caveat in caveats if caveat.topic == _TAILS]
        self.passes = _passes(report)

    def of(self, text: str) -> list[Caveat]:
        """Return the caveats to mark on a table's text."""
        if not text or not isinstance(text, Text):
            return []
        is_published = isinstance(text, Published)
        of_cell = self._by_cell.get(text.about, [])
        return [caveat for caveat in of_cell if (caveat.topic == _PAPER) == is_published]


def _letters() -> Iterator[str]:
    """Yield a to z, and then aa, ab and so on. A digit after a number would read as a power."""
    for length in itertools.count(1):
        for letters in itertools.product(string.ascii_lowercase, repeat=length):
            yield "".join(letters)


def _merged(caveats: Iterator[Caveat]) -> list[Caveat]:
    """Return one caveat for each text, with all the cells that have it."""
    by_text: dict[str, Caveat] = {}
    for caveat in caveats:
        first = by_text.setdefault(caveat.text, caveat)
        if first is not caveat:
            first.cells = [*first.cells, *caveat.cells]
    return list(by_text.values())


def _all(report: Report) -> Iterator[Caveat]:
    """Yield the caveats, the gravest first."""
    outcomes = report.outcomes
    yield from _urgent(report)
    yield from _of_settings(outcomes)
    spelt_out = {id(outcome) for outcome in _spelt_out(report)}
    for outcome in outcomes:
        if id(outcome) in spelt_out:
            yield from _of_posterior(outcome)
        if id(outcome) not in spelt_out or len(outcome.done) > 1:
            yield from _of_repetitions(outcome)
    for outcome in outcomes:
        if outcome.entry.skipped:
            text = f"Skipped: {outcome.entry.skipped}."
            yield Caveat(f"{outcome.title} skipped", text, [outcome])
    yield from _of_mini(report)
    if not report.has_corpus:
        yield from _of_paper(outcomes)


def _urgent(report: Report) -> Iterator[Caveat]:
    for notice in report.urgent_notices:
        cells = [outcome for outcome in report.outcomes if notice in outcome.entry.notices]
        yield Caveat("", for_people(notice), cells, is_urgent=True)
    for line in report.departures:
        yield Caveat("", line, [], is_urgent=True)
    unfinished = [outcome for outcome in report.outcomes if outcome.missing or outcome.failures]
    for line in report.incompleteness:
        yield Caveat("", line, unfinished, is_urgent=True)


def _of_settings(outcomes: list[Outcome]) -> Iterator[Caveat]:
    """Yield what makes intervals too narrow, whatever the data."""
    for outcome in outcomes:
        for line in contents.too_few_draws([outcome]):
            yield Caveat("too few draws", line, [outcome])
    for line in contents.short_rollouts(outcomes):
        yield Caveat(verdict.SHORT, line, [outcome for outcome in outcomes if outcome.short])
    for line in tails.notes(outcomes):
        yield Caveat(_TAILS, line, tails.without(outcomes))


def _spelt_out(report: Report) -> list[Outcome]:
    """Return the cells whose estimates the page shows, and so their verdicts too."""
    cells = {}
    for estimates in report.estimates:
        for outcome in estimates.cells:
            cells[id(outcome)] = outcome
    return list(cells.values())


def _is_pass(sentence: str) -> bool:
    return kind_of(sentence) is Kind.PASSED


def _passes(report: Report) -> dict[str, list[str]]:
    """Return the sentences of verdicts that found nothing, each with its cells' names."""
    passes: dict[str, list[str]] = {}
    for outcome in _spelt_out(report):
        for sentence in filter(_is_pass, outcome.verdict):
            passes.setdefault(sentence, []).append(outcome.name)
    return passes


def _of_posterior(outcome: Outcome) -> Iterator[Caveat]:
    """Yield what the checks found in one posterior, and the notices on its effects."""
    sentences = [sentence for sentence in outcome.verdict if not _is_pass(sentence)]
    # Short rollouts have one caveat for all cells.
    sentences = [line for line in sentences if kind_of(line) is not Kind.SHORT_ROLLOUTS]
    if outcome.answers:
        sentences += outcome.answers.notices
    for sentence in sentences:
        topic = textwrap.shorten(sentence, _LONGEST_TOPIC, placeholder="…")
        yield Caveat(topic, sentence, [outcome])


def _of_repetitions(outcome: Outcome) -> Iterator[Caveat]:
    """Yield each kind of problem that any repetition has. The table of checks counts them."""
    for name in outcome.alarms:
        yield Caveat(name, f"{name.capitalize()}: {verdict.ALARMS[name]}", [outcome])
    if any(rep.flagged for rep in outcome.done):
        yield Caveat("flagged", _FLAGGED, [outcome])
    all_checks = [rep.checks for rep in outcome.done]
    if any(checks.get("clash") or checks.get("far_from_bootstrap") for checks in all_checks):
        yield Caveat("clashed", _CLASHED, [outcome])
    if any(map(verdict.poor_mixing, all_checks)):
        yield Caveat("poor mixing", _POOR_MIXING, [outcome])


def _of_mini(report: Report) -> Iterator[Caveat]:
    """Yield that the model is not TabPFN, unless an urgent notice says so."""
    cells = [outcome for outcome in report.outcomes if outcome.entry.model == "mini"]
    is_said = any(kind_of(notice) is Kind.FALLBACK for notice in report.urgent_notices)
    if cells and not is_said:
        yield Caveat("mini is not TabPFN", f"The model is {TITLES['mini']}.", cells)


def _of_paper(outcomes: list[Outcome]) -> Iterator[Caveat]:
    """Yield one caveat for all the cells that were run otherwise than the paper's."""
    clauses = published.differences_in_clauses(outcomes, separator=", ")
    details = [f"{clause}." for clause in clauses]
    if details:
        cells = [outcome for outcome in outcomes if published.differences(outcome)]
        yield Caveat(_PAPER, "Unlike the paper's figures beside them:", cells, details)
