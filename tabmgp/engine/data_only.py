"""Draws that know the observed rows and nothing else.

The plain Bayesian bootstrap is too narrow for few rows. So with each row's influence
dᵢ = θ̂ - θ̂₋ᵢ and Dirichlet weights w, a smooth functional's draw is

    θ̂ + √(ν / χ²_ν) · Σᵢ (n wᵢ - 1) dᵢ,    ν = n - p.

For least squares that is HC3 with t quantiles, and with the data's own skew. Classes get the normal
law of Firth's fit. Shapes: B draws, n rows, p columns, P parameters.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import chdtri, ndtri

from tabmgp.engine import cheap
from tabmgp.engine.draws import Draws
from tabmgp.functionals import firth
from tabmgp.functionals.base import Functional
from tabmgp.functionals.softmax import Softmax
from tabmgp.streams import Streams

MOST_FITS = 4000  # with more rows, the bootstrap takes fewer fits and leverage hardly matters
SPARE = 4000  # the least further draws for the intervals' ends, where they take no fit

Law = Callable[[np.ndarray, Streams, range], np.ndarray]  # from row weights [B, n] to θ [B, P]


def draws(functional: Functional, count: int, streams: Streams) -> Draws:
    """That many, and thousands more of the same law that steady the intervals' ends."""
    n, spare = functional.sample.data.n, cheap.count(functional, count)
    if isinstance(functional, Softmax):
        law, spare = _normal(*firth.law(functional)), max(spare, SPARE)
    elif functional.smooth and (influence := _influence(functional)) is not None:
        law, spare = _jackknife(functional, influence), max(spare, SPARE)
    else:
        law = _bootstrap(functional)

    def made(source: Streams, size: int) -> np.ndarray:
        runs = zip(row_weights(n, size, source), cheap.chunks(size, n), strict=True)
        return np.vstack([law(weights, source, run) for weights, run in runs])

    theta = made(streams, count)[None]
    return Draws(theta, data_only=np.ones(count, bool), spare=made(streams.bulk(), spare))


def standard_errors(functional: Functional) -> np.ndarray:
    """[P], of the fit to the observed rows."""
    if isinstance(functional, Softmax):
        return np.linalg.norm(firth.law(functional)[1], axis=1)
    if (influence := functional.left_out()) is not None:
        return np.linalg.norm(influence, axis=0)
    return draws(functional, 400, Streams(0, "", 0)).marginals(0.95).sd


def row_weights(n: int, count: int, streams: Streams) -> Iterator[np.ndarray]:
    """The Dirichlet weights [B, n] of one run of those draws after another. Their mean is 1."""
    for run in cheap.chunks(count, n):
        weights = -np.log(streams.uniform("data-only weights", run, n))
        yield weights / weights.mean(1, keepdims=True)


def _normal(centre: np.ndarray, root: np.ndarray) -> Law:
    return lambda weights, streams, run: centre + _noise(root, streams, run)


def _jackknife(functional: Functional, influence: np.ndarray) -> Law:
    freedom, lone = max(np.subtract(*functional.basis.z.shape), 1), _lone_rows(functional)

    def law(weights: np.ndarray, streams: Streams, run: range) -> np.ndarray:
        stretch = np.sqrt(freedom / chdtri(freedom, streams.uniform("data-only scale", run, 1)))
        moved = (weights - 1) @ influence + _noise(lone, streams, run)
        return functional.observed.theta + stretch * moved

    return law


def _bootstrap(functional: Functional) -> Law:
    lone = _lone_rows(functional)
    return lambda weights, *source: functional.reweighted(weights).theta + _noise(lone, *source)


def _influence(functional: Functional) -> np.ndarray | None:
    """[n, P], or None where that would take too many fits."""
    n, alone = functional.sample.data.n, functional.basis.alone
    if (known := functional.left_out()) is not None or n > MOST_FITS:
        return known
    found = np.zeros((n, len(functional.parameters)))
    for run in cheap.chunks(n, n):
        if len(rows := np.array(run)[~alone[run]]):
            left = rows[:, None] == np.arange(n)
            theta, flagged = functional.reweighted(1.0 - left)
            found[rows] = functional.observed.theta - theta
            if flagged.any():  # as without a group's only event: half of the row stands in for it
                halved = functional.reweighted(1 - left[flagged] / 2).theta
                found[rows[flagged]] = 2 * (functional.observed.theta - halved)
    return found


def _lone_rows(functional: Functional) -> np.ndarray:
    """A row that alone fixes a coefficient shows no noise, so it gets the others': [P, rows]."""
    basis = functional.basis
    if not basis.alone.any() or (noise := functional.row_noise()) is None:
        return np.empty((len(functional.parameters), 0))
    return basis.back @ (basis.z.T * noise)[:, basis.alone] / len(noise)


def _noise(root: np.ndarray, streams: Streams, run: range) -> np.ndarray:
    return ndtri(streams.uniform("data-only noise", run, root.shape[1])) @ root.T
