"""A setup that draws its own samples. Shapes: R repetitions, P parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data.dataset import Data, Sample
from tabmgp.data.setups import Sampler, Setup
from tabmgp.errors import TabMGPError
from tabmgp.notices import Kind, Notice
from tabmgp.streams import Streams

LARGE = 100_000  # rows, or 100 n if that is more, of the sample whose fit is the truth
POOLED = 20  # samples that show the columns and their levels, where the truth is stated
PARTS, FAR = 10, 8  # a fit FAR sds from those to the large sample's PARTS is of another law


class Simulator(Setup):
    """A new one needs only `sample`. Its coefficients are in its own units."""

    keys = ("n", "target", "categorical", "drop")
    synthetic = True

    def sample(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """n rows, which may depend on each other. Take all randomness from `rng`."""
        raise TabMGPError(f"{type(self).__name__} draws no samples; define sample(n, rng)")

    def truth(self, functional: Any) -> Any:
        """θ* of the sample just drawn: in the order of `functional.parameters`, or by those names.

        None stands for the fit to one very large sample.
        """
        return None

    def load(self, frame: pd.DataFrame | None = None) -> Sampler:
        if (n := self.config.n) is None:
            raise TabMGPError(f"setup={self.config.name} needs a sample's size; add setup.n=ROWS")
        rng = Streams(0, self.config.name, 0).rng("population")  # which no seed moves
        sizes = [n] * POOLED if self._states_truth else [max(LARGE, 100 * n)]
        pooled = pd.concat([self._frame(size, rng) for size in sizes], ignore_index=True)
        return _Simulated(self._with_design(self._as_data(pooled), False), n, simulator=self)

    @property
    def _states_truth(self) -> bool:
        return type(self).truth is not Simulator.truth

    def _frame(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        frame, name = self.sample(n, rng), f"{type(self).__name__}.sample"
        if not isinstance(frame, pd.DataFrame):
            raise TabMGPError(f"{name} gave a {type(frame).__name__}; return a pandas frame")
        if len(frame) != n:
            cure = "return n rows" if n == self.config.n else "return n rows, or define truth()"
            raise TabMGPError(f"{name} gave {len(frame)} rows for n = {n}; {cure}")
        if not np.isfinite(frame.select_dtypes("number").to_numpy(float)).all():
            raise TabMGPError(f"{name} gave numbers that are not finite for n = {n}; correct it")
        return frame

    def _like(self, known: Data, n: int, rng: np.random.Generator) -> Sample:
        """With the same columns and levels, so that every sample has the same parameters."""
        frame, name = self._frame(n, rng), f"{type(self).__name__}.sample"
        if set(frame) != set(columns := [*known.features, known.target]):
            raise TabMGPError(f"{name} does not always give the same columns; correct it")
        frame = frame[columns].copy()
        for column, levels in (known.levels | {known.target: known.classes}).items():
            if levels and not frame[column].isin(levels).all():
                raise TabMGPError(
                    f"{name} gave a new level of {column!r}; make that column a pd.Categorical "
                    "with all its categories"
                )
            frame[column] = pd.Categorical(frame[column], levels) if levels else frame[column]
        return self._with_design(self._as_data(frame), False)


@dataclass(frozen=True, kw_only=True)
class _Simulated(Sampler):
    simulator: Simulator

    def sample(self, streams: Streams) -> Sample:
        return self._drawn(self.n, streams.rng("sample"))

    def _drawn(self, n: Any, rng: np.random.Generator) -> Sample:
        return self.simulator._like(self.population.data, n, rng)

    def truth(
        self, functional: Any, on: Callable[[Sample], Any], repetitions: list[Streams]
    ) -> tuple[np.ndarray, list[str]]:
        name = type(self.simulator).__name__
        if self.sample(repetitions[0]).digest != self.sample(repetitions[0]).digest:
            raise TabMGPError(
                f"{name}.sample gave two samples for one seed; take all randomness from its `rng`"
            )
        if self.simulator._states_truth:
            stated = [self._stated(on(self.sample(streams))) for streams in repetitions]
            if all(theta is not None for theta in stated):
                return np.array(stated), []
            functional = on(self._large)

        large, theta = functional.sample, functional.observed.theta
        parts = np.array_split(np.arange(large.data.n), PARTS)
        spread = np.vstack([on(large.take(rows)).observed.theta for rows in parts]).std(0, ddof=1)
        other = on(self._drawn(len(parts[0]), self._rng("another"))).observed.theta
        warning = Notice(
            Kind.WARNING,
            f"two very large samples of {name} have different fits, so neither is the "
            "truth, and the rates are wrong. If it draws its parameters, state them in truth().",
        )
        differs = (np.abs(other - theta) > FAR * spread + 1e-6 * (1 + np.abs(theta))).any()
        return np.repeat(theta, len(repetitions), 0), [warning] if differs else []

    @cached_property
    def _large(self) -> Sample:
        return self._drawn(max(LARGE, 100 * (self.n or 0)), self._rng("population"))

    def _rng(self, purpose: str) -> np.random.Generator:
        return Streams(0, self.simulator.config.name, 0).rng(purpose)

    def _stated(self, functional: Any) -> np.ndarray | None:
        if (stated := self.simulator.truth(functional)) is None:
            return None
        names = functional.parameters
        by_name = isinstance(stated, Mapping | pd.Series)
        try:
            theta = np.array([stated[k] for k in names] if by_name else stated, float, ndmin=1)
        except (KeyError, TypeError, ValueError):
            theta = np.empty(0)
        if theta.shape != (len(names),) or not np.isfinite(theta).all():
            raise TabMGPError(
                f"{type(self.simulator).__name__}.truth gave no truth of this functional; return a "
                f"finite number for each of {', '.join(names)}, in that order or as a dict"
            )
        return theta
