"""Minimising a loss of which nothing is known: it may have kinks, or not be convex."""

from collections.abc import Callable

import numpy as np

Risk = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a point's value and gradient


def minimise(risk: Risk, hessian: Callable, at: np.ndarray) -> tuple[np.ndarray, bool]:
    """The minimiser, and whether it is in doubt. Newton's method if it can, or else BFGS."""
    value, gradient = risk(at)
    for _ in range(25):
        curvature = hessian(at)
        if _flatness(curvature) < 1e-10:
            break
        step = np.linalg.solve(curvature, gradient)
        if np.linalg.norm(step) <= 1e-8 * np.linalg.norm(at):
            return at - step, False
        tries = ((at - step / 2**k, *risk(at - step / 2**k)) for k in range(8))
        better = next((t for t in tries if t[1] <= value + 1e-13 * abs(value)), None)
        if better is None:
            break
        at, value, gradient = better

    at, value, converged = _bfgs(risk, at)
    curvature = hessian(at)
    flat = curvature.any() and abs(_flatness(curvature)) < 1e-9
    runs_away = at.any() and risk(2 * at)[0] <= value
    return at, bool(flat or runs_away or not converged)


def _flatness(curvature: np.ndarray) -> float:
    spectrum = np.linalg.eigvalsh(curvature)
    return spectrum[0] / (np.abs(spectrum).max() or 1.0)


def _bfgs(risk: Risk, at: np.ndarray) -> tuple[np.ndarray, float, bool]:
    """With the weak Wolfe line search of Lewis and Overton. SciPy's strong one stalls at a kink."""
    value, gradient = risk(at)
    eye = np.eye(len(at))
    inverse = eye * (abs(value) or 1.0) / (gradient @ gradient or 1.0)
    for _ in range(500 + 100 * len(at)):
        direction = -inverse @ gradient
        slope = direction @ gradient
        if not -slope > 1e-12 * abs(value):
            return at, value, True
        low, high, length = 0.0, np.inf, 1.0
        for _ in range(50):
            new_value, new_gradient = risk(at + length * direction)
            if new_value >= value + 1e-4 * length * slope:
                high = length
            elif new_gradient @ direction < 0.9 * slope:
                low = length
            else:
                break
            length = (low + high) / 2 if high < np.inf else 2 * length
        else:
            return at, value, high < np.inf  # no lower point, or no end to them
        step, change = length * direction, new_gradient - gradient
        shear = eye - np.outer(step, change) / (step @ change)
        inverse = shear @ inverse @ shear.T + np.outer(step, step) / (step @ change)
        at, value, gradient = at + step, new_value, new_gradient
    return at, value, False
