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

# Where a simulator states no truth, the truth is the fit to a sample of the larger of these sizes.
LARGE_ROWS = 100_000
LARGE_TIMES_N = 100
POOLED_SAMPLES = 20  # that show the columns and their levels, where the truth is stated
# That large sample is cut into parts, whose fits show how far another sample's fit may lie.
PARTS = 10
FAR = 8  # standard deviations: a fit that lies further is of another law
ROUNDING = 1e-6  # relative; fits that have no spread may still differ by so much


class Simulator(Setup):
    """A simulator is a setup that draws each repetition's sample itself.

    Subclass it, define `sample`, and name the class as the `_target_` of a file in the config group
    `setup`, with a `target` and an `n`. Further keys of that file are arguments of the constructor,
    so a dataclass serves well. Coefficients are in the simulator's own units, never standardised.

    Parameters
    ----------
    config : SetupConfig
        The keys that every simulator has: `n`, `target`, `categorical` and `drop`. A subclass's
        constructor may leave it out.

    See Also
    --------
    Setup : A population that is given whole.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import pandas as pd
    >>> import tabmgp
    >>> @dataclass
    ... class Line(tabmgp.Simulator):
    ...     slope: float = 2.0
    ...
    ...     def sample(self, n, rng):
    ...         x = rng.normal(size=n)
    ...         return pd.DataFrame({"x": x, "y": self.slope * x + rng.normal(size=n)})
    ...
    ...     def truth(self, functional):
    ...         return {"intercept": 0.0, "x": self.slope}
    """

    keys = ("n", "target", "categorical", "drop")
    synthetic = True

    def sample(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """Draw one sample.

        Parameters
        ----------
        n : int
            The number of rows. Unless `truth` is defined, one call asks for 100,000 or more.
        rng : numpy.random.Generator
            The source of all randomness, so that a seed always gives the same sample.

        Returns
        -------
        pandas.DataFrame
            Exactly `n` rows, which may depend on each other. Every sample has the same columns,
            the target among them, and all its numbers are finite. Columns of text are categories;
            give one with a rare level as a `pandas.Categorical` that has all its categories.

        Examples
        --------
        >>> Line().sample(30, np.random.default_rng(0)).shape
        (30, 2)
        """
        raise TabMGPError(f"{type(self).__name__} draws no samples; define sample(n, rng)")

    def truth(self, functional: Any) -> Any:
        """Return the true parameters θ* of the sample that was just drawn.

        It is called just after each `sample`, so it may return what that drew from a prior.

        Parameters
        ----------
        functional : Functional
            The functional on that sample. `functional.parameters` has the parameters' names.

        Returns
        -------
        dict, array-like or None
            A number for each parameter, by its name or in the order of `functional.parameters`.
            None, the default, stands for the fit to one sample of 100,000 rows or more.

        Examples
        --------
        >>> Line(slope=0.5).truth(functional=None)  # this one does not look at the functional
        {'intercept': 0.0, 'x': 0.5}
        """
        return None

    def load(self, frame: pd.DataFrame | None = None) -> Sampler:
        """Return the sampler. Its population is one very large sample, or several small ones."""
        n = self.config.n
        if n is None:
            raise TabMGPError(f"setup={self.config.name} needs a sample's size; add setup.n=ROWS")
        if self._states_truth:
            sizes = [n] * POOLED_SAMPLES
        else:
            sizes = [_large_size(n)]
        rng = self._fixed_rng("population")
        pooled = pd.concat([self._checked_sample(size, rng) for size in sizes], ignore_index=True)
        population = self._with_design(self._as_data(pooled), standardise=False)
        return _SimulatedSampler(population, n, simulator=self)

    @property
    def _states_truth(self) -> bool:
        return type(self).truth is not Simulator.truth

    def _fixed_rng(self, purpose: str) -> np.random.Generator:
        """Return a generator that belongs to the setup, so that no seed moves it."""
        return Streams(0, self.config.name, 0).rng(purpose)

    def _checked_sample(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """Return what `sample` draws, if that is a frame of n rows with only finite numbers."""
        frame = self.sample(n, rng)
        method = f"{type(self).__name__}.sample"
        if not isinstance(frame, pd.DataFrame):
            raise TabMGPError(f"{method} gave a {type(frame).__name__}; return a pandas frame")
        if len(frame) != n:
            cure = "return n rows"
            if n != self.config.n:  # only the truth needs a sample of another size
                cure += ", or define truth()"
            raise TabMGPError(f"{method} gave {len(frame)} rows for n = {n}; {cure}")
        if not np.isfinite(frame.select_dtypes("number").to_numpy(float)).all():
            raise TabMGPError(f"{method} gave numbers that are not finite for n = {n}; correct it")
        return frame

    def _sample_like(self, population: Data, n: int, rng: np.random.Generator) -> Sample:
        """Draw a sample with the population's columns and levels, and so with its parameters."""
        frame = self._checked_sample(n, rng)
        method = f"{type(self).__name__}.sample"
        columns = [*population.features, population.target]
        if set(frame) != set(columns):
            raise TabMGPError(f"{method} does not always give the same columns; correct it")

        frame = frame[columns].copy()
        levels_of = population.levels | {population.target: population.classes}
        for column, levels in levels_of.items():
            if not levels:
                continue
            if not frame[column].isin(levels).all():
                raise TabMGPError(
                    f"{method} gave a new level of {column!r}; make that column a pd.Categorical "
                    "with all its categories"
                )
            frame[column] = pd.Categorical(frame[column], levels)
        return self._with_design(self._as_data(frame), standardise=False)


def _large_size(n: int) -> int:
    """Return the size of the sample whose fit is the truth for samples of n rows."""
    return max(LARGE_ROWS, LARGE_TIMES_N * n)


@dataclass(frozen=True, kw_only=True)
class _SimulatedSampler(Sampler):
    """This sampler asks a simulator for each sample, and takes no rows of its population."""

    simulator: Simulator

    def sample(self, streams: Streams) -> Sample:
        return self._draw(self.n, streams.rng("sample"))

    def truth(
        self, functional: Any, on: Callable[[Sample], Any], repetitions: list[Streams]
    ) -> tuple[np.ndarray, list[str]]:
        """Return the truth [R, P] that the simulator states, or else the fit to a large sample."""
        name = type(self.simulator).__name__
        if self.sample(repetitions[0]).digest != self.sample(repetitions[0]).digest:
            raise TabMGPError(
                f"{name}.sample gave two samples for one seed; take all randomness from its `rng`"
            )
        if self.simulator._states_truth:
            stated = [self._stated_truth(on(self.sample(streams))) for streams in repetitions]
            if all(theta is not None for theta in stated):
                return np.array(stated), []
            functional = on(self._large_sample)  # the population is then only a few small samples

        truth = np.repeat(functional.observed.theta, len(repetitions), axis=0)
        if not self._another_fit_differs(functional, on):
            return truth, []
        warning = Notice(
            Kind.WARNING,
            f"two very large samples of {name} have different fits, so neither is the "
            "truth, and the rates are wrong. If it draws its parameters, state them in truth().",
        )
        return truth, [warning]

    def _draw(self, n: Any, rng: np.random.Generator) -> Sample:
        return self.simulator._sample_like(self.population.data, n, rng)

    @cached_property
    def _large_sample(self) -> Sample:
        return self._draw(_large_size(self.n or 0), self.simulator._fixed_rng("population"))

    def _another_fit_differs(self, functional: Any, on: Callable[[Sample], Any]) -> bool:
        """Say whether a new sample's fit is further from the large sample's than chance allows."""
        large = functional.sample
        theta = functional.observed.theta  # [1, P]
        parts = np.array_split(np.arange(large.data.n), PARTS)
        fits_of_parts = np.vstack([on(large.take(rows)).observed.theta for rows in parts])
        spread = fits_of_parts.std(axis=0, ddof=1)  # [P]

        another = self._draw(len(parts[0]), self.simulator._fixed_rng("another"))
        distance = np.abs(on(another).observed.theta - theta)
        allowed = FAR * spread + ROUNDING * (1 + np.abs(theta))
        return bool((distance > allowed).any())

    def _stated_truth(self, functional: Any) -> np.ndarray | None:
        """Return the truth [P] that the simulator states for the sample just drawn, or None."""
        stated = self.simulator.truth(functional)
        if stated is None:
            return None
        names = functional.parameters
        try:
            if isinstance(stated, Mapping | pd.Series):
                stated = [stated[name] for name in names]
            theta = np.array(stated, float, ndmin=1)
        except (KeyError, TypeError, ValueError):
            theta = np.empty(0)  # which is refused below
        if theta.shape != (len(names),) or not np.isfinite(theta).all():
            raise TabMGPError(
                f"{type(self.simulator).__name__}.truth gave no truth of this functional; return a "
                f"finite number for each of {', '.join(names)}, in that order or as a dict"
            )
        return theta
