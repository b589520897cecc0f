"""From finished rollouts to draws. After a calibrated rule, the tail is more than its weights."""

from collections.abc import Callable

from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.softmax import Softmax
from tabmgp.methods.first_pass import FirstPass
from tabmgp.methods.prior_tail import PriorTail
from tabmgp.methods.ridge_tail import RidgeTail
from tabmgp.rules.slope_prior import Widths


def ending(
    functional: Functional, tail: bool, first: FirstPass | None, widths: Widths | None
) -> Callable[..., Fit]:
    """`widths` are those of a calibrated classifier's prior; a regressor's ridge is in `first`."""
    binary = functional.sample.data.class_count == 2
    if tail and widths and binary and isinstance(functional, Softmax):
        return PriorTail(functional, widths).fit
    return (
        RidgeTail(functional, first.ridge).fit if tail and first and first.ridge else functional.fit
    )
