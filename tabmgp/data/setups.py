"""A setup: a population, and a way to draw n rows from it.

A `Setup` says what the population is, and loading it gives a `Sampler`, which draws from it.

Shapes: N rows of the population, R repetitions, P parameters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tabmgp import choices, plugins
from tabmgp.config import SetupConfig
from tabmgp.data import stratified
from tabmgp.data.dataset import Data, Sample, design_of
from tabmgp.errors import NotApplicable, TabMGPError, unknown
from tabmgp.streams import Streams

ATTEMPTS = 10_000  # to draw a resample that can be fitted
FEWEST_OF_A_LEVEL = 3  # rows that a resample needs of each level and class
RANK_TOLERANCE = 1e-10  # of the largest singular value: a design with a smaller one is singular
POPULATION_RATIO = 10  # a population of fewer times n rows gets a notice


@dataclass(frozen=True)
class Sampler:
    """A sampler holds a loaded population, and draws each repetition's rows from it."""

    population: Sample
    n: int | None  # None: the table is itself the one sample, and there is no truth
    strata: np.ndarray | None = None  # [N]
    notices: list[str] = field(default_factory=list)
    with_replacement: bool = False

    def sample(self, streams: Streams) -> Sample:
        """Return the observed rows of the repetition whose random streams these are."""
        if self.n is None:
            return self.population
        rng = streams.rng("sample")
        if self.with_replacement:
            return self._usable_resample(rng)
        if self.strata is None:
            rows = rng.choice(self.population.data.n, self.n, replace=False)
        else:
            rows = stratified.sample(self.strata, self.n, seed=int(rng.integers(2**32)))
        return self.population.take(rows)

    def truth(
        self, functional: Any, on: Callable[[Sample], Any], repetitions: list[Streams]
    ) -> tuple[np.ndarray, list[str]]:
        """Return each repetition's true parameters θ* [R, P], and notices about them.

        `on` builds the functional on any sample, and `functional` is the one on the population.
        """
        return np.repeat(functional.observed.theta, len(repetitions), axis=0), []

    def _usable_resample(self, rng: np.random.Generator) -> Sample:
        """Draw with replacement until the design has full rank and no level or class is rare."""
        population = self.population
        data = population.data
        classes = [data.y == k for k in range(data.class_count)]
        indicators = []  # each is [N], and stands for a level, a class or a binary feature
        for column in np.column_stack([population.design, *classes]).T:
            if len(np.unique(column)) == 2:
                indicators.append(column == column.max())
        # With columns of one length, the rank does not depend on the features' units.
        normalised = population.design / np.linalg.norm(population.design, axis=0)

        for _ in range(ATTEMPTS):
            rows = rng.integers(data.n, size=self.n)
            counts = (indicator[rows].sum() for indicator in indicators)
            if any(min(count, len(rows) - count) < FEWEST_OF_A_LEVEL for count in counts):
                continue
            rank = np.linalg.matrix_rank(normalised[rows], rtol=RANK_TOLERANCE)
            if rank == normalised.shape[1]:
                return population.take(rows)
        raise NotApplicable(
            f"no sample of {self.n} rows in {ATTEMPTS} has three rows of each level and class; "
            "raise setup.n, or merge the rare ones"
        )


class Setup:
    """A setup is a population from which a study draws its samples.

    Subclass it, define `frame`, and name the class as the `_target_` of a file in the config group
    `setup`. Each repetition then draws `n` rows without replacement, and the truth is the
    functional's fit to the whole population.

    Parameters
    ----------
    config : SetupConfig
        The keys of that file which every setup has, such as `target`, `n`, `categorical` and
        `drop`. A subclass takes keys of its own as further arguments of its constructor.

    See Also
    --------
    Simulator : A setup that draws each sample itself.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import tabmgp
    >>> class Curved(tabmgp.Setup):
    ...     def __init__(self, config, bend):
    ...         super().__init__(config)
    ...         self.bend = bend
    ...
    ...     def frame(self):
    ...         x, noise = np.random.default_rng(0).normal(size=(2, 5000))
    ...         return pd.DataFrame({"x": x, "y": x + self.bend * x**2 + noise})
    """

    keys: tuple[str, ...] = ("n", "target", "categorical", "drop", "standardise")  # that it reads
    synthetic = False  # figures keep synthetic setups apart from real data
    table: str | None = None  # the paper's table that it goes into; by default, its task's
    own_table = False  # a user's file, read with notices and fitted in its own units

    def __init__(self, config: SetupConfig) -> None:
        self.config = config

    def frame(self) -> pd.DataFrame:
        """Return the whole population.

        Returns
        -------
        pandas.DataFrame
            The target and the features, without missing values. Columns of text, and those that
            `setup.categorical` lists, are categories. It should have at least ten times `n` rows,
            or the coverage comes out too high.

        Examples
        --------
        A study builds the setup from its config. To look at the population, you need none:

        >>> Curved(config=None, bend=0.5).frame().shape
        (5000, 2)
        """
        raise NotImplementedError(f"{type(self).__name__} must define frame()")

    def data(self) -> Data:
        """Return the population as a predictive rule sees it."""
        return self._as_data(self.frame())

    def check_files(self) -> None:
        """Raise at once if a file that the setup would read is not to be had."""

    def strata(self, data: Data) -> np.ndarray | None:
        """Return the stratum [N] of each row, or None if samples are not stratified."""
        return None

    def load(self, frame: pd.DataFrame | None = None) -> Sampler:
        """Return the population's sampler. `frame` stands in for the file of a user's table."""
        data = self.data()
        population = self._with_design(data, self.config.standardise)
        return Sampler(population, self.config.n, self.strata(data))

    def _as_data(self, frame: pd.DataFrame) -> Data:
        """Return the data in a subclass's frame, once it is checked against the config."""
        config = self.config
        check_columns(config, "categorical", list(frame))
        if config.target not in frame:
            raise unknown("setup.target", str(config.target), map(str, frame))
        with_gaps = frame.columns[frame.isna().any()]
        if len(with_gaps):
            raise TabMGPError(
                f"column {with_gaps[0]!r} of {config.name} has gaps; fill or drop them"
            )
        categorical = [*frame.select_dtypes(exclude="number"), *(config.categorical or [])]
        typed = frame.astype(dict.fromkeys(categorical, "category"))
        return Data.from_frame(typed, str(config.target))

    def _with_design(self, data: Data, standardise: bool) -> Sample:
        """Return the sample whose design has all features but those in `setup.drop`."""
        check_columns(self.config, "drop", data.features)
        kept = [name for name in data.features if name not in self.config.drop]
        return design_of(data, kept, standardise)


def check_columns(config: SetupConfig, key: str, known: list[str]) -> None:
    """Refuse the setup's list under that key, if it names a column that is not known."""
    names = getattr(config, key) or []
    if isinstance(names, str):
        raise TabMGPError(f"setup.{key} is {names!r}; write it as a list, such as [{names}]")
    for name in names:
        if name not in known:
            raise TabMGPError(f"setup.{key} of {config.name}: {unknown('column', name, known)}")


def build(config: SetupConfig) -> Setup:
    """Return the setup that the config names. Its constructor may take the config before its keys.

    A dataclass, or a constructor that takes only keys, is given its `config` afterwards.
    """
    constructor = choices.target(config)
    first_argument = next(iter(choices.arguments(constructor)), None)
    if first_argument == "config":
        return choices.build(config, Setup, config)
    if is_dataclass(constructor) or first_argument in (None, *choices.keys(config)):
        setup = choices.build(config, Setup)
        vars(setup)["config"] = config  # a frozen dataclass would refuse a plain assignment
        return setup
    return choices.build(config, Setup, config)  # it takes the config under another name


def load(config: SetupConfig, frame: pd.DataFrame | None = None) -> Sampler:
    """Read or make the population, and return its sampler if `setup.n` suits it.

    `frame` stands in for the file of a user's table.
    """
    with plugins.errors_located():
        setup = build(config)
        sampler = setup.load(frame)
    rows, columns = sampler.population.design.shape
    if sampler.n is None:
        return sampler

    available = math.inf if sampler.with_replacement else rows
    if not columns < sampler.n < available:
        raise TabMGPError(
            f"setup.n is {sampler.n}; it must exceed the {columns} columns of the design and be "
            f"under the {rows} rows of the population"
        )
    if available >= POPULATION_RATIO * sampler.n:
        return sampler

    cure = "Lower setup.n"
    if setup.own_table:
        cure += ", or add setup.with_replacement=true"
    notice = (
        f"The population of {config.name} has {rows} rows, under ten times n = {sampler.n}. "
        "A sample that holds so much of it lies close to the truth, which raises the rates. "
        f"{cure}."
    )
    return replace(sampler, notices=[*sampler.notices, notice])
