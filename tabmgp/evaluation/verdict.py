"""The checks on a posterior, in plain words, each with what to do next.

`checks` are the numbers that a method has stored with its draws. Its keys show which were made:
"r_hat" for a Markov chain, "share" for rollouts, "growth" if settling and drift could be judged,
"clash" if the model was compared with the data alone, and "full" if not all rollouts were needed.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tabmgp.evaluation.mixture import CLASH_GAP, CLASH_RATIO
from tabmgp.evaluation.paths import FEW_DRAWS
from tabmgp.evaluation.sets import TINY, Marginals
from tabmgp.notices import Kind, Notice

ALARMS = {  # each with what it means and what to do
    "unsettled": "The imagined datasets keep spreading out late in the rollout, so the width "
    "depends on where it stops. Double rollout.steps (in Python, steps=); if this stays, try "
    "another method.",
    "drifting": "The estimate keeps moving as rows are imagined, so the centre depends on where "
    "the rollout stops. Compare with method=jackknife, and try model.correct_drift=true or "
    "another model.",
    "unstable": "Some imagined datasets have an extreme estimate, or none that is finite. They are "
    "kept, and may inflate the mean and the sd: use the median and the interval, or fewer "
    "features.",
}
SHORT = "short rollouts"  # the verdict where all is well, but much of the variance is left out
_FLAGGED = (
    "Flagged: the loss has no unique finite minimiser on the observed data (separation, or a "
    "singular design), so the sizes of the coefficients mean nothing. Use fewer features or more "
    "rows."
)
_FEW_FULL = (
    "The model ran in full for only {} draws. For steadier ends, compute it afresh with "
    "rollout.full=true (in Python, full=True)."
)
_FOLDS = (  # the draws cannot show this part of the Monte Carlo error
    "The seed splits the rows into folds, and on a small table that can move the interval much: "
    "compare a few seeds."
)

LARGE_MC_ERROR = 0.2  # in sds: with more, the ends are rough, and the verdict is no pass
LARGE_SPLIT_ERROR = 0.1  # in sds: as much as the mean of 100 independent draws has
LEAST_SHARE = 2 / 3  # of the limiting variance, which rollouts without a tail should reach
# These are the usual limits for four chains, as in Stan and ArviZ.
MOST_R_HAT = 1.01
LEAST_EFFECTIVE_SAMPLE = 400
# Beyond these, a clash is told in words and not as a number.
HUGE_RATIO = 99
HUGE_GAP = 1000


class Counts(NamedTuple):
    """How many draws of each kind a posterior has."""

    draws: int
    model: int  # that the method made, and that its checks are of
    data_only: int
    extra: int  # that serve only to reduce the Monte Carlo error of the intervals' ends
    from_folds: bool  # they all rest on one random split of the rows


class _Finding(NamedTuple):
    """What one check has to say."""

    sentence: str
    is_problem: bool


def poor_mixing(checks: Mapping[str, Any]) -> bool:
    """Return whether the draws are a Markov chain's, and in doubt."""
    if "r_hat" not in checks:
        return False
    has_mixed = (
        checks["r_hat"] <= MOST_R_HAT
        and checks["ess"] >= LEAST_EFFECTIVE_SAMPLE
        and checks["divergences"] == 0
    )
    return not has_mixed


def is_short(n: int, steps: int, tail: bool) -> bool:
    """Return whether rollouts from n rows leave out over a third of the variance."""
    if tail or not steps:
        return False
    return steps / (n + steps) < LEAST_SHARE


def has_short_rollouts(checks: Mapping[str, Any]) -> bool:
    """Return the same of a posterior that has been made, from its checks."""
    if "share" not in checks or checks.get("tail"):
        return False
    return bool(checks["share"] < LEAST_SHARE)


def draws_needed(level: float) -> int:
    """Return the fewest draws that leave one beyond each end of an interval."""
    rounding = 1e-6  # 2 / (1 - 0.9) is just over 20
    return math.ceil(2 / (1 - level) - rounding)


def too_few_draws_warning(draws: int, level: float) -> str:
    """Return the warning for a number of draws that cannot give an interval at that level."""
    return (
        f"Too few draws: {draws} cannot give a {100 * level:g}% interval, so the intervals and "
        f"joint sets are too narrow. Raise rollout.draws to {draws_needed(level)} at the very "
        "least."
    )


def alarms(checks: Mapping[str, Any]) -> list[str]:
    """Return the names of the alarms that are raised."""
    return [name for name in ALARMS if checks.get(name)]


def word(checks: Mapping[str, Any]) -> str:
    """Return the verdict as the CSV files give it. It is empty for a method that has no checks."""
    if "r_hat" in checks:
        return "poor mixing" if poor_mixing(checks) else "fine"
    raised = alarms(checks)
    if raised:
        return ", ".join(raised)
    if "growth" in checks and has_short_rollouts(checks):
        return SHORT
    if "growth" in checks:
        return "fine"
    if "share" in checks:
        return "not checked"
    return ""


def in_full(
    checks: Mapping[str, Any], marginals: Marginals, counts: Counts, parameters: Sequence[str]
) -> list[str]:
    """Return a sentence for each check, whether it passed or not."""
    lines = [finding.sentence for finding in _findings(checks, counts, parameters)]
    error = _mc_error(marginals)
    if error and "r_hat" not in checks:
        if counts.extra:
            ending = f" and {counts.extra:,} extra draws that need no model"
        else:
            ending = f"; {4 * counts.draws} draws would halve that"
        lines.append(
            f"Monte Carlo error: an interval's end is uncertain by about {error} sd with "
            f"{counts.draws} draws{ending}."
        )
    if counts.from_folds:
        lines.append(_FOLDS)
    return lines


def brief(
    checks: Mapping[str, Any], marginals: Marginals, counts: Counts, parameters: Sequence[str]
) -> list[str]:
    """Return a line for each problem, or one that says that there is none."""
    if counts.data_only == counts.draws:  # what the model did no longer matters
        of_the_data = ("clash", "flagged", "split")
        checks = {key: checks[key] for key in checks if key.startswith(of_the_data)}
    findings = list(_findings(checks, counts, parameters))
    error = _mc_error(marginals, checks.get("split_error", 0.0))

    problems = [finding.sentence for finding in findings if finding.is_problem]
    if _is_rough(marginals):
        rough = (
            f"The intervals are rough. Another seed would move an interval's ends by about {error} "
            f"sd. {_cure_for_rough_ends(checks, counts)}"
        )
        if findings and not problems:
            rough += " The other checks passed."
        problems.append(rough)
        if counts.from_folds:
            problems.append(_FOLDS)
    if problems:
        return problems

    sentences = []
    if findings:
        sentences.append("All checks passed.")
    if counts.from_folds:
        sentences.append(_FOLDS)
    elif error:
        sentences.append(f"Another seed would move an interval's ends by about {error} sd.")
    if not sentences:
        return []
    kind = Kind.REMARK if counts.from_folds else Kind.PASSED
    return [Notice(kind, " ".join(sentences))]


def _is_rough(marginals: Marginals) -> bool:
    """Return whether too few draws leave the intervals' ends with a large Monte Carlo error."""
    error = _mc_error(marginals)
    return bool(error) and float(error) > LARGE_MC_ERROR


def _cure_for_rough_ends(checks: Mapping[str, Any], counts: Counts) -> str:
    if "full" in checks:
        return _FEW_FULL.format(counts.model)
    if "r_hat" in checks:
        return "Raise method.kept for steadier ends."
    if counts.extra:  # their share of the error falls more slowly than the draws' own
        return "Raise rollout.draws (in Python, draws=) for steadier ends."
    return f"To halve that, set rollout.draws={4 * counts.draws}."


def clash(checks: Mapping[str, Any], parameters: Sequence[str], guarded: bool) -> str:
    """Return the sentence for a model that contradicts the data."""
    parameter = parameters[checks["clash_parameter"]]
    comparison = _how_they_clash(checks["clash_gap"], checks["clash_ratio"])
    if guarded:
        advice = "So all draws come from the data alone: report them as method=jackknife."
    else:
        advice = "Set rollout.guard=true (in Python, guard=True), or use method=jackknife."
    return (
        f"The model and the data clash on {parameter!r}: the model's interval {comparison} the one "
        f"from the data alone. {advice}"
    )


def _how_they_clash(gap: float, ratio: float) -> str:
    """Return the words for the gap or for the ratio of widths, whichever is worse."""
    if gap / CLASH_GAP > max(ratio / CLASH_RATIO, 1):
        if gap < HUGE_GAP:
            return f"is centred {gap:.1f} sd from"
        return "lies far from"
    if ratio < HUGE_RATIO:
        return f"is {ratio:.2g} times as wide as"
    return "is far wider than"


def _mc_error(marginals: Marginals, of_splits: float = 0.0) -> str:
    """Return the median Monte Carlo error in sds, as it is printed, or "" if there is none.

    It includes any error that a treatment effect's splits into folds leave.
    """
    if not marginals.mc_error.any():
        return ""
    in_sds = marginals.mc_error / marginals.sd.clip(TINY)
    return f"{np.hypot(np.median(in_sds), of_splits):.2f}"


def _findings(
    checks: Mapping[str, Any], counts: Counts, parameters: Sequence[str]
) -> Iterator[_Finding]:
    """Yield the finding of each check that was made."""
    if checks.get("flagged_estimate"):
        yield _Finding(_FLAGGED, is_problem=True)
    if "r_hat" in checks:
        yield _mixing(checks)
    if "split_error" in checks:
        yield _splits(checks)
    if "share" in checks:
        if "growth" in checks:
            yield _settling(checks)
            yield _drift(checks)
        else:
            yield _not_checked(checks, counts)
        yield _stability(checks, counts)
        yield _share_of_variance(checks)
    if "clash" in checks:
        yield _agreement(checks, counts, parameters)
    elif "problem" in checks:  # in an earlier release's words
        yield _Finding(checks["problem"], is_problem=True)


def _mixing(checks: Mapping[str, Any]) -> _Finding:
    numbers = (
        f"Mixing: R-hat {checks['r_hat']:.3f}, effective sample size {checks['ess']:.0f}, "
        f"{checks['divergences']} divergences."
    )
    if poor_mixing(checks):
        return _Finding(f"{numbers} Raise method.warmup and method.kept.", is_problem=True)
    return _Finding(f"{numbers} That is fine.", is_problem=False)


def _splits(checks: Mapping[str, Any]) -> _Finding:
    sentence = (
        f"Cross-fitting: the predictions are the mean over {checks['splits']} random splits into "
        f"folds, and other splits would move the effect by about {checks['split_error']:.2f} sd."
    )
    if checks["split_error"] > LARGE_SPLIT_ERROR:
        return _Finding(f"{sentence} That is much: compare a few seeds.", is_problem=True)
    return _Finding(sentence, is_problem=False)


def _not_checked(checks: Mapping[str, Any], counts: Counts) -> _Finding:
    if checks.get("ends_only"):
        sentence = (
            "Settling and drift were not checked, since the rule is asked only at a rollout's end. "
            "If it drifts, the mean lies off the estimate."
        )
        return _Finding(sentence, is_problem=True)
    if checks.get("passes") == 1:
        cure = "a second pass of the rule; raise rollout.passes or rollout.steps"
    elif counts.model < FEW_DRAWS:
        cure = "more rollout.draws"
    else:
        cure = "more rollout.steps"
    return _Finding(f"Settling and drift were not checked: that takes {cure}.", is_problem=True)


def _settling(checks: Mapping[str, Any]) -> _Finding:
    if not checks["unsettled"]:
        sentence = "Settling: yes. The draws spread out late in the rollout no more than expected."
        return _Finding(sentence, is_problem=False)
    sentence = f"Settling: NO. {ALARMS['unsettled']}"
    if not checks["drifting"]:  # else the next finding gives this advice
        sentence += _advice_on_passes(checks)
    return _Finding(sentence, is_problem=True)


def _drift(checks: Mapping[str, Any]) -> _Finding:
    if not checks["drifting"]:
        sentence = "Drifting: no. Their mean moves late in the rollout no more than expected."
        return _Finding(sentence, is_problem=False)
    sentence = f"Drifting: YES, by {checks['drift']:.2f} sd. {ALARMS['drifting']}"
    return _Finding(sentence + _advice_on_passes(checks), is_problem=True)


def _advice_on_passes(checks: Mapping[str, Any]) -> str:
    """Return a sentence to append to an alarm where the passes were few, and else ""."""
    if "passes" not in checks:
        return ""
    return (
        f" The result also depends on the number of passes, here {checks['passes']}: compare "
        "with a larger rollout.passes (in Python, passes=), or with rollout=exact."
    )


def _stability(checks: Mapping[str, Any], counts: Counts) -> _Finding:
    if not checks["unstable"]:
        sentence = "Unstable: no. Every imagined dataset has an ordinary, finite estimate."
        return _Finding(sentence, is_problem=False)
    sentence = f"Unstable: YES, {checks['unstable']} of {counts.model}. {ALARMS['unstable']}"
    return _Finding(sentence, is_problem=True)


def _share_of_variance(checks: Mapping[str, Any]) -> _Finding:
    reached = f"The steps reach about {checks['share']:.0%} of the limiting variance"
    if checks["tail"]:
        sentence = f"{reached}, and the tail adds the rest: about 100% in all."
        return _Finding(sentence, is_problem=False)
    sentence = f"{reached}; rollout.tail=true adds the rest, and more steps add part of it."
    if has_short_rollouts(checks):
        return _Finding(Notice(Kind.SHORT_ROLLOUTS, sentence), is_problem=True)
    return _Finding(sentence, is_problem=False)


def _agreement(checks: Mapping[str, Any], counts: Counts, parameters: Sequence[str]) -> _Finding:
    if checks["clash"]:
        sentence = clash(checks, parameters, guarded=counts.data_only > 0)
        return _Finding(sentence, is_problem=True)
    limits = f"{CLASH_GAP:g} sd from the data-only one, or {CLASH_RATIO:g} times as wide"
    sentence = f"Clash: no. None of the model's intervals is centred {limits}."
    return _Finding(sentence, is_problem=False)
