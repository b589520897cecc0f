"""A setup: a population, and a way to draw n rows from it."""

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

ATTEMPTS = 10_000


@dataclass(frozen=True)
class Sampler:
    """A population that is loaded, and draws each repetition's rows."""

    population: Sample
    n: int | None  # None: the table is itself the one sample, and there is no truth
    strata: np.ndarray | None = None
    notices: list[str] = field(default_factory=list)
    with_replacement: bool = False

    def sample(self, streams: Streams) -> Sample:
        """The observed rows of one repetition."""
        if self.n is None:
            return self.population
        rng = streams.rng("sample")
        if self.with_replacement:
            return self._usable_resample(rng)
        if self.strata is None:
            return self.population.take(rng.choice(self.population.data.n, self.n, replace=False))
        seed = int(rng.integers(2**32))
        return self.population.take(stratified.sample(self.strata, self.n, seed))

    def truth(
        self, functional: Any, on: Callable[[Sample], Any], repetitions: list[Streams]
    ) -> tuple[np.ndarray, list[str]]:
        """θ* [repetitions, P] and notices. `functional` is what `on` makes of the population."""
        return np.repeat(functional.observed.theta, len(repetitions), 0), []

    def _usable_resample(self, rng: np.random.Generator) -> Sample:
        """Drawn again while it is singular, or has under three rows of a binary column's value."""
        whole = self.population
        classes = [whole.data.y == k for k in range(whole.data.class_count)]
        columns = np.column_stack([whole.design, *classes])
        binary = [c == c.max() for c in columns.T if len(np.unique(c)) == 2]
        unit = whole.design / np.linalg.norm(whole.design, axis=0)
        for _ in range(ATTEMPTS):
            rows = rng.integers(whole.data.n, size=self.n)
            rare = any(not 3 <= column[rows].sum() <= len(rows) - 3 for column in binary)
            if not rare and np.linalg.matrix_rank(unit[rows], rtol=1e-10) == unit.shape[1]:
                return whole.take(rows)
        raise NotApplicable(
            f"no sample of {self.n} rows in {ATTEMPTS} has three rows of each level and class; "
            "raise setup.n, or merge the rare ones"
        )


class Setup:
    """A kind of setup. A new one needs only `frame`."""

    keys: tuple[str, ...] = ("n", "target", "categorical", "drop", "standardise")  # that it reads
    synthetic = False  # figures keep these apart from real data
    table: str | None = None  # the paper's table that it goes into; by default, its task's
    own_table = False  # a user's file, read with notices and fitted in its own units

    def __init__(self, config: SetupConfig) -> None:
        self.config = config

    def frame(self) -> pd.DataFrame:
        """The whole population. Columns of text, and those in `categorical`, are categories."""
        raise NotImplementedError(f"{type(self).__name__} must define frame()")

    def data(self) -> Data:
        """The population as a rule sees it."""
        return self._as_data(self.frame())

    def _as_data(self, frame: pd.DataFrame) -> Data:
        config = self.config
        check_columns(config, "categorical", list(frame))
        if config.target not in frame:
            raise unknown("setup.target", str(config.target), map(str, frame))
        if len(gaps := frame.columns[frame.isna().any()]):
            raise TabMGPError(f"column {gaps[0]!r} of {config.name} has gaps; fill or drop them")
        coded = [*frame.select_dtypes(exclude="number"), *(config.categorical or [])]
        return Data.from_frame(frame.astype(dict.fromkeys(coded, "category")), str(config.target))

    def check_files(self) -> None:
        """Raises at once if a file that it would read is not to be had."""

    def strata(self, data: Data) -> np.ndarray | None:
        """The stratum [n] of each row, if samples are stratified."""
        return None

    def load(self, frame: pd.DataFrame | None = None) -> Sampler:
        """`frame` stands in for the file of a user's table."""
        data, config = self.data(), self.config
        return Sampler(self._with_design(data, config.standardise), config.n, self.strata(data))

    def _with_design(self, data: Data, standardise: bool) -> Sample:
        check_columns(self.config, "drop", data.features)
        kept = [name for name in data.features if name not in self.config.drop]
        return design_of(data, kept, standardise)


def check_columns(config: SetupConfig, key: str, known: list[str]) -> None:
    """Raises if that list of the setup's names a column that is not known."""
    names = getattr(config, key) or []
    if isinstance(names, str):
        raise TabMGPError(f"setup.{key} is {names!r}; write it as a list, such as [{names}]")
    for name in names:
        if name not in known:
            raise TabMGPError(f"setup.{key} of {config.name}: {unknown('column', name, known)}")


def build(config: SetupConfig) -> Setup:
    """The object that the config names. Its constructor may take the config before its keys."""
    maker = choices.target(config)
    first = next(iter(choices.arguments(maker)), None)
    if first == "config" or not (is_dataclass(maker) or first in (None, *choices.keys(config))):
        return choices.build(config, Setup, config)
    made = choices.build(config, Setup)
    vars(made)["config"] = config
    return made


def load(config: SetupConfig, frame: pd.DataFrame | None = None) -> Sampler:
    """Read or make the population. `frame` stands in for the file of a user's table."""
    with plugins.errors_located():
        sampler = (setup := build(config)).load(frame)
    rows, columns = sampler.population.design.shape
    most = math.inf if sampler.with_replacement else rows
    if sampler.n is not None and not columns < sampler.n < most:
        raise TabMGPError(
            f"setup.n is {sampler.n}; it must exceed the {columns} columns of the design and be "
            f"under the {rows} rows of the population"
        )
    if sampler.n is not None and most < 10 * sampler.n:
        notice = (
            f"The population of {config.name} has {rows} rows, under ten times n = {sampler.n}. "
            "A sample that holds so much of it lies close to the truth, which raises the rates. "
            f"Lower setup.n{', or add setup.with_replacement=true' * setup.own_table}."
        )
        return replace(sampler, notices=[*sampler.notices, notice])
    return sampler
