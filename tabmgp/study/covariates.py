"""What `rollout.covariates` asks of a method, of a sample and of the other settings."""

from dataclasses import replace

from tabmgp.config import RolloutConfig
from tabmgp.data.dataset import Sample
from tabmgp.engine.shortcuts.schedule import PASSES
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.methods.base import Estimator, Method
from tabmgp.notices import Kind, Notice

_CURE = "remove rollout.covariates (in Python, covariates=)"


def settled(
    rollout: RolloutConfig, method: Method, functional: Functional, sample: Sample
) -> RolloutConfig:
    """Return the config with what generated covariates decide. Raise if they cannot be used.

    The guard is off unless it is asked for, since data-only draws know only the observed x.
    """
    if rollout.covariates is None:
        return rollout
    if not (callable(rollout.covariates) or isinstance(rollout.covariates, str)):
        raise TabMGPError(
            f"covariates is a {type(rollout.covariates).__name__}; give a function "
            "f(x, steps, rng) that returns a frame of `steps` new rows"
        )
    _check_can_imagine_at_new_x(method, functional, sample)
    if rollout.refresh or rollout.passes not in (None, PASSES) or rollout.full is False:
        raise NotApplicable(
            "generated covariates never repeat, so every rollout is exact and full; leave passes, "
            "refresh and full at their defaults"
        )
    return replace(rollout, refresh=0.0, passes=None, guard=bool(rollout.guard))


def notice(rollout: RolloutConfig) -> str:
    """Return what the user should know of a posterior with that settled config."""
    text = (
        "The imagined rows have generated covariates, so the parameters are those of the observed "
        "and the generated x together. The rollouts are exact, with a pass for each step"
    )
    if not rollout.guard:
        text += ", and no data-only draws guard them"
    return Notice(Kind.DESCRIPTION, f"{text}.")


def _check_can_imagine_at_new_x(method: Method, functional: Functional, sample: Sample) -> None:
    if sample.units.features:
        raise NotApplicable(
            "generated rows have no cluster, sampling weight, count or imputation; fit without "
            f"those, or {_CURE}"
        )
    if not sample.data.features:
        raise NotApplicable(f"there is no feature to generate; add one, or {_CURE}")
    if not (method.answers_new_x and method.learns_across_rows(sample.data)):
        raise NotApplicable(
            f"{method.title} cannot imagine y at a new x here; use method=tabmgp or a rule of your "
            f"own, or {_CURE}"
        )
    if method.choose_estimator(functional) is not Estimator.ROLLOUTS:
        raise NotApplicable(f"{method.title} makes no rollouts here; {_CURE}")
