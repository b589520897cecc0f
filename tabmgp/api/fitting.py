"""`tabmgp.posterior`: one call from a table to its posterior, by the path that a sweep takes."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from tabmgp.api import arguments
from tabmgp.api.results import Posterior
from tabmgp.config import Config, RolloutConfig, SetupConfig
from tabmgp.errors import TabMGPError, TabMGPWarning
from tabmgp.methods.base import Estimator, Method
from tabmgp.models.base import Model
from tabmgp.notices import Kind, kind_of
from tabmgp.report import console, progress
from tabmgp.study import compute, preflight
from tabmgp.study.plan import Cell, Request, plan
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
    q: float | None = None,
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
    imputation: str | None = None,
    covariates: Callable | str | None = None,
    at: Any = None,
) -> Posterior:
    """Return the martingale posterior of a regression, in the table's own units.

    A model imagines the rest of the table row by row, and the fit to each such rollout is one
    posterior draw. By default that fit is a linear or logistic regression of `target` on all other
    columns.

    Parameters
    ----------
    frame : frame or path
        A pandas or polars frame, or the path of a file of a kind in docs/tables.md.
    target : str, optional
        The column of the response. It is needed unless the formula names it.
    features : list of str, optional
        The columns that the model sees. By default, all but the target.
    formula : str, optional
        The terms of the fit, as in "y ~ log(x) + C(site)". The model still sees all features.
    method : str, callable or tabmgp.Method, default "tabmgp"
        One of "tabmgp", "bb", "copula", "copula_tabpfn", "bayes", "bayes_diffuse", "asymptotic",
        "hc3", "firth", "jackknife" and "clt"; or a predictive rule or a method of your own.
    model : str, path or tabmgp.Model, default "auto"
        One of "auto", "v2", "mini" and "tabicl"; the path of a checkpoint or of a folder of two; or
        a model of your own.
    functional : str, callable or class, optional
        What is fitted: "linear", "logistic", "poisson", "gamma", "quantile", "ordinal", "ate",
        "att" or "predictive"; a JAX function `loss(theta, x, y)`; or a subclass of
        tabmgp.Functional. By default it is "linear" or "logistic", as the target suggests.
    categorical : list of str, optional
        Columns to treat as categorical, though they hold numbers.
    draws : int, default 100
        The number of posterior draws.
    steps : int, optional
        The number of rows that each rollout imagines. By default, the method's own.
    tail : bool, default True
        Add the variance of all the steps beyond a rollout's last.
    seed : int, default 0
        The source of all randomness.
    q : float, optional
        The quantile to fit, which for `functional="quantile"` is 0.5 by default. Without it,
        `functional="predictive"` is of the mean.
    treatment : str, optional
        A column with two values, whose effect "ate" or "att" estimates.
    parameters : list of str, optional
        The names of the parameters, for a loss of your own.
    ignore : list of str, optional
        Columns to leave out.
    numeric : list of str, optional
        Columns to treat as numbers, whatever would be inferred.
    task : {"regression", "classification"}, optional
        By default it is inferred from the target.
    decimal, encoding, sheet : str, optional
        The decimal mark, the text's encoding and the workbook's sheet, for an ambiguous file.
    passes : int, optional
        The most passes of the model that a rollout takes; 6 by default.
    refresh : float, optional
        In place of `passes`, the steps that one pass serves, as a share of the rows so far. 0 is
        the paper's Algorithm 1 exactly.
    device : str, default "auto"
        Where the model runs: "auto", "cpu", "cuda", "cuda:N" or "mps".
    guard : bool, optional
        Mix the draws with data-only ones, as is the default for "tabmgp". False gives the model's
        own posterior.
    cluster, weights, frequency : str, optional
        The column of clusters, of sampling weights, or of the number of cases that each row stands
        for. docs/designs.md describes them.
    statistic : callable, optional
        In place of a functional, `f(frame, weights)` that gives a number or a dict of them.
    full : bool, optional
        Run the model for every rollout, and not only for as many as change the answer.
    imputation : str, optional
        The column that numbers the completed copies in a long table of imputations, such as mice's
        ".imp". The copies share the draws. docs/imputation.md describes it.
    covariates : callable, optional
        `f(x, steps, rng)`, which gets the observed features as a frame and returns a frame of
        `steps` new rows. A rollout then imagines y at those, and not at repeats of the observed x.
    at : frame, dict, list of dicts or path, optional
        For `functional="predictive"`, the rows at which the rule's own mean, quantile or class
        probabilities are the parameters. docs/sequels.md describes it, and `method="clt"`.

    Returns
    -------
    Posterior
        The draws, with methods for summaries, predictions, effects, tables and figures.

    Raises
    ------
    TabMGPError
        For bad input. The message says what to change.

    Warns
    -----
    TabMGPWarning
        For each notice, such as of rows that were left out. `Posterior.notices` keeps them.

    Examples
    --------
    Leave out `method` to use TabPFN. The Bayesian bootstrap needs no model, and is quick.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import tabmgp
    >>> rng = np.random.default_rng(0)
    >>> trial = pd.DataFrame({"dose": rng.uniform(0, 10, 60)})
    >>> trial["response"] = 10 + 2 * trial.dose + rng.normal(size=60)
    >>> post = tabmgp.posterior(trial, "response", method="bb")
    >>> post.summary().loc["dose", ["lower", "mean", "upper"]].round(1).tolist()
    [1.9, 2.0, 2.1]
    """
    if passes is not None and refresh is not None:
        raise TabMGPError("passes and refresh both set the passes of the model; give one of them")
    path = None
    table = None
    if isinstance(frame, str | os.PathLike):
        path = os.fspath(frame)
    else:
        table = frame
    config = Config(
        setup=SetupConfig(
            path=path,
            target=arguments.as_name(target),
            features=features,
            formula=formula,
            categorical=categorical,
            ignore=ignore,
            numeric=numeric,
            task=task,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            cluster=arguments.design_column(cluster, "cluster"),
            weights=arguments.design_column(weights, "weights"),
            frequency=arguments.design_column(frequency, "frequency"),
            imputation=arguments.design_column(imputation, "imputation"),
        ),
        method=arguments.method_config(method),
        model=arguments.model_config(model),
        rollout=RolloutConfig(
            draws,
            steps,
            refresh,
            tail=tail,
            passes=passes,
            guard=guard,
            full=full,
            covariates=covariates,
        ),
        functional=dataclasses.replace(
            arguments.functional_config(functional, q, parameters, statistic),
            treatment=arguments.as_name(treatment),
            at=at,
        ),
        seed=seed,
        device=device,
    )

    (cell,) = plan([Request(config)], table)
    (spec,) = cell.specs
    to_warn_of = _preflight(cell)
    notices = cell.notices + _about_idle_arguments(spec, config.rollout)
    for notice in notices + to_warn_of:
        if kind_of(notice) is not Kind.DESCRIPTION:
            warnings.warn(notice, TabMGPWarning, stacklevel=2)

    with progress.bar(1, logged=False) as advance:
        inputs = spec.inputs(progress=advance)
        result = compute.posterior(spec, inputs).with_rollouts(inputs.cache)
    for notice in result.findings:
        warnings.warn(notice, TabMGPWarning, stacklevel=2)
    about = result.about | {"notices": [str(notice) for notice in notices]}
    about["model_notices"] = [str(notice) for notice in cell.model_notices]
    return Posterior(dataclasses.replace(result, about=about), spec.config)


def _preflight(cell: Cell) -> list[str]:
    """Check that the model loads, and say how long it takes. Return what to warn of."""
    to_warn_of = []
    for line in preflight.check([cell], cell.specs, store=None):
        if kind_of(line) in (Kind.SLOW_MODEL, Kind.SHORT_ROLLOUTS):
            to_warn_of.append(line)
        elif kind_of(line) is Kind.TIME_ESTIMATE:
            console.tell(line)
    return to_warn_of


def _about_idle_arguments(spec: PosteriorSpec, given: RolloutConfig) -> list[str]:
    """Return a notice for each argument that was given and has no effect.

    These are not errors, since a loop over methods may well pass the same arguments to all.
    """
    method = spec.method
    settings = spec.settings
    estimator = method.choose_estimator(spec.functional())
    model_is_unused = method.uses_model and estimator is Estimator.DATA_ONLY
    # Here it is the table, and not the method, that rules rollouts out.
    is_from_data_alone = model_is_unused or not spec.sample.units.are_rows

    idle = []
    if not settings.in_blocks:
        candidates = ["steps", "passes", "refresh"]
        if estimator is Estimator.ROLLOUTS:
            candidates = ["passes"]
        idle += [key for key in candidates if getattr(given, key) is not None]
    elif given.covariates is not None and given.passes is not None:
        idle.append("passes")
    if given.guard and not settings.guard and not is_from_data_alone:
        idle.append("guard")
    if given.full is not None and not settings.in_blocks:
        idle.append("full")

    if is_from_data_alone:
        return [f"{key}= has no effect, since there are no rollouts." for key in idle]
    if estimator is Estimator.ONE_STEP:
        if not given.tail:
            idle.append("tail")
        subject = "a treatment effect, which has no rollouts"
    else:
        ignores_draws = method.size(given.draws) == method.size(0)
        if given.draws != RolloutConfig.draws and ignores_draws:
            idle.append("draws")
        subject = f"the method {method.title}"
        if given.covariates is not None:
            subject = "rollouts at generated covariates, which are exact"
    return [f"{key}= has no effect on {subject}." for key in idle]
