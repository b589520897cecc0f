"""Newton's method with step halving, on L convex losses at once. Each has P coefficients."""

from collections.abc import Callable

import numpy as np

# Both are given the numbers of the losses that are still going, and the points [L, P] reached.
Evaluate = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
Differentiate = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def damped_newton(
    evaluate: Evaluate,
    differentiate: Differentiate,
    start: np.ndarray,
    *,
    longest: float,
    tolerance: float,
    flatness: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The minimisers [L, P], and which losses [L] have none.

    `evaluate` gives fitted values and the losses. From those fitted values, `differentiate` gives
    gradients [L, P] and curvatures [L, P, P]. No step is longer than `longest`.
    """
    phi, failed, active = start.copy(), np.ones(len(start), bool), np.arange(len(start))
    fitted, loss = evaluate(active, phi)
    for _ in range(100):
        at = phi[active]
        gradient, curvature = differentiate(active, at, fitted)
        step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
        length, decrease = np.linalg.norm(step, axis=1), (gradient * step).sum(1)

        step *= np.minimum(1, longest / (length + 1e-300))[:, None]
        fitted, tried = evaluate(active, at - step)
        for _ in range(30):
            worse = np.flatnonzero(tried > loss + 1e-12 * (1 + np.abs(loss)))
            if not len(worse):
                break
            step[worse] /= 2
            fitted[worse], tried[worse] = evaluate(active[worse], at[worse] - step[worse])
        phi[active] = at - step

        # With no minimum, as under separation, the loss flattens while the steps stay long.
        flat = decrease < flatness * length**2
        converged = (length < tolerance) & ~flat  # the next step would be about its square
        failed[active[converged]] = False
        going = ~(converged | flat)
        active, fitted, loss = active[going], fitted[going], tried[going]
        if not len(active):
            break
    return phi, failed
