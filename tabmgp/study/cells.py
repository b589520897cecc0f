"""A point of a sweep's grid, before it is planned and after."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.config import Config
from tabmgp.errors import TabMGPError
from tabmgp.study.acid_spec import AcidSpec
from tabmgp.study.spec import PosteriorSpec


@dataclass
class Request:
    """One point of a sweep's grid, as the command asks for it."""

    config: Config
    labels: dict[str, Any] = field(default_factory=dict)  # the other keys that the sweep varies
    shows: list[str] = field(default_factory=lambda: ["tables"])  # the outputs that it feeds
    as_published: bool = True  # no key of the setup is overridden
    # By group, the name that tables show where it is not the config's own.
    names: dict[str, str] = field(default_factory=dict)
    # The first experiment that asks for it. Requests that differ only in this are one cell.
    experiment: str | None = field(default=None, repr=False, compare=False)

    @property
    def spec_type(self) -> type[PosteriorSpec]:
        """The kind of work that its outputs need: posteriors, or a.c.i.d. terms."""
        if "acid" in self.shows:
            return AcidSpec
        return PosteriorSpec

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Say in an error of the block which experiment has this cell, and how to leave it out.

        The user did not type an experiment's values, and could not otherwise tell whose they are.
        """
        try:
            yield
        except TabMGPError as error:
            if self.experiment is None:
                raise
            setup = self.names.get("setup", self.config.setup.name)
            # A new message for the same error keeps its class, by which callers tell it apart.
            error.args = (
                f"the experiment {self.experiment} cannot run on the setup {setup}: {error}. "
                "To keep some of an experiment's own cells, use only.setup=[...] or "
                "only.method=[...]; setup= and method= replace them",
            )
            raise


@dataclass
class Cell:
    """A planned request, with its samples, its models and the truth to score it against."""

    request: Request
    specs: list[PosteriorSpec] = field(default_factory=list)  # one for each repetition
    task: str = ""  # regression or classification
    truth: np.ndarray | None = None  # θ*, as [repetitions, parameters]
    population: dict[str, int] = field(default_factory=dict)  # its rows, classes and features
    true_errors: np.ndarray | None = None  # of the plain fit to a sample, for the corpus's table
    skipped: str | None = None  # why the method does not apply; such a cell has no specs
    notices: list[str] = field(default_factory=list)
    model_notices: list[str] = field(default_factory=list)  # those of them that are about a model
    new_rows: pd.DataFrame | None = None  # of setup.predict: the features that the fit uses
