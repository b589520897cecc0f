"""Draws that know the observed rows and nothing else.

The plain Bayesian bootstrap is too narrow for few units. So with the influence dᵢ = θ̂ - θ̂₋ᵢ of
each of the G units and Dirichlet weights w, a smooth functional's draw is

    θ̂ + √(ν / χ²_ν) · Σᵢ (G wᵢ - 1) dᵢ,    ν = n - p for rows, and G - 1 for clusters.

For least squares that is HC3 or CR3 with t quantiles, and with the data's own skew. Classes are
centred on Firth's fit, or on its like for ordered ones. Any other functional gets the bootstrap
after all.

Shapes: B draws, n rows, K groups of units (a cluster, or a row with its copies), P parameters.
"""

import enum
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.special import chdtri, ndtri

from tabmgp.data.dataset import Sample
from tabmgp.engine.draws import Draws
from tabmgp.engine.guard import jackknife
from tabmgp.engine.laws import DataOnly
from tabmgp.engine.shortcuts import surrogates
from tabmgp.functionals import firth
from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.ordinal import Ordinal
from tabmgp.functionals.softmax import Softmax
from tabmgp.streams import Streams

MOST_FITS = 4000  # with more units, the bootstrap takes fewer fits and leverage hardly matters
MOST_PENALISED = 300  # with more, Firth's penalty hardly matters for the influence of one
LEAST_EXTRA = 4000  # extra draws for the intervals' ends, where a draw takes no fit
DRAWS_FOR_AN_SD = 400  # where a standard error has no closed form

# From the Dirichlet weights [B, K], the streams and the draws' numbers, to θ [B, P].
Sampler = Callable[[np.ndarray, Streams, range], np.ndarray]
# From the rows' weights [n], to a fit [P] that is always finite and a root of its Wald covariance.
PenalisedLaw = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Recipe(enum.Enum):
    """How a functional's data-only draws are made."""

    NORMAL = enum.auto()  # the normal law of the penalised fit to classes
    PENALISED_JACKKNIFE = enum.auto()  # the formula above, about that fit
    JACKKNIFE = enum.auto()  # the formula above
    BOOTSTRAP = enum.auto()  # a fit under each draw's weights


def recipe(functional: Functional) -> Recipe:
    """Return how the functional's draws are made."""
    units = functional.sample.units
    has_few_groups = _group_count(functional) <= MOST_FITS
    if isinstance(functional, Softmax):
        if units.cluster is None and units.weight is None:
            return Recipe.NORMAL
        if has_few_groups or functional.observed.flagged[0]:
            return Recipe.PENALISED_JACKKNIFE
        return Recipe.BOOTSTRAP
    if isinstance(functional, Ordinal):
        # The odds need not be proportional, so the likelihood gives the spread only under
        # separation, where no row moves the fit.
        is_separated = functional.observed.flagged[0]
        if is_separated and units.cluster is None and units.weight is None:
            return Recipe.NORMAL
        if has_few_groups or is_separated or units.cluster is None:
            return Recipe.PENALISED_JACKKNIFE
        return Recipe.BOOTSTRAP
    if not functional.smooth:
        return Recipe.BOOTSTRAP
    if has_few_groups or jackknife.in_closed_form(functional) is not None:
        return Recipe.JACKKNIFE
    return Recipe.BOOTSTRAP


def draws(
    functional: Functional, count: int, streams: Streams, plain: bool = False, copies: int = 1
) -> Draws:
    """Return that many data-only draws, with thousands of extra ones for the intervals' ends.

    If `plain`, they are those of the Bayesian bootstrap, with none of the corrections. One of
    several `copies` of an imputed table makes only its share of both.
    """
    sample = functional.sample
    extra_count = surrogates.count(functional, count)
    sampler = None
    if not plain:
        sampler = _sampler_without_fits(functional)
    if sampler is None:
        sampler = _bootstrap_sampler(functional, plain)
    else:
        extra_count = max(extra_count, LEAST_EXTRA)
    theta = _sample(sampler, sample, math.ceil(count / copies), streams)
    extra = _sample(sampler, sample, math.ceil(extra_count / copies), streams.bulk())
    return Draws(functional.constrained(theta)[None], law=DataOnly(functional.constrained(extra)))


def standard_errors(functional: Functional) -> np.ndarray:
    """Return the standard errors [P] of the fit to rows that have no clusters or weights."""
    if isinstance(functional, Softmax):
        _, root = firth.law(functional, np.ones(functional.sample.data.n))
        return np.linalg.norm(root, axis=1)
    influence = jackknife.in_closed_form(functional)
    if influence is not None:
        return np.linalg.norm(influence, axis=0)
    return draws(functional, DRAWS_FOR_AN_SD, Streams(0, "", 0)).marginals(0.95).sd


def row_weights(sample: Sample, count: int, streams: Streams) -> Iterator[np.ndarray]:
    """Yield the weight [B, n] that each of `count` draws puts on each row, a chunk at a time.

    Any sampling weight or count of the row's own comes on top of that.
    """
    n = sample.data.n
    group_of_row, _ = sample.units.groups(n)
    for chunk in surrogates.chunks(count, n):
        yield sample.units.dirichlet(n, streams, chunk)[:, group_of_row]


def _sample(sampler: Sampler, sample: Sample, count: int, streams: Streams) -> np.ndarray:
    """Return that many of the sampler's draws, as [count, P]."""
    n = sample.data.n
    theta = []
    for chunk in surrogates.chunks(count, n):
        weights = sample.units.dirichlet(n, streams, chunk)
        theta.append(sampler(weights, streams, chunk))
    return np.vstack(theta)


def _sampler_without_fits(functional: Functional) -> Sampler | None:
    """Return a sampler that needs no fit for each draw, or None if only the bootstrap serves."""
    if recipe(functional) is Recipe.BOOTSTRAP:
        return None
    if isinstance(functional, Softmax):
        return _sampler_for_classes(functional)
    if isinstance(functional, Ordinal):
        return _sampler_for_ordered_classes(functional)
    centre = functional.observed.theta
    return _jackknife_sampler(functional, centre, jackknife.influence(functional))


def _sampler_for_classes(functional: Softmax) -> Sampler:
    """Return a sampler about Firth's fit, which is finite under separation too."""
    units = functional.sample.units
    own_weights = units.row_weights(functional.sample.data.n)
    centre, root = firth.law(functional, own_weights)
    if recipe(functional) is Recipe.NORMAL:
        return _normal_sampler(centre, _root_for_any_coding(root, functional))

    if _group_count(functional) <= MOST_PENALISED or functional.observed.flagged[0]:
        influence = _penalised_influence(functional, partial(firth.law, functional))
    else:
        influence = jackknife.influence(functional)
    return _jackknife_sampler(functional, centre, influence)


def _sampler_for_ordered_classes(functional: Ordinal) -> Sampler:
    """Return a sampler about the bias-reduced fit, which is finite under separation too."""
    own_weights = functional.sample.units.row_weights(functional.sample.data.n)
    centre, root = functional.bias_reduced(own_weights)
    if recipe(functional) is Recipe.NORMAL:
        return _normal_sampler(centre, root)
    if functional.observed.flagged[0]:
        influence = _penalised_influence(functional, functional.bias_reduced)
    else:
        influence = jackknife.influence(functional)
    return _jackknife_sampler(functional, centre, influence)


def _penalised_influence(functional: Functional, law: PenalisedLaw) -> np.ndarray:
    """Return the influences [K, P] on a penalised fit."""
    own_weights = functional.sample.units.row_weights(functional.sample.data.n)

    def penalised_fit(weights: np.ndarray) -> Fit:
        theta = np.stack([law(own_weights * each)[0] for each in weights])
        return Fit(theta, np.zeros(len(theta), bool))

    return jackknife.influence(functional, penalised_fit)


def _group_count(functional: Functional) -> int:
    """Return K, which is how many fits the jackknife takes where it has no closed form."""
    _, copies = functional.sample.units.groups(functional.sample.data.n)
    return len(copies)


def _root_for_any_coding(root: np.ndarray, functional: Functional) -> np.ndarray:
    """Return a root of the same covariance whose draws predict alike, however levels are coded.

    A root is only fixed up to a rotation. This takes the one under which some fixed random sums of
    the predictions, which no coding changes, have a triangular root with a positive diagonal.
    """
    design = functional.sample.design
    rank = functional.basis.z.shape[1]
    outputs = root.shape[1] // rank
    probes = np.random.default_rng(0).normal(size=(rank, len(design))) @ design
    root_of_probes = np.kron(np.eye(outputs), probes) @ root
    rotation, triangle = np.linalg.qr(root_of_probes.T)
    return root @ rotation * np.sign(triangle.diagonal())


def _normal_sampler(centre: np.ndarray, root: np.ndarray) -> Sampler:
    """Return a sampler of N(centre, root·root'), which has no use for the weights."""

    def sampler(weights: np.ndarray, streams: Streams, chunk: range) -> np.ndarray:
        return centre + _normal_noise(root, streams, chunk)

    return sampler


def _jackknife_sampler(
    functional: Functional, centre: np.ndarray, influence: np.ndarray
) -> Sampler:
    """Return a sampler of the formula at the top of this file, given the influences [K, P]."""
    n, columns = functional.basis.z.shape
    freedom = functional.sample.units.freedom(n, columns)
    lone_root = jackknife.lone_noise(functional)

    def sampler(weights: np.ndarray, streams: Streams, chunk: range) -> np.ndarray:
        chi_squared = chdtri(freedom, streams.uniform("data-only scale", chunk, 1))
        deviation = (weights - 1) @ influence + _normal_noise(lone_root, streams, chunk)
        return centre + np.sqrt(freedom / chi_squared) * deviation

    return sampler


def _bootstrap_sampler(functional: Functional, plain: bool) -> Sampler:
    """Return a sampler that fits under each draw's weights, and adds lone units' noise."""
    group_of_row, _ = functional.sample.units.groups(functional.sample.data.n)
    lone_root = jackknife.lone_noise(functional)
    if plain:
        lone_root = lone_root[:, :0]

    def sampler(weights: np.ndarray, streams: Streams, chunk: range) -> np.ndarray:
        theta = functional.reweighted(weights[:, group_of_row]).theta
        return theta + _normal_noise(lone_root, streams, chunk)

    return sampler


def _normal_noise(root: np.ndarray, streams: Streams, chunk: range) -> np.ndarray:
    """Return draws [B, P] of N(0, root·root'), which are zero if the root has no columns."""
    return ndtri(streams.uniform("data-only noise", chunk, root.shape[1])) @ root.T
