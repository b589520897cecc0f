"""The posterior that a result's sample gives from the data alone, as with method=jackknife."""

from dataclasses import replace

from tabmgp import choices
from tabmgp.answers.regression import may_name_own_code
from tabmgp.config import Config, MethodConfig, ModelConfig, RolloutConfig, from_plain
from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import DataOnly
from tabmgp.errors import TabMGPError
from tabmgp.methods.jackknife import Jackknife
from tabmgp.notices import Kind, kind_of
from tabmgp.store.result import Result
from tabmgp.study import compute
from tabmgp.study.spec import PosteriorSpec

_CHECKS_OF_THE_DATA = ("flagged_estimate", "findings")
_NO_MODEL = {
    "model": "none",
    "checkpoint": "",
    "device": "cpu",
    "precision": "float64",
    "rollouts": "",
}


def posterior(old: Result, given: Config | None) -> tuple[Result, Config | None]:
    """Return the data-only posterior, and its config if the old one's is `given`.

    A result that was compared with the data alone has kept those draws, and for any other they are
    computed. Without the config that made it, no code that the result names is imported.
    """
    config = given or from_plain(old.about["config"])
    rollout = RolloutConfig(config.rollout.draws, tail=False, guard=False)
    config = replace(config, method=MethodConfig("jackknife"), model=ModelConfig(), rollout=rollout)
    origin = _NO_MODEL | {"notices": _notices_of_the_data(old)}

    if config.functional.at is not None:
        raise TabMGPError(
            "functional=predictive is the rule's own prediction, so the data alone give no answer "
            "to it; fit a regression, and ask its without_model() to predict()"
        )
    kept = _kept_draws(old)
    if kept is not None:
        result = _as_result(kept, old, config, origin)
    elif old.sample is None or (given is None and may_name_own_code(config.functional)):
        raise TabMGPError(
            "this file holds no data-only draws, and to make them would run code that it names; "
            'call tabmgp.posterior with method="jackknife"'
        )
    else:
        config = PosteriorSpec.with_defaults(config, old.sample)
        spec = PosteriorSpec(config, old.sample, old.about["rep"])
        result = compute.posterior(spec, origin=origin)

    if given is None:
        return result, None
    return result, config


def _notices_of_the_data(old: Result) -> list[str]:
    """Return the notices that came with a result, but for those about its model."""
    about_the_model = old.about.get("model_notices", [])
    notices = []
    for notice in old.about.get("notices", []):
        if notice not in about_the_model and kind_of(notice) is not Kind.FALLBACK:
            notices.append(notice)
    return notices


def _kept_draws(old: Result) -> Draws | None:
    """Return the data-only draws that a result holds, if nothing else is needed beside them."""
    if old.about["config"]["functional"].get("treatment") is not None:
        return None  # its estimate and its checks came from the model too
    is_plain_bootstrap = old.about["method"] == "bb"
    if isinstance(old.law, DataOnly) and not is_plain_bootstrap:
        return old
    return old.data_alone


def _as_result(kept: Draws, old: Result, config: Config, origin: dict) -> Result:
    """Return the kept draws as the result that method=jackknife would have given."""
    of_method = {
        "method": config.method.name,
        "title": Jackknife.title,
        "joint_set": Jackknife.joint_set,
        "config": choices.plain(replace(config, out="", name=None)),
    }
    return Result(
        kept.theta,
        checks={name: old.checks[name] for name in _CHECKS_OF_THE_DATA if name in old.checks},
        law=kept.law,
        parameters=old.parameters,
        estimate=old.estimate,
        about=old.about | origin | of_method,
        sample=old.sample,
    )
