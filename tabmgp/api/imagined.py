"""What a posterior's rollouts imagined, and how the fit moved along each.

Shapes: R rollouts, n observed rows, T steps, G sizes from n to N, P parameters.
"""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.answers import logged
from tabmgp.api import arguments
from tabmgp.config import Config, from_plain
from tabmgp.data import generated
from tabmgp.data.dataset import Sample
from tabmgp.data.formula.formula import Formula
from tabmgp.engine.resampler import Resampler
from tabmgp.errors import TabMGPError
from tabmgp.methods import bootstrap
from tabmgp.store.result import Result
from tabmgp.streams import Streams
from tabmgp.study import compute, refit

_LEADING_COLUMNS = ("draw", "rows")


def rollout(result: Result, draw: Any) -> pd.DataFrame:
    """Return the rows that one draw imagined, with the features and the target."""
    count = len(result.draws)
    is_whole = isinstance(draw, numbers.Integral) and not isinstance(draw, bool)
    if not (is_whole and 0 <= draw < count):
        raise TabMGPError(f"there is no draw {draw!r}; give a whole number from 0 to {count - 1}")
    draws = _draws_with_rollouts(result)
    if draw not in draws:
        raise _no_rollout(result, int(draw), draws)
    number = draws.index(draw)
    sample = result.sample
    assert sample

    if result.rollouts:
        rows = result.rollouts.rows[number].astype(int)
        y = result.rollouts.y[number]
    else:  # the Bayesian bootstrap's are made again
        config = result.about["config"]
        streams = Streams(config["seed"], result.about["setup"], result.about["rep"])
        one = range(number, number + 1)
        made = bootstrap.rollouts_of(sample.data, streams, one, config["rollout"]["steps"])
        rows = made.rows[0]
        y = made.y[0]

    if result.covariates is None:
        frame = sample.data.frame().iloc[rows]
        if sample.index is not None:
            frame = frame.set_axis(sample.index[rows])
    else:
        frame = generated.features_of(sample, result.covariates[number])
    frame = _with_target(frame, y, sample)
    return _without_logarithm(frame, sample.data.target, result.about["config"]["setup"]["formula"])


def _with_target(features: pd.DataFrame, y: np.ndarray, sample: Sample) -> pd.DataFrame:
    """Return a copy of the features with the target, where levels that are numbers are just so."""
    data = sample.data
    frame = features.copy()
    if data.classes:
        frame[data.target] = pd.Categorical.from_codes(y.astype(int), data.classes, data.ordered)
    else:
        frame[data.target] = y.astype(float)
    for name, column in frame.items():
        is_category = isinstance(column.dtype, pd.CategoricalDtype)
        if is_category and pd.api.types.is_numeric_dtype(column.cat.categories):
            frame[name] = np.asarray(column)
    return frame


def _without_logarithm(frame: pd.DataFrame, target: str, formula: str | None) -> pd.DataFrame:
    """Return the frame with the user's column in place of a target that is its logarithm.

    Any other response that the formula computes stays as it is, under the formula's name for it.
    """
    of_column = logged.logged(target, formula)
    if of_column is None:
        return frame
    assert formula
    name = Formula(formula).responses[0]
    added = {name: 0, f"{name} + 1": 1}.get(of_column.of.replace("`", ""))
    if added is None or name in frame:
        return frame
    values = np.exp(of_column.log_base * frame[target].to_numpy()) - added
    frame = frame.drop(columns=target)
    frame[name] = values
    return frame


@compute.one_blas_thread
def paths(result: Result, given: Config | None) -> pd.DataFrame:
    """Return each rollout's fit at some numbers of rows. With a tail, the draw is at infinity."""
    draws = _draws_with_rollouts(result)
    assert result.paths
    sizes = result.paths.sizes
    ends = result.draws[draws][:, None]  # [R, 1, P]
    if result.checks.get("ends_only"):  # the rule was asked only before and after each rollout
        sizes = sizes[:1]
        theta = np.broadcast_to(result.estimate, ends.shape)
    else:
        theta = _fitted_paths(result, given, len(draws))

    if result.checks.get("tail"):
        sizes = np.append(sizes, np.inf)
        theta = np.concatenate([theta, ends], axis=1)
    elif result.checks.get("ends_only"):
        sizes = result.paths.sizes
        theta = np.concatenate([theta, ends], axis=1)

    columns = [_column_of(name) for name in result.parameters]
    frame = pd.DataFrame(theta.reshape(-1, len(columns)), columns=columns)
    frame.insert(0, "rows", np.tile(sizes, len(draws)))
    frame.insert(0, "draw", np.repeat(draws, len(sizes)))
    return frame


def _column_of(parameter: str) -> str:
    """Return a parameter's name in the frame of paths, where two names are taken."""
    if parameter in _LEADING_COLUMNS:
        return f"{parameter} (parameter)"
    return parameter


def _fitted_paths(result: Result, given: Config | None, count: int) -> np.ndarray:
    """Return the fits [R, G, P] along the rollouts. A result keeps only how far they moved."""
    config = given or from_plain(result.about["config"])
    try:
        arguments.changed_functional(config.functional, None, None, None, None)
    except TabMGPError as error:
        raise TabMGPError(f"{error}, and ask that result for its paths") from None
    planned = refit.plan(result, config, formula=None, needs_tail=False)
    method = planned.spec.method
    assert isinstance(method, Resampler) and result.paths
    return method.fits(planned.inputs).paths(count, result.paths.sizes)


def _draws_with_rollouts(result: Result) -> list[int]:
    """Return the draw that each rollout became. Raise, with the reason, if none has one."""
    _check_has_rollouts(result)
    of_the_rule = np.arange(len(result.draws))
    if result.data_only is not None:
        of_the_rule = np.flatnonzero(~result.data_only)
    if not len(of_the_rule):
        raise TabMGPError(
            "no draw has a rollout: the model clashed with the data, so all come from the data "
            "alone; call tabmgp.posterior with guard=False to see what the model imagines"
        )
    return of_the_rule[: result.full_rollouts].tolist()


def _check_has_rollouts(result: Result) -> None:
    """Raise unless the result's method imagined rows one by one, and those can be had."""
    config = result.about["config"]
    sample = result.sample
    if config["functional"].get("treatment") is not None:
        raise TabMGPError(
            "a treatment effect has no rollouts, since its draws only reweight the observed rows; "
            "fit a regression to see what the model imagines"
        )
    if sample and not sample.units.are_rows:
        raise TabMGPError(
            "no draw has a rollout: with clusters or so many counts, all come from the data alone; "
            "fit without those to see what the model imagines"
        )
    if not config["rollout"]["steps"]:
        raise TabMGPError(
            f"no draw has a rollout: {result.about['title']} imagined no rows here; use "
            'method="tabmgp" or "bb", with at least one feature'
        )
    if result.paths is None:
        raise TabMGPError(
            f"{result.about['title']} draws a continuous y only after its last step, so a draw has "
            'no rollout of rows; use method="tabmgp" or "bb"'
        )
    if sample and sample.units.imputation is not None:
        raise TabMGPError("the rollouts of imputed copies are not kept; fit one copy by itself")
    is_bootstrap = result.about["title"] == bootstrap.BayesianBootstrap.title
    if not sample or not (result.rollouts or is_bootstrap):
        raise TabMGPError("this file's rollouts are not beside it; load it from inside its store")


def _no_rollout(result: Result, draw: int, draws: list[int]) -> TabMGPError:
    """Return the error for one draw without a rollout, where those `draws` have one."""
    others = f"take one of the {len(draws)} in post.paths(), such as {draws[0]}"
    if result.data_only is not None and result.data_only[draw]:
        return TabMGPError(
            f"draw {draw} has no rollout, since the guard took it from the data alone; {others}, "
            "or fit with guard=False"
        )
    return TabMGPError(
        f"draw {draw} has no rollout, since the model stopped early and control variates gave the "
        f"later draws; {others}, or fit with full=True"
    )
