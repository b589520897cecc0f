"""Quantile regression on many datasets at once, by the simplex method with long steps.

At a vertex the fit passes through p rows. A step lets go of the one that lowers the loss fastest,
and follows that edge to its lowest point, past any rows on the way (Barrodale and Roberts, 1974).
Shapes: L datasets of N rows, n observed rows, p columns.
"""

import numpy as np

from tabmgp.functionals.base import totals

JITTER = 1e-9  # of y's scale: it breaks ties, which would stall a step, and is taken out at the end
NEAREST = 32  # the rows that a step looks at first


def solve(
    z: np.ndarray, rows: np.ndarray, y: np.ndarray, weights: np.ndarray, q: float, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The minimisers [L, p] on an orthonormal z [n, p], from `start` [p]; and which are not found.

    The first vertex has stand-ins for rows, which hold each coefficient at its start for free.
    """
    (count, size), (n, p) = y.shape, z.shape
    residual = y - (z @ start).take(rows)
    scale = np.median(np.abs(residual[0])) or np.abs(residual).mean() or 1.0
    residual += JITTER * scale * np.random.default_rng(0).uniform(-1, 1, size)
    through = np.full((count, p), -1)  # the rows of each vertex
    # Of the datasets that are still going. An edge moves the fit by 1 at its own row of the vertex.
    going, edges, held = np.arange(count), np.tile(np.eye(p), (count, 1, 1)), np.zeros((count, p))
    cells, free, least = rows, weights.copy(), 1e-10 * weights.sum(1)
    for _ in range(50 + 30 * p):
        pull = (edges @ (totals(cells, n, free * (q - (residual < 0))) @ z)[..., None])[..., 0]
        slopes = np.minimum(held * (1 - q) - pull, held * q + pull)
        k = (slopes / np.linalg.norm(edges, axis=2)).argmin(1)
        each = np.arange(len(going))
        slope, sign = slopes[each, k], np.where(pull[each, k] > 0, 1, -1)
        if not (falls := slope < -least[going]).all():
            state = going, edges, held, cells, free, residual, k, slope, sign
            going, edges, held, cells, free, residual, k, slope, sign = (s[falls] for s in state)
            if not len(going):
                break
            each = each[: len(going)]

        rate = ((edges[each, k] * sign[:, None]) @ z.T).take(cells + n * each[:, None])
        rate[np.abs(rate) < 1e-10] = 0
        new = _lowest(residual, rate, free, -slope)
        residual -= (residual[each, new] / rate[each, new])[:, None] * rate
        old = through[going, k]
        free[each[old >= 0], old[old >= 0]] = held[each, k][old >= 0]
        through[going, k], held[each, k], free[each, new] = new, free[each, new], 0
        moves = (edges @ z[cells[each, new]][..., None])[..., 0]
        edge = edges[each, k] / moves[each, k, None]
        edges -= moves[..., None] * edge[:, None]
        edges[each, k] = edge

    each, real = np.arange(count)[:, None], through >= 0
    vertex = np.where(real[..., None], z[rows[each, through]], np.eye(p))
    vertex[going] = np.eye(p)
    found = np.linalg.solve(vertex, np.where(real, y[each, through], start)[..., None])[..., 0]
    return found, np.isin(np.arange(count), going)


def _lowest(
    residual: np.ndarray, rate: np.ndarray, weights: np.ndarray, fall: np.ndarray
) -> np.ndarray:
    """The row [L] at which the rows that were passed have used up the loss's rate of `fall`."""
    with np.errstate(all="ignore"):
        farness = np.where(weights > 0, -rate / residual, 0)  # negative for rows ahead
    gain = weights * np.abs(rate) * (farness < 0)
    fall = np.minimum(fall, gain.sum(1) * (1 - 1e-12))

    def walk(datasets: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Past those rows in turn; -1 where they are too few."""
        enough = gain[datasets[:, None], order].cumsum(1) >= fall[datasets, None]
        return np.where(enough[:, -1], order[np.arange(len(order)), enough.argmax(1)], -1)

    # Most steps pass few rows, and sorting them all would take most of the time.
    each, few = np.arange(len(gain)), min(NEAREST, gain.shape[1])
    near = np.argpartition(farness, few - 1)[:, :few]
    found = walk(each, np.take_along_axis(near, farness[each[:, None], near].argsort(), 1))
    if len(further := each[found < 0]):
        found[further] = walk(further, farness[further].argsort())
    return found
