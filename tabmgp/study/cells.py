"""A point of a sweep's grid, before it is planned and after."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.config import Config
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

    @property
    def spec_type(self) -> type[PosteriorSpec]:
        """The kind of work that its outputs need: posteriors, or a.c.i.d. terms."""
        if "acid" in self.shows:
            return AcidSpec
        return PosteriorSpec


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
    new_rows: pd.DataFrame | None = None  # of setup.predict: the features that the fit uses
