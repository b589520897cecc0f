"""How far each unit moves the fit: the jackknife's influences.

Shapes: n rows, K groups of units (a cluster, or a row with its copies), P parameters, p columns of
the design's orthonormal basis.
"""

from collections.abc import Callable

import numpy as np

from tabmgp.engine.shortcuts import surrogates
from tabmgp.functionals.base import Fit, Functional

TRACE = 1e-7  # of a left-out unit's weight stays, where the fit would be singular without it
LEAST_SHARE = 1e-3  # of a row's count that is left out: less would drown in rounding
FULL_LEVERAGE = 1 - 1e-9  # a leverage of 1, but for rounding


def influence(functional: Functional, fit: Callable[[np.ndarray], Fit] | None = None) -> np.ndarray:
    """Return θ̂ less the fit without one unit of each group, times the group's units, as [K, P].

    `fit` takes weights [L, n] on top of the rows' own, and is the functional's by default.
    """
    if fit is None:
        closed_form = in_closed_form(functional)
        if closed_form is not None:
            return closed_form
        fit = functional.reweighted

    n = functional.sample.data.n
    group_of_row, copies = functional.sample.units.groups(n)
    share = np.maximum(1 / copies, LEAST_SHARE)  # [K]: of each group, what is left out
    whole = fit(np.ones((1, n))).theta
    least_weights = np.zeros(n)
    for _, rows in lone_directions(functional):
        least_weights[rows] = TRACE

    influences = []
    for groups in surrogates.chunks(len(copies), n):
        is_in_group = np.array(groups)[:, None] == group_of_row  # [groups, n]
        left_out = is_in_group * share[groups, None]
        theta, flagged = fit(np.maximum(1 - left_out, least_weights))
        moved = whole - theta
        if flagged.any():  # as without a group's only event: half of the unit stands in for it
            moved[flagged] = 2 * (whole - fit(1 - left_out[flagged] / 2).theta)
        influences.append(moved / share[groups, None])
    return np.vstack(influences)


def in_closed_form(functional: Functional) -> np.ndarray | None:
    """Return the influences [K, P] without a fit for each unit, if the functional knows how."""
    units = functional.sample.units
    n = functional.sample.data.n
    if units.cluster is not None:
        return None
    weights = units.row_weights(n)
    _, copies = units.groups(n)
    of_one_unit = functional.left_out(weights, weights / copies)
    if of_one_unit is None:
        return None
    return of_one_unit * copies[:, None]


def lone_directions(functional: Functional) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each direction [p] of the basis that one unit alone determines, with its rows [n].

    The only row of a level is such a unit, and so is a cluster that has a term of its own.
    """
    z = functional.basis.z  # [n, p], with z'z = n·I
    n = len(z)
    group_of_row, copies = functional.sample.units.groups(n)
    leverage = np.bincount(group_of_row, (z**2).sum(1)) / n

    lone = []
    for unit in np.flatnonzero((leverage > FULL_LEVERAGE) & (copies == 1)):
        rows = group_of_row == unit
        _, singular_values, directions = np.linalg.svd(z[rows], full_matrices=False)
        for direction in directions[singular_values**2 > FULL_LEVERAGE * n]:
            if (z[rows] @ direction).sum() > 0:  # the SVD leaves the sign open
                lone.append((direction, rows))
            else:
                lone.append((-direction, rows))
    return lone


def lone_noise(functional: Functional) -> np.ndarray:
    """Return a root [P, J] of the covariance that the J lone directions add.

    A unit that alone fixes a coefficient is fitted exactly and shows no noise. So its rows are
    given the noise that the other rows show.
    """
    lone = lone_directions(functional)
    no_noise = np.empty((len(functional.parameters), 0))
    if not lone:
        return no_noise
    row_noise = functional.row_noise()  # [n]
    if row_noise is None:
        return no_noise

    columns = []
    for direction, rows in lone:
        sd = np.sqrt(np.mean(row_noise[rows] ** 2) / len(row_noise))
        columns.append(direction * sd)
    return functional.basis.back @ np.column_stack(columns)
