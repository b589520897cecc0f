"""The page's first two lines: the question, and what was run to answer it."""

from tabmgp.report import wording
from tabmgp.report.contents import MOST_METHODS_NAMED, Report
from tabmgp.report.outcome import Outcome

_MOST_VALUES_NAMED = 6  # of a swept key


def title(report: Report) -> str:
    """Return the formula of a user's table if there is just one, or else the report's title."""
    return shared_formula(report.outcomes) or report.title


def shared_formula(outcomes: list[Outcome]) -> str:
    """Return the formula that all the cells with a posterior have, or "" if there is none."""
    formulas = set()
    for outcome in outcomes:
        if outcome.done:
            formulas.add(outcome.answers.formula if outcome.answers else "")
    if len(formulas) != 1:
        return ""
    return formulas.pop()


def subtitle(report: Report) -> str:
    """Return sentences on what the title leaves out, and on how much of the work is done."""
    outcomes = report.outcomes
    sentences = []
    has_formula = bool(shared_formula(outcomes))
    if has_formula:
        tables = wording.listed([outcome.setup_title for outcome in outcomes], "tables")
        sentences.append(f"From {tables}.")
    methods = {outcome.entry.method for outcome in outcomes}
    if has_formula or len(methods) > MOST_METHODS_NAMED:
        sentences.append(f"By {report.methods}.")
    functionals = {outcome.entry.config["functional"]["name"] for outcome in outcomes}
    if len(functionals) == 1 and functionals != {"auto"}:
        sentences.append(f"The functional is {functionals.pop()}.")
    return " ".join([*sentences, *_swept(outcomes), _state(report)])


def _swept(outcomes: list[Outcome]) -> list[str]:
    """Return a sentence for each further key that the sweep varies, with its values."""
    values_by_key: dict[str, list[str]] = {}
    for outcome in outcomes:
        for key, value in outcome.entry.labels.items():
            values_by_key.setdefault(key, []).append(str(value))
    return [
        f"Swept {key}: {wording.listed(values, 'values', _MOST_VALUES_NAMED)}."
        for key, values in values_by_key.items()
    ]


def _state(report: Report) -> str:
    """Return how many of the results are done."""
    asked = sum(len(entry.keys) for entry in report.manifest.entries)
    done = asked - report.failed - report.missing
    if done < asked:
        return f"Only {done:,} of {asked:,} results are done."
    if report.is_repeated:
        return f"All {asked:,} results are done."
    return ""
