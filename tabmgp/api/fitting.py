"""One call from a table to its posterior."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from tabmgp import choices, plugins
from tabmgp.api.results import Posterior, functional_config
from tabmgp.config import Config, MethodConfig, ModelConfig, RolloutConfig, SetupConfig
from tabmgp.data.tables import clusters
from tabmgp.errors import TabMGPError, TabMGPWarning, unknown
from tabmgp.methods.base import Estimator, Method
from tabmgp.models.base import Model
from tabmgp.notices import Kind, kind_of
from tabmgp.report import console, progress
from tabmgp.study import compute, preflight
from tabmgp.study.plan import Request, plan
from tabmgp.study.spec import PosteriorSpec

Names = Sequence[str] | str | None


def posterior(
    frame: pd.DataFrame | str | os.PathLike,
    target: str | None = None,
    features: Names = None,
    formula: str | None = None,
    method: str | Callable | Method = "tabmgp",
    model: str | os.PathLike | Model = "auto",
    functional: str | Callable | None = None,
    categorical: Names = None,
    draws: int = 100,
    steps: int | None = None,
    tail: bool = True,
    seed: int = 0,
    *,
    q: float = 0.5,
    treatment: str | None = None,
    parameters: Sequence[str] | None = None,
    ignore: Names = None,
    numeric: Names = None,
    task: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    passes: int | None = None,
    refresh: float | None = None,
    device: str = "auto",
    guard: bool | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    frequency: str | None = None,
    statistic: Callable | None = None,
    full: bool | None = None,
) -> Posterior:
    """The posterior of a regression of `target` on the other columns, in their own units.

    frame:       a pandas or polars frame, or the path of a file of a kind in docs/tables.md
    formula:     the functional's terms, as in "y ~ log(x) + C(site)"; the rule sees all features
    method:      tabmgp, bb, copula, copula_tabpfn, bayes, bayes_diffuse, asymptotic, hc3, firth,
                 jackknife, a predictive rule, or a tabmgp.Method
    model:       auto, v2, mini, tabicl, the path of a checkpoint or of a folder of two, or a
                 tabmgp.Model
    functional:  linear, logistic, poisson, gamma, quantile (at `q`), ate or att (of `treatment`),
                 a JAX function loss(theta, x, y), or a subclass of tabmgp.Functional
    statistic:   in place of a functional, f(frame, weights) that gives a number or a dict of them
    cluster, weights, frequency: the column of clusters, of sampling weights, or of counts of rows
    passes:      the most passes of the model that a rollout takes; 6 by default
    refresh:     in place of passes, the share of steps that one serves; 0 is Algorithm 1 exactly
    full:        run the model for every rollout, and not only for as many as change the answer
    guard:       mix the draws with data-only ones; on for tabmgp. False gives the model's own

    docs/python.md has the rest. Bad input raises TabMGPError; notices are TabMGPWarning.
    """
    is_frame = not isinstance(frame, str | os.PathLike)
    if passes is not None and refresh is not None:
        raise TabMGPError("passes and refresh both set the passes of the model; give one of them")
    config = Config(
        setup=SetupConfig(
            path=os.fspath(frame) if isinstance(frame, str | os.PathLike) else None,
            target=None if target is None else str(target),
            features=features,
            formula=formula,
            categorical=categorical,
            ignore=ignore,
            numeric=numeric,
            task=task,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            cluster=_column(cluster, "cluster"),
            weights=_column(weights, "weights"),
            frequency=_column(frequency, "frequency"),
        ),
        method=_method(method),
        model=_model(model),
        rollout=RolloutConfig(
            draws, steps, refresh, tail=tail, passes=passes, guard=guard, full=full
        ),
        functional=dataclasses.replace(
            functional_config(functional, q, parameters, statistic),
            treatment=None if treatment is None else str(treatment),
        ),
        seed=seed,
        device=device,
    )
    cells = plan([Request(config)], frame if is_frame else None)
    (spec,), notices = cells[0].specs, cells[0].notices
    slow = []
    for line in preflight.check(cells, [spec], None):
        if kind_of(line) is Kind.TIME_ESTIMATE:
            console.tell(line)
        elif kind_of(line) is Kind.SLOW_MODEL:
            slow.append(line)
    notices += _without_effect(spec, config.rollout)
    for notice in notices[1:] + slow:  # the first only describes the table
        warnings.warn(notice, TabMGPWarning, stacklevel=2)

    with progress.bar(1, logged=False) as advance:
        job = spec.job(progress=advance)
        result = compute.posterior(spec, job).with_rollouts(job.cache)
    for notice in result.findings:
        warnings.warn(notice, TabMGPWarning, stacklevel=2)
    about = result.about | {"notices": [str(notice) for notice in notices]}
    return Posterior(dataclasses.replace(result, about=about), spec.config)


def _column(name: object, argument: str) -> str | None:
    if argument == "cluster" and isinstance(name, list | tuple):
        clusters.refuse_list(name)
    if not isinstance(name, str | int | None):
        raise TabMGPError(f"{argument}= takes the name of a column; add the values to the table")
    return None if name is None else str(name)


def _method(method: str | Callable | Method) -> MethodConfig:
    if isinstance(method, Method) or (isinstance(method, type) and issubclass(method, Method)):
        return MethodConfig(plugins.label(method), _target_=method)
    return MethodConfig("custom", method) if callable(method) else MethodConfig(method)


def _without_effect(spec: PosteriorSpec, given: RolloutConfig) -> list[str]:
    """A loop over methods may well pass the same arguments to all, so these are not errors."""
    method, settings = spec.method, spec.settings
    estimator = method.choose_estimator(spec.functional())
    idle = ["passes"] if estimator is Estimator.ROLLOUTS else ["steps", "passes", "refresh"]
    idle = [key for key in idle if getattr(given, key) is not None and not settings.in_blocks]
    idle += ["guard"] if given.guard and not settings.guard else []
    idle += ["full"] if given.full is not None and not settings.in_blocks else []
    model_is_unused = method.uses_model and estimator is Estimator.DATA_ONLY
    if model_is_unused or not spec.sample.units.are_rows:
        return [
            f"{key}= has no effect, since there are no rollouts." for key in idle if key != "guard"
        ]
    what = f"the method {method.title}"
    if estimator is Estimator.ONE_STEP:
        idle += [] if given.tail else ["tail"]
        what = "a treatment effect, which has no rollouts"
    elif given.draws != RolloutConfig.draws and method.size(given.draws) == method.size(0):
        idle.append("draws")
    return [f"{key}= has no effect on {what}." for key in idle]


def _model(model: str | os.PathLike | Model) -> ModelConfig:
    if not isinstance(model, str | os.PathLike):
        return ModelConfig(plugins.label(model), _target_=model)
    named = [name for name in choices.packaged("model") if name != "file"]
    if model in named:
        return ModelConfig(str(model))
    if not Path(model).suffix and not Path(model).expanduser().exists():
        raise unknown("model", str(model), [*named, "a checkpoint's path"])
    return ModelConfig("file", os.fspath(model))
