"""Minimising a loss of which nothing is known: it may have kinks, or not be convex.

Shapes: a point has P coordinates.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Risk = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a point's value and gradient

NEWTON_STEPS = 25  # a smooth convex loss needs fewer
NEWTON_TRIES = 8  # of one step, each half as long as the last
NEWTON_TOLERANCE = 1e-8  # of a step's length over the point's: the next would be about its square
ROUNDING = 1e-13  # a value that rises by less than this share has not risen
# These two are of the Hessian's least eigenvalue, as a share of the largest.
NEWTON_CURVATURE = 1e-10  # with less, Newton's step cannot be trusted
FLAT = 1e-9  # with less at the end, the minimiser is not unique

BFGS_BASE_STEPS = 500  # at a kink it converges only linearly
BFGS_STEPS_PER_COORDINATE = 100
BFGS_TOLERANCE = 1e-12  # it stops when a step promises less than this share of the value
LINE_SEARCH_TRIES = 50  # so many halvings exhaust a float's digits
# These are the usual constants of the Wolfe conditions, c₁ and c₂.
SUFFICIENT_DECREASE = 1e-4
SUFFICIENT_CURVATURE = 0.9


class _Point(NamedTuple):
    """A point [P], with the risk's value and gradient [P] there."""

    at: np.ndarray
    value: float
    gradient: np.ndarray


def minimise(risk: Risk, hessian: Callable, start: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the minimiser [P], and whether it is in doubt.

    Newton's method is tried first. If that does not converge, BFGS goes on from where it stopped.
    """
    reached, converged = _newton(risk, hessian, start)
    if converged:
        return reached, False

    point, converged = _bfgs(risk, reached)
    curvature = hessian(point.at)
    # A piecewise linear loss has no curvature at all, which says nothing against its minimiser.
    is_flat = curvature.any() and abs(_least_eigenvalue_share(curvature)) < FLAT
    # Under separation the risk is lower still at twice the coefficients.
    runs_away = point.at.any() and _evaluate(risk, 2 * point.at).value <= point.value
    return point.at, bool(is_flat or runs_away or not converged)


def _evaluate(risk: Risk, at: np.ndarray) -> _Point:
    value, gradient = risk(at)
    return _Point(at, value, gradient)


def _least_eigenvalue_share(curvature: np.ndarray) -> float:
    """Return the least eigenvalue of a Hessian [P, P], over the largest absolute one."""
    eigenvalues = np.linalg.eigvalsh(curvature)
    largest = np.abs(eigenvalues).max()
    if largest == 0:
        return 0.0
    return eigenvalues[0] / largest


def _newton(risk: Risk, hessian: Callable, start: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the point that Newton's method reaches, and whether it has converged."""
    point = _evaluate(risk, start)
    for _ in range(NEWTON_STEPS):
        curvature = hessian(point.at)
        if _least_eigenvalue_share(curvature) < NEWTON_CURVATURE:
            break
        step = np.linalg.solve(curvature, point.gradient)
        if np.linalg.norm(step) <= NEWTON_TOLERANCE * np.linalg.norm(point.at):
            return point.at - step, True
        lower = _halve_until_lower(risk, point, step)
        if lower is None:
            break
        point = lower
    return point.at, False


def _halve_until_lower(risk: Risk, point: _Point, step: np.ndarray) -> _Point | None:
    """Return the first of point - step, point - step/2, … that is no higher, if any is."""
    for halvings in range(NEWTON_TRIES):
        candidate = _evaluate(risk, point.at - step / 2**halvings)
        if candidate.value <= point.value + ROUNDING * abs(point.value):
            return candidate
    return None


def _bfgs(risk: Risk, start: np.ndarray) -> tuple[_Point, bool]:
    """Return the point that BFGS reaches, and whether it has converged."""
    point = _evaluate(risk, start)
    identity = np.eye(len(start))
    # This scale makes the first step promise a fall of the whole value, whatever the loss's units.
    size = abs(point.value) or 1.0
    squared_gradient = point.gradient @ point.gradient or 1.0
    inverse_hessian = identity * size / squared_gradient
    for _ in range(BFGS_BASE_STEPS + BFGS_STEPS_PER_COORDINATE * len(start)):
        direction = -inverse_hessian @ point.gradient
        slope = direction @ point.gradient
        promises_a_fall = -slope > BFGS_TOLERANCE * abs(point.value)
        if not promises_a_fall:
            return point, True
        search = _line_search(risk, point, direction, slope)
        if search.point is None:  # there is no lower point, or no end to them
            return point, search.is_bounded

        step = search.length * direction
        change = search.point.gradient - point.gradient
        shear = identity - np.outer(step, change) / (step @ change)
        inverse_hessian = shear @ inverse_hessian @ shear.T + np.outer(step, step) / (step @ change)
        point = search.point
    return point, False


class _LineSearch(NamedTuple):
    """The outcome of a search along one direction."""

    point: _Point | None  # None if no length met both conditions
    length: float
    is_bounded: bool  # some length was too long, so the risk does not fall for ever


def _line_search(risk: Risk, point: _Point, direction: np.ndarray, slope: float) -> _LineSearch:
    """Search for a step that meets the weak Wolfe conditions, as Lewis and Overton do.

    SciPy's search is for the strong conditions, and stalls at a kink.
    """
    too_short = 0.0
    too_long = np.inf
    length = 1.0
    for _ in range(LINE_SEARCH_TRIES):
        candidate = _evaluate(risk, point.at + length * direction)
        if candidate.value >= point.value + SUFFICIENT_DECREASE * length * slope:
            too_long = length
        elif candidate.gradient @ direction < SUFFICIENT_CURVATURE * slope:
            too_short = length
        else:
            return _LineSearch(candidate, length, is_bounded=too_long < np.inf)

        if too_long < np.inf:
            length = (too_short + too_long) / 2
        else:
            length = 2 * length
    return _LineSearch(None, length, is_bounded=too_long < np.inf)
