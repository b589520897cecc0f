"""Planning another fit to the rollouts of a finished posterior.

`plan.py` starts from a table and chooses a model. A refit starts from a result, which already holds
its sample and its rollouts, so it reads no table and never runs the model.
"""

import numbers
from dataclasses import dataclass, replace

from tabmgp import choices, unused_keys
from tabmgp.calibration import Calibration
from tabmgp.config import Config, FunctionalConfig, from_plain, validate
from tabmgp.data.dataset import Sample
from tabmgp.data.formula import design
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import names
from tabmgp.engine.adjustment import Adjustment
from tabmgp.errors import TabMGPError
from tabmgp.methods.base import MethodInputs
from tabmgp.models.checkpoints import TITLES
from tabmgp.store.result import Result
from tabmgp.study import imputed
from tabmgp.study.spec import PosteriorSpec


@dataclass(frozen=True)
class Refit:
    """The arguments of `compute.posterior` for a refit, and what its user should be told."""

    spec: PosteriorSpec
    inputs: MethodInputs
    notices: list[str]


def changed_config(config: Config, functional: FunctionalConfig, tail: bool | None) -> Config:
    """Return a checked copy of the config with that functional, and that tail if one is given."""
    changed = replace(config, functional=functional)
    if any(choices.uses(each, "functional.treatment") for each in (config, changed)):
        raise TabMGPError(
            "a treatment effect is not fitted to rollouts, so refit cannot lead to or from "
            "one; call tabmgp.posterior again"
        )
    if choices.uses(changed, "functional.at") and choices.key_of_code(functional) is None:
        raise TabMGPError(
            "functional=predictive asks the rule again after each rollout, and a refit runs no "
            "rule; call tabmgp.posterior, or refit another functional"
        )
    if tail is not None:
        changed.rollout = replace(config.rollout, tail=tail)
    validate(changed)
    unused_keys.refuse(changed, "functional")
    return changed


def with_steps(old: Result, config: Config, steps: int) -> Config:
    """Return the config that cuts `old`'s rollouts to that many steps. Raise if it cannot."""
    if not isinstance(steps, numbers.Integral) or isinstance(steps, bool) or steps < 1:
        raise TabMGPError(f"steps is {steps!r}; it must be a whole number of at least 1")
    made = config.rollout.steps
    title = old.about["title"]
    if not made:
        raise TabMGPError(f"{title} made no rollouts here, so it has no steps; leave out steps=")
    if old.paths is None:
        raise TabMGPError(
            f"{title} draws y only after its last step, so its rollouts cannot be cut; call "
            f"tabmgp.posterior with steps={steps}"
        )
    if steps > made and old.rollouts:
        raise TabMGPError(
            f"these rollouts have {made} steps, and a refit runs no rule; give at most that many, "
            f"or call tabmgp.posterior with steps={steps}"
        )
    return replace(config, rollout=replace(config.rollout, steps=int(steps)))


def plan(old: Result, config: Config, formula: str | None, needs_tail: bool) -> Refit:
    """Return the fit of the config's functional, and of any new formula, to `old`'s rollouts."""
    sample = old.sample
    assert sample
    notices: list[str] = []
    if formula:
        terms = Formula(formula)
        is_ordinal = getattr(choices.target(config.functional), "uses_order", False)
        sample = _with_design(sample, terms, notices, is_ordinal)
        if old.rollouts:
            notices += _about_unseen_terms(sample)
        if config.setup.formula:
            formula = terms.after(Formula(config.setup.formula))
        config = replace(config, setup=replace(config.setup, formula=formula))

    config = PosteriorSpec.with_defaults(config, sample)
    imputed.check(config, sample)
    spec = PosteriorSpec(config, sample, old.about["rep"])
    if needs_tail and not config.rollout.tail:
        raise TabMGPError(f"{old.about['title']} has no tail here; leave out tail=True")
    if spec.settings.stored and sample.units.imputation is not None:
        raise TabMGPError(
            "the rollouts of imputed copies are not kept; call tabmgp.posterior again"
        )
    if spec.settings.stored and not old.rollouts:
        raise TabMGPError("this file's rollouts are not beside it; load it from inside its store")
    notices += spec.functional().notices()

    inputs = replace(spec.inputs(old.cache()), adjustment=_adjustment_of(old))
    if _has_lost_first_pass(old, inputs):
        notices.append(
            "the model's first pass is not stored with these rollouts, so this refit has "
            "plain ends and a plain tail; load the file from inside its whole store"
        )
    return Refit(spec, inputs, notices)


def _with_design(sample: Sample, terms: Formula, notices: list[str], is_ordinal: bool) -> Sample:
    """Return the sample with the design of another formula. What the rule saw stays the same."""
    _check_same_response(sample, terms)
    rebuilt = design.build(sample.data, terms, notices, (), sample.units, is_ordinal)
    return replace(rebuilt, index=sample.index, with_terms=sample.with_terms, units=sample.units)


def _check_same_response(sample: Sample, terms: Formula) -> None:
    """Raise if the formula's left side is not the response that the rollouts imagined."""
    target = sample.data.target
    refusal = f"the rollouts are of {target!r}; keep that on the left of ~"
    if terms.response and not names.matches(terms.response.strip("`"), [target]):
        raise TabMGPError(refusal)
    counts = terms.counts([])
    if counts and counts["hits"].shown != sample.units.names.get("hits"):
        raise TabMGPError(refusal)


def _about_unseen_terms(sample: Sample) -> list[str]:
    """Return a notice if the design has terms that the rule was not shown."""
    unseen = design.unseen_terms(sample, sample.seen)
    if not unseen:
        return []
    return [
        f"These rollouts were made by a rule that did not see {', '.join(unseen)}, so "
        "it may have missed that. Give this formula to tabmgp.posterior to show it."
    ]


def _adjustment_of(result: Result) -> Adjustment:
    """Return the adjustment of the model that made the result, which a refit must follow."""
    if not result.sample or result.about["model"] not in TITLES:
        return Adjustment()
    config = from_plain(result.about["config"])
    return Calibration.of(config.model, result.sample.data)


def _has_lost_first_pass(old: Result, inputs: MethodInputs) -> bool:
    """Return whether the refit would use the model's first pass, and the result came without it."""
    if old.first_pass or old.predates_first_pass:
        return False
    if old.law.has_control_variates or "gap" in old.checks:  # either was made from a first pass
        return True
    return inputs.adjustment.needs_first_pass(inputs.functional)
