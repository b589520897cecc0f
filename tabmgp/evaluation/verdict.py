"""The checks on a posterior, in plain words, each with what to do next."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tabmgp.evaluation.mixture import CLASH_GAP, CLASH_RATIO
from tabmgp.evaluation.paths import FEW_DRAWS
from tabmgp.evaluation.sets import Marginals

ALARMS = {  # each with what it means and what to do
    "unsettled": "The imagined datasets keep spreading out late in the rollout, so the width "
    "depends on where it stops. Double the steps; if this stays, try another method.",
    "drifting": "The estimate keeps moving as rows are imagined, so the centre depends on where "
    "the rollout stops. Compare with method=jackknife, and try model.correct_drift=true or "
    "another model.",
    "unstable": "Some imagined datasets have an extreme estimate, or none that is finite. They are "
    "kept, and may inflate the mean and the sd: use the median and the interval, or fewer "
    "features.",
}
_FLAGGED = (
    "Flagged: the loss has no unique finite minimiser on the observed data (separation, or a "
    "singular design), so the sizes of the coefficients mean nothing. Use fewer features or more "
    "rows."
)

UNSTEADY = 0.2  # sds
_FEW_FULL = (
    "This fit rests on {} full rollouts, so another seed would move an interval's ends by about {} "
    "sd. For steadier ends, compute it afresh with rollout.full=true (in Python, full=True)."
)
_FOLDS = (  # the draws cannot show this part of the Monte Carlo error
    "The seed splits the rows into folds, and on a small table that can move the interval much: "
    "compare a few seeds."
)


class Counts(NamedTuple):
    """Of a posterior's draws."""

    draws: int
    model: int  # that the method made, and that its checks are of
    data_only: int
    extra: int  # that only steady the ends
    from_folds: bool  # they all rest on one random split of the rows


def poor_mixing(checks: Mapping[str, Any]) -> bool:
    """Whether a Markov chain's draws are in doubt."""
    return "r_hat" in checks and not (
        checks["r_hat"] <= 1.01 and checks["ess"] >= 400 and checks["divergences"] == 0
    )


def alarms(checks: Mapping[str, Any]) -> list[str]:
    """The names of those that are raised."""
    return [name for name in ALARMS if checks.get(name)]


def word(checks: Mapping[str, Any]) -> str:
    """The verdict as the CSV files give it."""
    if "r_hat" in checks:
        return "poor mixing" if poor_mixing(checks) else "fine"
    unchecked = "not checked" if "share" in checks else ""
    return ", ".join(alarms(checks)) or ("fine" if "growth" in checks else unchecked)


def in_full(
    checks: Mapping[str, Any], marginals: Marginals, counts: Counts, parameters: Sequence[str]
) -> list[str]:
    """A sentence for each check."""
    lines = [line for line, _ in _findings(checks, counts, parameters)]
    if "r_hat" not in checks and (error := _error(marginals)):
        more = f"; {4 * counts.draws} draws would halve that"
        if counts.extra:
            more = f" and {counts.extra:,} extra draws that need no model"
        lines.append(
            f"Monte Carlo error: an interval's end is uncertain by about {error} sd with "
            f"{counts.draws} draws{more}."
        )
    return lines + [_FOLDS] * counts.from_folds


def brief(
    checks: Mapping[str, Any], marginals: Marginals, counts: Counts, parameters: Sequence[str]
) -> list[str]:
    """A line for each problem, or one that says that there is none."""
    if counts.data_only == counts.draws:  # what the model did no longer matters
        checks = {k: v for k, v in checks.items() if k.startswith(("clash", "flagged"))}
    found = list(_findings(checks, counts, parameters))
    if "full" in checks and float(_error(marginals) or 0) > UNSTEADY:
        found.append((_FEW_FULL.format(counts.model, _error(marginals)), True))
    if problems := [line for line, is_problem in found if is_problem]:
        return problems
    said = ["All checks passed."] if found else []
    if counts.from_folds:
        said.append(_FOLDS)
    elif error := _error(marginals):
        said.append(f"Another seed would move an interval's ends by about {error} sd.")
    return [" ".join(said)] if said else []


def clash(checks: Mapping[str, Any], parameters: Sequence[str], guarded: bool) -> str:
    """The sentence for a model that contradicts the data."""
    gap, ratio = checks["clash_gap"], checks["clash_ratio"]
    how = f"is {ratio:.2g} times as wide as" if ratio < 99 else "is far wider than"
    if gap / CLASH_GAP > max(ratio / CLASH_RATIO, 1):
        how = f"is centred {gap:.1f} sd from" if gap < 1000 else "lies far from"
    said = (
        f"The model and the data clash on {parameters[checks['clash_parameter']]!r}: the model's "
        f"interval {how} the one from the data alone."
    )
    if guarded:
        return f"{said} So all draws come from the data alone: report them as method=jackknife."
    return f"{said} Set rollout.guard=true (in Python, guard=True), or use method=jackknife."


def _error(marginals: Marginals) -> str:
    if not marginals.mc_error.any():
        return ""
    return f"{np.median(marginals.mc_error / marginals.sd.clip(1e-300)):.2f}"


def _findings(
    checks: Mapping[str, Any], counts: Counts, parameters: Sequence[str]
) -> Iterator[tuple[str, bool]]:
    """Each check's sentence, and whether it tells of a problem."""
    if checks.get("flagged_estimate"):
        yield _FLAGGED, True
    if "r_hat" in checks:
        poor = poor_mixing(checks)
        advice = "Raise method.warmup and method.kept." if poor else "That is fine."
        numbers = f"R-hat {checks['r_hat']:.3f}, effective sample size {checks['ess']:.0f}"
        yield f"Mixing: {numbers}, {checks['divergences']} divergences. {advice}", poor
    if "share" in checks:
        yield from _trends(checks, counts)
        if unstable := checks["unstable"]:
            yield f"Unstable: YES, {unstable} of {counts.model}. {ALARMS['unstable']}", True
        else:
            yield "Unstable: no. Every imagined dataset has an ordinary, finite estimate.", False
        yield _share(checks), not checks["tail"] and checks["share"] < 0.5
    if checks.get("clash"):
        yield clash(checks, parameters, guarded=counts.data_only > 0), True
    elif "clash" in checks:
        limits = f"{CLASH_GAP:g} sd from the data-only one, or {CLASH_RATIO:g} times as wide"
        yield f"Clash: no. None of the model's intervals is centred {limits}.", False
    elif "problem" in checks:  # in an earlier release's words
        yield checks["problem"], True


def _trends(checks: Mapping[str, Any], counts: Counts) -> Iterator[tuple[str, bool]]:
    if "growth" not in checks:
        cure = "more rollout.draws" if counts.model < FEW_DRAWS else "more rollout.steps"
        if checks.get("passes") == 1:
            cure = "a second pass of the rule; raise rollout.passes or rollout.steps"
        yield f"Settling and drift were not checked: that takes {cure}.", True
        return
    passes = ""
    if "passes" in checks:
        passes = (
            f" The result also depends on the number of passes, here {checks['passes']}: compare "
            "with a larger rollout.passes (in Python, passes=), or with rollout=exact."
        )
    if checks["unsettled"]:
        yield f"Settling: NO. {ALARMS['unsettled']}{'' if checks['drifting'] else passes}", True
    else:
        said = "Settling: yes. The draws spread out late in the rollout no more than expected."
        yield said, False
    if checks["drifting"]:
        yield f"Drifting: YES, by {checks['drift']:.2f} sd. {ALARMS['drifting']}{passes}", True
    else:
        yield "Drifting: no. Their mean moves late in the rollout no more than expected.", False


def _share(checks: Mapping[str, Any]) -> str:
    steps = f"The steps reach about {checks['share']:.0%} of the limiting variance"
    if checks["tail"]:
        return f"{steps}, and the tail adds the rest: about 100% in all."
    return f"{steps}; rollout.tail=true adds the rest, and more steps add part of it."
