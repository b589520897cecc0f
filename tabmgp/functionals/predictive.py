"""The rule's own prediction at given rows: its mean, a quantile or its class probabilities.

This functional minimises no loss, so it has no fit. methods/parts/asking.py gets its draws from the
rule, and predictive_truth.py finds its truth.

Shapes: B contexts, m rows to predict at, K classes, P parameters.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.config import Config, SetupConfig
from tabmgp.data import new_x
from tabmgp.data.dataset import Data, Sample, digest_of_labels
from tabmgp.data.setups import Sampler
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.functionals.base import Fit, Functional
from tabmgp.notices import Kind, Notice
from tabmgp.streams import Streams

MOST_ROWS = 1000  # each is a parameter, and the rule is asked about all of them at once
MOST_FEATURES_IN_A_NAME = 2  # with more, a parameter is named by its row's number


def _read_rows(sample: Sample, setup: SetupConfig, at: Any) -> tuple[dict[str, list], list[str]]:
    """Return a user's `at` as plain columns, which a config can hold, and the notices about it."""
    _check_sample(sample)
    if at is None:
        example = sample.data.features[0]
        raise TabMGPError(
            "functional=predictive needs the rows to predict at; add functional.at=FILE, or in "
            f"Python at=, as in at={{{example!r}: [...]}}"
        )
    try:
        new = new_x.read(sample, setup, at)
    except TabMGPError as error:
        cause = str(error).replace("setup.path", "functional.at")
        raise TabMGPError(f"functional.at: {cause}") from error
    if len(new.frame) > MOST_ROWS:
        raise TabMGPError(
            f"functional.at has {len(new.frame)} rows, and each is a parameter; give at most "
            f"{MOST_ROWS}"
        )
    columns = {}
    for name, column in new.frame.items():
        columns[str(name)] = column.astype(object).where(column.notna(), None).tolist()
    return columns, new.notices


def _check_sample(sample: Sample) -> None:
    """Raise unless a rule can be asked about the sample."""
    if sample.units.features:
        raise NotApplicable(
            "functional=predictive asks a rule, which cannot allow for clusters, sampling weights, "
            "imputations or so many counts; remove those, or use predict() on a regression"
        )
    if not sample.data.features:
        raise NotApplicable("functional=predictive needs a feature to predict from; add one")


class Predictive(Functional):
    """The rule's prediction at each row of `at`, in the data's own units.

    With two classes that is the probability of the second. With more, each class has a parameter.

    Attributes
    ----------
    at : pandas.DataFrame
        The m rows, with a column for each feature.
    q : float or None
        The level of the quantile. None stands for the mean, or for class probabilities.
    """

    reentrant = True
    asks_the_rule = True

    @staticmethod
    def with_rows_read(config: Config, sample: Sample) -> tuple[Config, list[str]]:
        """Return the config with the rows of `at` in it, so that no job needs their file."""
        columns, notices = _read_rows(sample, config.setup, config.functional.at)
        return replace(config, functional=replace(config.functional, at=columns)), notices

    def __init__(self, sample: Sample, at: Mapping[str, list], q: float | None) -> None:
        """Take the columns that `with_rows_read` has made of the user's rows."""
        super().__init__(sample)
        _check_sample(sample)
        if q is not None and sample.data.classes:
            raise NotApplicable(
                f"{sample.data.target!r} has classes, and so no quantile; leave out q to get "
                "their probabilities"
            )
        self.columns = dict(at)
        self.q = q

    @cached_property
    def at(self) -> pd.DataFrame:
        """The rows to predict at, under their names, so that a column can serve as a truth."""
        return pd.DataFrame(self.columns, _names_of_rows(self.columns))

    @cached_property
    def identity(self) -> str:  # type: ignore[override]
        level = None if self.q is None else float(self.q)
        return f"predictive {level!r} at {digest_of_labels(self.columns)}"

    @property
    def response_in_words(self) -> str:
        data = self.sample.data
        if data.class_count == 2:
            assert data.classes
            return f"the probability that {data.target} is {data.classes[1]}"
        if data.classes:
            return f"the probability of each class of {data.target}"
        if self.q is None:
            return f"the mean of {data.target}"
        return f"the {self.q:g} quantile of {data.target}"

    @cached_property
    def parameters(self) -> list[str]:  # type: ignore[override]
        rows = _names_of_rows(self.columns)
        classes = self.sample.data.classes or []
        if len(classes) <= 2:
            return rows
        return [f"{row}: {label}" for row in rows for label in classes]

    def notices(self) -> list[str]:
        text = (
            f"The parameters are the rule's own predictions of {self.response_in_words} at the "
            "rows of `at`. Each estimate is its prediction from the observed rows alone."
        )
        return [Notice(Kind.DESCRIPTION, text)]

    def find_truth(
        self, setup: SetupConfig, sampler: Sampler, repetitions: list[Streams]
    ) -> tuple[np.ndarray | None, list[str]]:
        """Return each repetition's truth [R, P] if it can be known, and notices about it."""
        from tabmgp.functionals import predictive_truth  # here, since it derives from this class

        return predictive_truth.find(self, setup, sampler, repetitions)

    def table(self, setup: SetupConfig) -> Data:
        """Return the rule's table of x: the observed rows, and then the rows of `at`."""
        new = new_x.read(self.sample, setup, self.columns)
        return self.sample.seen.with_rows(new.x)

    def theta(self, predictions: np.ndarray) -> np.ndarray:
        """Return the parameters [B, P], from predictions [B, m] or probabilities [B, m, K]."""
        if self.sample.data.class_count == 2:
            return predictions[..., 1]
        return predictions.reshape(len(predictions), -1)

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        raise NotApplicable(
            "functional=predictive is read off the rule at the end of each rollout, and is not "
            "fitted to rows; call tabmgp.posterior again with the steps that you want"
        )


def _names_of_rows(columns: Mapping[str, list]) -> list[str]:
    """Return names such as `dose=2, site=west`, or `row 1` if those would be long or alike."""
    names = []
    for values in zip(*columns.values(), strict=True):
        cells = [f"{name}={_as_text(value)}" for name, value in zip(columns, values, strict=True)]
        names.append(", ".join(cells))
    if len(columns) <= MOST_FEATURES_IN_A_NAME and len(set(names)) == len(names):
        return names
    return [f"row {number}" for number in range(1, len(names) + 1)]


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return str(value)
