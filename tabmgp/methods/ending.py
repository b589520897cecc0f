"""From finished rollouts to draws. After a calibrated rule, the tail is more than its weights."""

from collections.abc import Callable

from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.linear import Linear
from tabmgp.functionals.softmax import Softmax
from tabmgp.methods.cheap import Datasets
from tabmgp.methods.first_pass import FirstPass
from tabmgp.methods.prior_tail import PriorTail
from tabmgp.methods.ridge_tail import RidgeTail
from tabmgp.methods.unseen_rows import UnseenRows
from tabmgp.rules.slope_prior import Widths
from tabmgp.streams import Streams


class Ending:
    """`widths` are those of a calibrated classifier's prior; a regressor's ridge is in `first`."""

    def __init__(
        self, functional: Functional, tail: bool, first: FirstPass | None, widths: Widths | None
    ) -> None:
        self._fit: Callable[..., Fit] = functional.fit
        self._unseen: UnseenRows | None = None
        binary = functional.sample.data.class_count == 2
        if tail and widths and binary and isinstance(functional, Softmax):
            self._fit = PriorTail(functional, widths).fit
        elif tail and first and first.ridge:
            self._fit = RidgeTail(functional, first.ridge).fit
            if isinstance(functional, Linear):
                self._unseen = UnseenRows(functional)

    def fit(self, datasets: Datasets, streams: Streams, draws: range) -> Fit:
        """The minimisers. A draw and its twin have the same streams, and so the same tail."""
        theta, flagged = self._fit(*datasets)
        return Fit(self._unseen.added(theta, streams, draws) if self._unseen else theta, flagged)
