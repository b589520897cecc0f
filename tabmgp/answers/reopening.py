"""Opening the predictive rule of a finished posterior again, to ask it about new rows.

A network is opened without its calibration. That is for rollouts, and concerns the slopes of a fit
and not the next y.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

from tabmgp import choices, methods, models
from tabmgp.config import Config, MethodConfig, ModelConfig, from_plain
from tabmgp.data.dataset import Data
from tabmgp.engine.settings import Settings
from tabmgp.engine.threads import Rules
from tabmgp.errors import TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.methods.base import MethodInputs
from tabmgp.methods.conjugate import Conjugate
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.models.base import Predictor, Use
from tabmgp.models.checkpoints import TITLES
from tabmgp.store.result import Result
from tabmgp.streams import Streams

OpenRule = Callable[[Data], AbstractContextManager[Rules]]  # on a table of x


def rule_of(result: Result, functional: Functional, config: Config | None) -> OpenRule | None:
    """Return what opens the rule that made the result, or None if no rule can answer at new x.

    Without the `config` that made the result, no code of a user's is imported.
    """
    about = result.about
    if not about["config"]["rollout"]["steps"]:  # no rule was rolled out
        return None
    if config is None:
        config = _without_own_code(result)
    method = methods.build(config.method)
    if not (isinstance(method, PredictiveResampling) and method.answers_new_x):
        return None
    data = functional.sample.seen
    if isinstance(method, Conjugate) and data.classes:  # it learns each observed x on its own
        return None

    predictors: tuple[Predictor, ...] = ()
    if method.uses_model:
        predictors = (_predictor(result, config.model),)
    streams = Streams(config.seed, about["setup"], about["rep"])
    no_draws = Settings(draws=0)
    inputs = MethodInputs(functional, streams, no_draws, models=predictors, device=config.device)
    return functools.partial(method.rules_on, inputs=inputs)


def _without_own_code(result: Result) -> Config:
    """Return the config of a loaded result. Raise if its rule is a user's own code."""
    config = from_plain(result.about["config"])
    if _is_own_method(config.method) or result.about["model"] not in ("none", *TITLES):
        raise TabMGPError(
            "this posterior's rule is code of your own, which loading does not import; call "
            "tabmgp.posterior again, or if the file names it by an import path that you trust, ask "
            "post.refit() instead"
        )
    if config.device != "cpu":  # this may be another machine
        config.device = "auto"
    return config


def _is_own_method(method: MethodConfig) -> bool:
    packaged = choices.packaged("method").get(method.name)
    if not packaged or method._target_ not in (None, packaged):
        return True
    return method.rule is not None or "rule" in method.options


def _predictor(result: Result, config: ModelConfig) -> Predictor:
    """Return the very model that made the result, even where `auto` would now choose another."""
    assert result.sample
    name = result.about["model"]
    if name in TITLES:
        if config.path:
            name = "file"
        elif name == "file":  # it lay where v2 is kept, and had another hash
            name = "v2"
        config = replace(config, name=name, _target_=None, options={})
        config = replace(config, correct_drift=None, calibrate=None, level_scale=None)

    use = Use(result.sample.seen, steps=0, exact=True, held_out=True)
    predictor = models.build(config).predictor(config, use)
    if predictor.sha256 == result.about["checkpoint"]:
        return predictor
    if name == "mini":
        raise TabMGPError(
            "this posterior was made by another release's mini; call tabmgp.posterior again, or "
            "ask post.without_model()"
        )
    raise TabMGPError(
        f"the weights in {predictor.path} are not those that made this posterior; put those back, "
        "or call tabmgp.posterior again"
    )
