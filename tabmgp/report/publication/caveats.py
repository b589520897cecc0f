"""What a reader of a result must be warned of: the checks that failed, and the notices."""

import re
from collections.abc import Iterable

from tabmgp.data.tables import description
from tabmgp.evaluation import verdict
from tabmgp.notices import LABELS, Kind, kind_of
from tabmgp.report.publication import facts
from tabmgp.report.publication import labels as labelling
from tabmgp.report.publication.estimates import Estimates
from tabmgp.report.publication.facts import Origin
from tabmgp.report.publication.fit import Fit
from tabmgp.report.publication.labels import Labels

_ALARMS = {  # as in evaluation/verdict.py, without the advice, which is not for a paper's readers
    "unsettled": "The rollouts had not settled, so the widths depend on their length.",
    "drifting": "The rollouts drifted, so the medians depend on their length.",
    "unstable": "Some imagined datasets had an extreme estimate, or none that is finite.",
}
# The notices whose facts a note gives in its own words, and those about the call and not the
# result. A stored notice has only its text to be known by. One that is reworded shows up twice,
# and a test notices that.
_NOT_FOR_READERS = re.compile(
    r"\d+ of \d+ rows were left out for missing values"
    r"|The model .*, so all draws come from the data alone, as with"
    r"|The \d+ rows in which .* were left out: they are the original table"
    r"|The table has over \d+ columns, so the predictive rule sees only"
    r"|These answers are about the geometric mean"
    r"|Predictions and effects are on the scale of "
    r"|The fit is flagged: "
    r"|\w+= has no effect"
    r"|at[et] is the effect on "
    r"|The parameters are the rule's own predictions of "
    r"|The \d+ rows of .* go to tables/"
)
_ASIDE_ON_THE_RULE = re.compile("; the predictive rule still sees (it|them)")  # if there is any


def of_estimates(fit: Fit, estimates: Estimates, labels: Labels) -> list[str]:
    """Return the warnings that bear on those estimates."""
    uses_draws = not estimates.scale.forecast_by
    return of(fit, estimates.level, labels, estimates.notices, uses_draws)


def of(
    fit: Fit, level: float | None, labels: Labels, of_answer: Iterable[str], uses_draws: bool = True
) -> list[str]:
    """Return a sentence or two for each warning. `of_answer` are the notices of an answer."""
    result = fit.result
    notices = [*result.about.get("notices", []), *result.checks.get("findings", []), *of_answer]
    sentences = []
    if result.checks["flagged_estimate"]:
        sentences.append("The data give no finite estimate, so the sizes mean little.")
    if uses_draws:
        sentences += _failed_checks(fit, level)
    for notice in dict.fromkeys(notices):
        if _is_for_readers(notice):
            sentences.append(_as_sentence(notice))
    names = labelling.of_quoted(fit, labels)
    return [_with_labels(sentence, names) for sentence in sentences]


def _failed_checks(fit: Fit, level: float | None) -> list[str]:
    """Return the sentences on what is wrong with the draws."""
    checks = fit.result.checks
    sentences = []
    if level is not None and fit.result.has_too_few_draws(level):
        sentences.append(
            f"With only {len(fit.result.draws)} draws, intervals at this level are too narrow."
        )
    if fit.result.about["method"] == "bayes":
        sentences.append("A prior that is fitted to the same data makes the intervals too narrow.")
    if verdict.poor_mixing(checks):
        sentences.append("The Markov chains mixed poorly.")
    if facts.origin(fit) in (Origin.CLASH, Origin.DATA_ONLY):  # no draw is of a rollout
        return sentences

    if checks.get("clash"):
        parameter = fit.result.parameters[checks["clash_parameter"]]
        sentences.append(f"The predictive rule and the data alone clash on {parameter!r}.")
    sentences += [_ALARMS[name] for name in verdict.alarms(checks)]
    if verdict.has_short_rollouts(checks):
        sentences.append(
            f"The rollouts reach only about {checks['share']:.0%} of the posterior's variance, so "
            "the intervals are too narrow."
        )
    if checks.get("ends_only"):
        sentences.append("The convergence of the rollouts was not checked.")
    elif facts.origin(fit) is Origin.ROLLOUTS and verdict.word(checks) == "not checked":
        sentences.append("The rollouts were too few or too short to check their convergence.")
    return sentences


def _is_for_readers(notice: str) -> bool:
    if kind_of(notice) is Kind.FALLBACK:  # the model that ran is named anyway
        return False
    return not description.rows_in([notice]) and not _NOT_FOR_READERS.match(notice)


def _as_sentence(notice: str) -> str:
    text = " ".join(notice.removeprefix(f"{LABELS[Kind.WARNING]}: ").split())
    text = _ASIDE_ON_THE_RULE.sub("", text)
    return text.removesuffix(".") + "."


def _with_labels(sentence: str, labels: dict[str, str]) -> str:
    """Return the sentence with readers' labels in place of the parameters that it quotes."""
    quoted = {repr(name): f"“{label}”" for name, label in labels.items() if name != label}
    if not quoted:
        return sentence
    return re.sub("|".join(map(re.escape, quoted)), lambda name: quoted[name[0]], sentence)
