"""Draws that know the observed rows and nothing else.

The plain Bayesian bootstrap is too narrow for few units. So with the influence dᵢ = θ̂ - θ̂₋ᵢ of
each of the G units and Dirichlet weights w, a smooth functional's draw is

    θ̂ + √(ν / χ²_ν) · Σᵢ (G wᵢ - 1) dᵢ,    ν = n - p for rows, and G - 1 for clusters.

For least squares that is HC3 or CR3 with t quantiles, and with the data's own skew. Classes are
centred on Firth's fit. Shapes: B draws, n rows, K groups of units, P parameters.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import chdtri, ndtri

from tabmgp.data.dataset import Sample
from tabmgp.engine.draws import Draws
from tabmgp.engine.guard import jackknife
from tabmgp.engine.laws import DataOnly
from tabmgp.engine.shortcuts import surrogates
from tabmgp.functionals import firth
from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.softmax import Softmax
from tabmgp.streams import Streams

MOST_FITS = 4000  # with more units, the bootstrap takes fewer fits and leverage hardly matters
MOST_PENALISED = 300  # with more, so does Firth's penalty for the influence of one
SPARE = 4000  # the least further draws for the intervals' ends, where they take no fit

Law = Callable[[np.ndarray, Streams, range], np.ndarray]  # from weights [B, K] to θ [B, P]


def draws(functional: Functional, count: int, streams: Streams, plain: bool = False) -> Draws:
    """That many, and thousands more that steady the intervals' ends. `plain` is the bootstrap."""
    n, units = functional.sample.data.n, functional.sample.units
    law, spare = None if plain else _without_fits(functional), surrogates.count(functional, count)
    law, spare = (law, max(spare, SPARE)) if law else (_bootstrap(functional, plain), spare)

    def made(source: Streams, size: int) -> np.ndarray:
        runs = surrogates.chunks(size, n)
        return np.vstack([law(units.dirichlet(n, source, run), source, run) for run in runs])

    theta = made(streams, count)[None]
    return Draws(theta, law=DataOnly(made(streams.bulk(), spare)))


def standard_errors(functional: Functional) -> np.ndarray:
    """[P], of the fit to plain rows."""
    if isinstance(functional, Softmax):
        return np.linalg.norm(firth.law(functional, np.ones(functional.sample.data.n))[1], axis=1)
    if (influence := jackknife.in_closed_form(functional)) is not None:
        return np.linalg.norm(influence, axis=0)
    return draws(functional, 400, Streams(0, "", 0)).marginals(0.95).sd


def row_weights(sample: Sample, count: int, streams: Streams) -> Iterator[np.ndarray]:
    """What one run of those draws after another puts on each row, beside its own weight: [B, n]."""
    n, units = sample.data.n, sample.units
    return (
        units.dirichlet(n, streams, run)[:, units.groups(n)[0]]
        for run in surrogates.chunks(count, n)
    )


def _without_fits(functional: Functional) -> Law | None:
    units, n = functional.sample.units, functional.sample.data.n
    count, own = len(units.groups(n)[1]), units.row_weights(n)
    if not isinstance(functional, Softmax):
        quick = count <= MOST_FITS or jackknife.in_closed_form(functional) is not None
        if not (functional.smooth and quick):
            return None
        return _jackknife(functional, functional.observed.theta, jackknife.influence(functional))

    centre, root = firth.law(functional, own)
    if units.cluster is None and units.weight is None:
        turned = _turned(root, functional)
        return lambda weights, streams, run: centre + _noise(turned, streams, run)

    def penalised(weights: np.ndarray) -> Fit:
        theta = np.stack([firth.law(functional, own * each)[0] for each in weights])
        return Fit(theta, np.zeros(len(theta), bool))

    if count <= MOST_PENALISED or functional.observed.flagged[0]:
        return _jackknife(functional, centre, jackknife.influence(functional, penalised))
    if count <= MOST_FITS:
        return _jackknife(functional, centre, jackknife.influence(functional))
    return None


def _turned(root: np.ndarray, functional: Functional) -> np.ndarray:
    """The root of the same covariance that gives the same predictions, however levels are coded."""
    design, rank = functional.sample.design, functional.basis.z.shape[1]
    probes = np.random.default_rng(0).normal(size=(rank, len(design))) @ design
    q, r = np.linalg.qr((np.kron(np.eye(root.shape[1] // rank), probes) @ root).T)
    return root @ q * np.sign(r.diagonal())


def _jackknife(functional: Functional, centre: np.ndarray, influence: np.ndarray) -> Law:
    freedom = functional.sample.units.freedom(*functional.basis.z.shape)
    lone = jackknife.lone_noise(functional)

    def law(weights: np.ndarray, streams: Streams, run: range) -> np.ndarray:
        stretch = np.sqrt(freedom / chdtri(freedom, streams.uniform("data-only scale", run, 1)))
        return centre + stretch * ((weights - 1) @ influence + _noise(lone, streams, run))

    return law


def _bootstrap(functional: Functional, plain: bool) -> Law:
    group = functional.sample.units.groups(functional.sample.data.n)[0]
    lone = jackknife.lone_noise(functional)[:, : 0 if plain else None]
    return lambda weights, *source: (
        functional.reweighted(weights[:, group]).theta + _noise(lone, *source)
    )


def _noise(root: np.ndarray, streams: Streams, run: range) -> np.ndarray:
    return ndtri(streams.uniform("data-only noise", run, root.shape[1])) @ root.T
