"""Quantile regression on many datasets at once, by the simplex method with long steps.

At a vertex the fit passes through p rows. An edge lets go of one of them and keeps the others.
A step takes the edge on which the loss falls fastest, and follows it to its lowest point, past any
rows on the way (Barrodale and Roberts, 1974). The row that it meets there joins the vertex.
Shapes: L datasets of N rows, A of those datasets still active, n observed rows, p columns.
"""

from typing import NamedTuple

import numpy as np

from tabmgp.functionals.base import totals

JITTER = 1e-9  # of y's scale: it breaks ties, which would stall a step, and is taken out at the end
NEAREST = 32  # the rows that a step looks at first
LEVEL_SLOPE = 1e-10  # of a dataset's weight: an edge whose loss falls more slowly is level
PARALLEL = 1e-10  # a row whose fitted value changes more slowly is never met on the edge
ROUNDING = 1e-12  # the share by which two sums of the same terms may differ
# A dataset that needs more steps than these is reported as not found.
BASE_STEPS = 50
STEPS_PER_COLUMN = 30
NO_ROW = -1


class _Edge(NamedTuple):
    """An edge out of each active dataset's vertex. All are [A]."""

    slot: np.ndarray  # which of the vertex's p rows it lets go of
    sign: np.ndarray  # 1 if the fit rises at that row, and -1 if it falls
    slope: np.ndarray  # of the loss along it


def solve(
    z: np.ndarray, rows: np.ndarray, y: np.ndarray, weights: np.ndarray, q: float, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the minimisers [L, p] of the check loss at the level q, and which [L] were not found.

    The design z [n, p] is orthonormal, and `rows`, `y` and `weights` are [L, N]. Every search
    begins at `start` [p].
    """
    search = _Search(z, rows, _jittered_residuals(y, (z @ start).take(rows)), weights, q)
    level_slope = LEVEL_SLOPE * weights.sum(1)
    for _ in range(BASE_STEPS + STEPS_PER_COLUMN * z.shape[1]):
        edge = search.steepest_edge()
        descends = edge.slope < -level_slope[search.active]
        if not descends.all():  # the others are at their minimum
            search.keep(descends)
            if not descends.any():
                break
            edge = _Edge(edge.slot[descends], edge.sign[descends], edge.slope[descends])
        # The rates are held until the next step. Were all of a step's arrays freed together, their
        # memory would go back to the system, and faulting it in again takes a third of the time.
        rates = search.rates_along(edge)
        search.follow(edge, rates)

    unfinished = np.zeros(len(y), bool)
    unfinished[search.active] = True
    return _fit_through(search.vertex, unfinished, z, rows, y, start), unfinished


def _jittered_residuals(y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Return the residuals [L, N], with the same tiny noise added in every dataset."""
    residuals = y - fitted
    scale = float(np.median(np.abs(residuals[0])))
    if scale == 0:
        scale = float(np.abs(residuals).mean())
    if scale == 0:
        scale = 1.0
    residuals += JITTER * scale * np.random.default_rng(0).uniform(-1, 1, y.shape[1])
    return residuals


class _Search:
    """The state of the simplex method on L datasets.

    The first vertex has stand-ins for rows, which hold each coefficient at its start and weigh
    nothing. Only `vertex` has all L datasets. The other arrays have those that are active.
    """

    def __init__(
        self, z: np.ndarray, rows: np.ndarray, residuals: np.ndarray, weights: np.ndarray, q: float
    ) -> None:
        count = len(rows)
        p = z.shape[1]
        self.z = z
        self.q = q
        self.vertex = np.full((count, p), NO_ROW)  # [L, p]: the rows that each fit passes through
        self.active = np.arange(count)  # [A]
        self.rows = rows  # [A, N]
        self.residuals = residuals  # [A, N]
        self.free_weights = weights.copy()  # [A, N], and zero for the rows of the vertex
        self.vertex_weights = np.zeros((count, p))  # [A, p]
        # [A, p, p]: edge k moves the fit by 1 at the vertex's row k, and by 0 at its other rows.
        self.edges = np.tile(np.eye(p), (count, 1, 1))

    def keep(self, chosen: np.ndarray) -> None:
        """Go on with only those of the active datasets that the mask [A] chooses."""
        self.active = self.active[chosen]
        self.rows = self.rows[chosen]
        self.residuals = self.residuals[chosen]
        self.free_weights = self.free_weights[chosen]
        self.vertex_weights = self.vertex_weights[chosen]
        self.edges = self.edges[chosen]

    def steepest_edge(self) -> _Edge:
        """Return the edge on which each loss falls fastest, for a step of the same length."""
        q = self.q
        # The check loss has the derivative q - 1(r < 0) in a residual r.
        derivatives = self.free_weights * (q - (self.residuals < 0))
        descent = totals(self.rows, len(self.z), derivatives) @ self.z  # [A, p]: minus the gradient
        fall = (self.edges @ descent[..., None])[..., 0]  # [A, p]: of the free rows' loss
        # The row that is let go begins to cost 1 - q if the fit rises, and q if it falls.
        upwards = self.vertex_weights * (1 - q) - fall
        downwards = self.vertex_weights * q + fall
        slopes = np.minimum(upwards, downwards)
        slot = (slopes / np.linalg.norm(self.edges, axis=2)).argmin(1)
        each = np.arange(len(slot))
        return _Edge(slot, sign=np.where(fall[each, slot] > 0, 1, -1), slope=slopes[each, slot])

    def rates_along(self, edge: _Edge) -> np.ndarray:
        """Return how fast each row's fitted value changes along the edge, as [A, N]."""
        each = np.arange(len(self.active))
        direction = self.edges[each, edge.slot] * edge.sign[:, None]  # [A, p]
        rates = (direction @ self.z.T).take(self.rows + len(self.z) * each[:, None])
        rates[np.abs(rates) < PARALLEL] = 0
        return rates

    def follow(self, edge: _Edge, rates: np.ndarray) -> None:
        """Move each fit along its edge to the lowest point, which is the next vertex."""
        each = np.arange(len(self.active))
        entering = _lowest(self.residuals, rates, self.free_weights, -edge.slope)
        distance = self.residuals[each, entering] / rates[each, entering]
        self.residuals -= distance[:, None] * rates
        self._exchange(edge.slot, entering)

    def _exchange(self, slot: np.ndarray, entering: np.ndarray) -> None:
        """Put the row `entering` [A] into that slot [A] of each vertex."""
        each = np.arange(len(slot))
        leaving = self.vertex[self.active, slot]
        is_row = leaving != NO_ROW
        self.free_weights[each[is_row], leaving[is_row]] = self.vertex_weights[each, slot][is_row]
        self.vertex[self.active, slot] = entering
        self.vertex_weights[each, slot] = self.free_weights[each, entering]
        self.free_weights[each, entering] = 0

        # A Gauss-Jordan pivot makes this slot's edge move the new row by 1, and the others by 0.
        new_x = self.z[self.rows[each, entering]]  # [A, p]
        moves = (self.edges @ new_x[..., None])[..., 0]
        pivot_edge = self.edges[each, slot] / moves[each, slot, None]
        self.edges -= moves[..., None] * pivot_edge[:, None]
        self.edges[each, slot] = pivot_edge


def _lowest(
    residuals: np.ndarray, rates: np.ndarray, weights: np.ndarray, fall: np.ndarray
) -> np.ndarray:
    """Return the row [A] at each edge's lowest point. The first three arguments are [A, N].

    The loss begins to fall at the rate `fall` [A]. Each row that is passed takes its weight times
    its rate from that, and the lowest point is where none is left: a weighted median.
    """
    with np.errstate(all="ignore"):
        # This is -1 / distance, so the rows ahead are negative and the nearest sorts first.
        farness = np.where(weights > 0, -rates / residuals, 0)
    braking = weights * np.abs(rates) * (farness < 0)
    fall = np.minimum(fall, braking.sum(1) * (1 - ROUNDING))  # the last row ahead must suffice

    def walk(datasets: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Pass those rows in turn and return where the fall ends, or `NO_ROW` if it does not."""
        has_ended = braking[datasets[:, None], order].cumsum(1) >= fall[datasets, None]
        last_passed = order[np.arange(len(order)), has_ended.argmax(1)]
        return np.where(has_ended[:, -1], last_passed, NO_ROW)

    # Most steps pass few rows, and sorting them all would take most of the time.
    each = np.arange(len(braking))
    few = min(NEAREST, braking.shape[1])
    nearest = np.argpartition(farness, few - 1)[:, :few]
    ranks = farness[each[:, None], nearest].argsort()
    lowest = walk(each, np.take_along_axis(nearest, ranks, 1))
    further = each[lowest == NO_ROW]
    if len(further):
        lowest[further] = walk(further, farness[further].argsort())
    return lowest


def _fit_through(
    vertex: np.ndarray,
    unfinished: np.ndarray,
    z: np.ndarray,
    rows: np.ndarray,
    y: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """Return the coefficients [L, p] that pass through the rows `vertex` [L, p], with no jitter."""
    identity = np.eye(z.shape[1])
    each = np.arange(len(vertex))[:, None]
    is_row = vertex != NO_ROW  # a stand-in holds its coefficient at the start
    matrices = np.where(is_row[..., None], z[rows[each, vertex]], identity)
    matrices[unfinished] = identity  # theirs may be singular, and their answer is not used
    targets = np.where(is_row, y[each, vertex], start)
    return np.linalg.solve(matrices, targets[..., None])[..., 0]
