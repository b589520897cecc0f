"""The checks on a posterior, in plain words, each with what to do next."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tabmgp.evaluation.paths import FEW_DRAWS
from tabmgp.evaluation.sets import Marginals

ALARMS = {  # each with what it means and what to do
    "unsettled": "Late in the rollout the variance grows well beyond a martingale's curve, so the "
    "width depends on where you stop. Double the steps; if this stays, try another method.",
    "drifting": "The mean keeps moving as the rollout goes on, so the centre depends on where you "
    "stop. Compare with method=bb, and try model.correct_drift=true or another model.",
    "unstable": "Rollouts spiked, separated or turned singular. They are kept, and may inflate the "
    "sd: prefer the interval to the sd, or use fewer features.",
}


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


def sentences(
    checks: Mapping[str, Any],
    marginals: Marginals,
    draws: int,
    cheap: int,
    parameters: Sequence[str],
    has_classes: bool,
) -> list[str]:
    """The verdict in full. `cheap` counts the further draws that steady the ends."""
    lines = []
    if checks.get("flagged_estimate"):
        lines.append(
            "Flagged: the loss has no unique finite minimiser on the observed data (separation, "
            "or a singular design), so the sizes of the coefficients mean nothing. Use fewer "
            "features or more rows."
        )
    if "r_hat" in checks:
        advice = "Raise method.warmup and method.kept." if poor_mixing(checks) else "That is fine."
        return [
            *lines,
            f"Mixing: R-hat {checks['r_hat']:.3f}, effective sample size {checks['ess']:.0f}, "
            f"{checks['divergences']} divergences. {advice}",
        ]
    if "share" in checks:
        lines += [*_trends(checks), _stability(checks["unstable"], draws), _share(checks)]
    if "far_from_bootstrap" in checks:
        lines.append(_agreement(checks, parameters[checks["bootstrap_parameter"]], has_classes))
    if marginals.mc_error.any():
        error = np.median(marginals.mc_error / marginals.sd.clip(1e-300))
        advice = f" and {cheap} cheap ones" if cheap else f"; {4 * draws} draws would halve that"
        lines.append(
            f"Monte Carlo error: an interval's end is uncertain by about {error:.2f} sd with "
            f"{draws} draws{advice}."
        )
    return lines


def _trends(checks: Mapping[str, Any]) -> list[str]:
    if "growth" not in checks:
        needs = "a few steps"
        if checks.get("passes") == 1:
            needs = "a second pass of the rule; raise rollout.passes or rollout.steps"
        return [f"Settling and drift were not checked: that takes {FEW_DRAWS} draws and {needs}."]
    settling = "Settling: yes. The late growth of the variance is within what a martingale shows."
    if checks["unsettled"]:
        settling = f"Settling: NO, {checks['growth']:.1f} times the curve. {ALARMS['unsettled']}"
    drifting = "Drifting: no. The mean makes no late move beyond chance and a prior's fading pull."
    if checks["drifting"]:
        drifting = f"Drifting: YES, by {checks['drift']:.2f} sd. {ALARMS['drifting']}"
    if "passes" not in checks or not (checks["drifting"] or checks["unsettled"]):
        return [settling, drifting]
    return [
        settling,
        drifting,
        f"Passes: the rule changes as it goes, and {checks['passes']} passes catch only part of "
        "that, so the result depends on their number. Compare with a larger rollout.passes (in "
        "Python, passes=), or with rollout=exact.",
    ]


def _agreement(checks: Mapping[str, Any], parameter: str, has_classes: bool) -> str:
    if not checks["far_from_bootstrap"]:
        return "Far from the bootstrap: no. Centres and widths are as close as these rows imply."
    caveat = " But with few rows of a rare class, it is often the bootstrap that is too wide."
    return (
        f"Far from the bootstrap: YES. For {parameter!r} the centre is "
        f"{checks['bootstrap_gap']:.1f} sd from the Bayesian bootstrap's, and the interval "
        f"{checks['bootstrap_ratio']:.2f} times as wide: more than these rows explain. The rule "
        "may not suit this table; look for outliers, and compare with method=bb."
    ) + (caveat if has_classes and checks["bootstrap_ratio"] < 0.5 else "")


def _stability(unstable: int, draws: int) -> str:
    if not unstable:
        return "Unstable: no. No rollout spiked, separated or turned singular."
    return f"Unstable: YES, {unstable} of {draws}. {ALARMS['unstable']}"


def _share(checks: Mapping[str, Any]) -> str:
    steps = f"The steps reach about {checks['share']:.0%} of the limiting variance"
    if checks["tail"]:
        return f"{steps}, and the tail adds the rest: about 100% in all."
    return f"{steps}; rollout.tail=true adds the rest, and more steps add part of it."
