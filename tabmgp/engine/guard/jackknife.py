"""How far each unit moves the fit. Shapes: n rows, K groups of units, P parameters."""

from collections.abc import Callable

import numpy as np

from tabmgp.engine.shortcuts import surrogates
from tabmgp.functionals.base import Fit, Functional

TRACE = 1e-7  # of a left-out unit's weight stays, where the fit would be singular without it
LEAST_SHARE = 1e-3  # of a row's count that is left out: less would drown in rounding


def influence(functional: Functional, fit: Callable[[np.ndarray], Fit] | None = None) -> np.ndarray:
    """[K, P]: θ̂ less the fit without one unit, times the group's units.

    `fit` takes weights [L, n] on top of the rows' own, and is the functional's by default.
    """
    units, n = functional.sample.units, functional.sample.data.n
    group, copies = units.groups(n)
    share = np.maximum(1 / copies, LEAST_SHARE)
    if fit is None and (known := in_closed_form(functional)) is not None:
        return known
    fit = fit or functional.reweighted
    whole, found = fit(np.ones((1, n))).theta, []
    needed = sum((rows for _, rows in lone_directions(functional)), np.zeros(n)) > 0
    for run in surrogates.chunks(len(copies), n):
        left = (np.array(run)[:, None] == group) * share[run, None]
        theta, flagged = fit(np.maximum(1 - left, TRACE * needed))
        moved = whole - theta
        if flagged.any():  # as without a group's only event: half of the unit stands in for it
            moved[flagged] = 2 * (whole - fit(1 - left[flagged] / 2).theta)
        found.append(moved / share[run, None])
    return np.vstack(found)


def in_closed_form(functional: Functional) -> np.ndarray | None:
    """The same without a fit for each unit, if the functional knows how."""
    units, n = functional.sample.units, functional.sample.data.n
    if units.cluster is not None:
        return None
    weights, copies = units.row_weights(n), units.groups(n)[1]
    known = functional.left_out(weights, weights / copies)
    return None if known is None else known * copies[:, None]


def lone_directions(functional: Functional) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each direction [p] of the basis that one unit alone determines, with that unit's rows."""
    z, units = functional.basis.z, functional.sample.units
    group, copies = units.groups(len(z))
    leverage = np.bincount(group, (z**2).sum(1)) / len(z)
    found = []
    for unit in np.flatnonzero((leverage > 1 - 1e-9) & (copies == 1)):
        _, sizes, directions = np.linalg.svd(z[group == unit], full_matrices=False)
        for v in directions[sizes**2 > (1 - 1e-9) * len(z)]:
            found.append((v if (z[group == unit] @ v).sum() > 0 else -v, group == unit))
    return found


def lone_noise(functional: Functional) -> np.ndarray:
    """A unit that alone fixes a coefficient shows no noise, so its rows get the others': [P, J]."""
    basis, lone = functional.basis, lone_directions(functional)
    if not lone or (noise := functional.row_noise()) is None:
        return np.empty((len(functional.parameters), 0))
    columns = [v * np.sqrt(np.mean(noise[rows] ** 2) / len(noise)) for v, rows in lone]
    return basis.back @ np.column_stack(columns)
