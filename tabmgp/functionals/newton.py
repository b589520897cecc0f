"""Newton's method with step halving, on L convex losses at once. Each has P coefficients."""

from collections.abc import Callable

import numpy as np

# Both are given the numbers of the losses that are still going, and the points [L, P] reached.
Evaluate = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
Differentiate = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

MOST_STEPS = 100  # a loss with a minimum needs far fewer
MOST_HALVINGS = 30  # which leave a billionth of a step
ROUNDING = 1e-12  # a loss that rises by less than this share has not risen
TINY = 1e-300  # it only prevents a division by zero
LEAST_CURVATURE = 1e-13  # for the diagonal of a curvature of order 1, which it keeps invertible


def damped_newton(
    evaluate: Evaluate,
    differentiate: Differentiate,
    start: np.ndarray,
    *,
    longest: float,
    tolerance: float,
    flatness: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the minimisers [L, P], and which losses [L] have none.

    `evaluate` gives fitted values and the losses. From those fitted values, `differentiate` gives
    gradients [L, P] and curvatures [L, P, P]. No step is longer than `longest`. A loss has
    converged once its step is shorter than `tolerance`. It has no minimum if its curvature along
    the step is under `flatness`.
    """
    phi = start.copy()
    failed = np.ones(len(start), bool)
    active = np.arange(len(start))
    fitted, loss = evaluate(active, phi)
    for _ in range(MOST_STEPS):
        at = phi[active]
        gradient, curvature = differentiate(active, at, fitted)
        step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
        length = np.linalg.norm(step, axis=1)
        decrement = (gradient * step).sum(1)  # Newton's decrement, squared

        step *= np.minimum(1, longest / (length + TINY))[:, None]
        fitted, new_loss = evaluate(active, at - step)
        for _ in range(MOST_HALVINGS):
            worse = np.flatnonzero(new_loss > loss + ROUNDING * (1 + np.abs(loss)))
            if not len(worse):
                break
            step[worse] /= 2
            fitted[worse], new_loss[worse] = evaluate(active[worse], at[worse] - step[worse])
        phi[active] = at - step

        # With no minimum, as under separation, the loss flattens while the steps stay long.
        flat = decrement < flatness * length**2
        converged = (length < tolerance) & ~flat  # the next step would be about its square
        failed[active[converged]] = False
        going = ~(converged | flat)
        active = active[going]
        fitted = fitted[going]
        loss = new_loss[going]
        if not len(active):
            break
    return phi, failed
