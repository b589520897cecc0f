"""Between a posterior's law and the arrays under which a file holds it.

The arrays' names are part of the format: `twins` are the control variates, `cheap` the surrogate
draws, and `spare` the extra data-only draws. Which of them a file has tells the type of its law.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tabmgp.engine import laws
from tabmgp.engine.draws import Draws, Paths
from tabmgp.evaluation import sets


@dataclass(frozen=True)
class SampledInFormat1(laws.Sampled):
    """Format 1 made no allowance for few draws in its Monte Carlo error.

    Its results keep that error, so that their tables come out as they were.
    """

    def marginals(self, draws: np.ndarray, level: float) -> sets.Marginals:
        return sets.marginals(draws, level, self.tail)


def as_of_today(law: laws.Law) -> laws.Law:
    """Return the law that the present release would have given those draws."""
    if isinstance(law, SampledInFormat1):
        return laws.Sampled(law.tail)
    return law


def arrays_of(draws: Draws) -> dict[str, Any]:
    """Return what the group `diagnostics` holds of those draws, by the stored names."""
    arrays = {"estimate": draws.estimate, **_arrays_of_law(draws.law)}
    if draws.paths is not None:
        arrays["sizes"] = draws.paths.sizes
        arrays["l1"] = draws.paths.l1
    if draws.data_only is not None:
        arrays["data_only"] = draws.data_only.view("u1")  # netCDF has no booleans
    if draws.data_alone is not None:
        arrays["data_alone"] = draws.data_alone.draws
        arrays |= _arrays_of_law(draws.data_alone.law)
    return arrays


def _arrays_of_law(law: laws.Law) -> dict[str, np.ndarray]:
    if isinstance(law, laws.ClosedForm):
        if law.at_estimate:
            return {"covariance": law.covariance}
        return {"covariance": law.covariance, "centre": law.centre}
    if isinstance(law, laws.WithMoreDraws):
        return {"cheap": law.surrogates}
    if isinstance(law, laws.WithControlVariates):
        return {"twins": law.control_variates, "cheap": law.surrogates}
    if isinstance(law, laws.DataOnly):
        return {"spare": law.extra}
    if isinstance(law, laws.Mixture):
        return _arrays_of_law(law.model) | _arrays_of_law(law.data)
    return {}


def checks_of(draws: Draws) -> dict[str, Any]:
    """Return the checks as a file holds them: with the degrees of freedom, if the law is a t."""
    if isinstance(draws.law, laws.ClosedForm) and draws.law.freedom is not None:
        return {"freedom": draws.law.freedom} | draws.checks
    return draws.checks


def draws_of(theta: np.ndarray, arrays: Mapping[str, Any], checks: Mapping[str, Any]) -> Draws:
    """Return the draws that a file holds, from its `diagnostics` and its record's checks."""
    paths = None
    if "l1" in arrays:
        paths = Paths(arrays["sizes"], arrays["l1"])
    own_checks = {name: value for name, value in checks.items() if name != "freedom"}
    data_alone = None
    if "data_alone" in arrays:
        data_alone = Draws(arrays["data_alone"][None], law=laws.DataOnly(arrays["spare"]))
    return Draws(theta, own_checks, _law_of(arrays, checks), paths, arrays["estimate"], data_alone)


def _law_of(arrays: Mapping[str, Any], checks: Mapping[str, Any]) -> laws.Law:
    if "covariance" in arrays:
        at_estimate = "centre" not in arrays
        centre = arrays.get("centre", arrays["estimate"])
        return laws.ClosedForm(centre, arrays["covariance"], checks.get("freedom"), at_estimate)
    if "data_only" not in arrays:
        return _law_of_model(arrays, checks)
    is_data_only = arrays["data_only"].astype(bool)
    data = laws.DataOnly(arrays["spare"])
    if is_data_only.all():
        return data
    return laws.Mixture(_law_of_model(arrays, checks), data, is_data_only)


def _law_of_model(arrays: Mapping[str, Any], checks: Mapping[str, Any]) -> laws.Law:
    tail = checks.get("tail", False)
    if "twins" in arrays and "cheap" in arrays:
        return laws.WithControlVariates(arrays["twins"], arrays["cheap"], tail)
    if "cheap" in arrays:
        return laws.WithMoreDraws(arrays["cheap"])
    if checks.get("format1_error"):  # which older.upgrade sets
        return SampledInFormat1(tail)
    return laws.Sampled(tail)
