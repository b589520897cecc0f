"""The plain way: tabpfn's public `fit` and `predict` on each context, with the whole ensemble.

It serves the checkpoints that are beyond our forward pass, and is the benchmark's baseline.
"""

from typing import Any

import numpy as np

from tabmgp.engine.rule import Context
from tabmgp.models.bars import Bars
from tabmgp.models.queries import distinct


class EstimatorRule:
    """A predictive rule from one of tabpfn's public estimators."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def __call__(self, context: Context, queries: np.ndarray) -> Bars | np.ndarray:
        data, chances = context.data, []
        asked, places = distinct(queries, data.n)
        for rows, y, wanted in zip(context.rows, context.y, asked, strict=True):
            self.estimator.fit(data.x[rows], y)
            if data.classes:
                chances.append(np.zeros((len(wanted), len(data.classes))))
                found = self.estimator.predict_proba(data.x[wanted])
                chances[-1][:, self.estimator.classes_] = found
            else:
                logits = self.estimator.predict(data.x[wanted], output_type="full")["logits"]
                chances.append(logits.softmax(1).cpu().numpy())
        if data.classes:
            return np.take_along_axis(np.stack(chances), places[..., None], 1)
        borders = self.estimator.znorm_space_bardist_.borders.cpu().double().numpy()
        mean, sd = context.y.mean(1, keepdims=True), context.y.std(1, keepdims=True)
        return Bars(np.stack(chances), borders, mean + np.zeros(asked.shape), sd).at(places)
