"""TabICL, through its public estimators. It averages its members' quantiles, so all of them run."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context
from tabmgp.errors import TabMGPError, one_line
from tabmgp.models import download
from tabmgp.models.bars import Bars, Histograms
from tabmgp.models.checkpoints import Checkpoint
from tabmgp.models.pretrained import Pretrained
from tabmgp.models.queries import distinct

# The network's own levels, and more in the tails; as float32, in which TabICL takes them.
_TAIL = ndtr(np.linspace(-4.7, -3.15, 32))
LEVELS = np.r_[_TAIL, np.arange(1, 1000) / 1000, 1 - _TAIL[::-1]].astype("f4").astype(float)
BORDERS = 0.25 * np.sinh(np.linspace(-7, 7, 5001))  # in sds of y: 0.0007 apart at 0, out to 137


class TabICL(Pretrained):
    """Its default checkpoints."""

    name = "tabicl"

    def path(self, config: ModelConfig, task: str) -> Path:
        if not importlib.util.find_spec("tabicl"):
            raise TabMGPError('model=tabicl needs its package; pip install "tabicl==2.2.*"')
        if config.temperature != 1 and task == "regressor":
            raise TabMGPError(
                "TabICL's regressor has nothing like model.temperature; leave that out"
            )
        return download.tabicl_weights(task)

    def check(self, checkpoint: Checkpoint, data: Data) -> None:
        TabICLRule(checkpoint, data, "cpu")

    def build(self, checkpoint: Checkpoint, data: Data, device: str) -> Any:
        from tabmgp.models import workers

        return workers.alone(
            lambda place: TabICLRule(checkpoint, data, str(place)), checkpoint, data, device
        )


class TabICLRule:
    """A predictive rule. A continuous predictive is put on bins, as TabPFN's is."""

    def __init__(self, checkpoint: Checkpoint, data: Data, device: str) -> None:
        import tabicl

        path = checkpoint.path
        kind = tabicl.TabICLClassifier if data.classes else tabicl.TabICLRegressor
        self.estimator = kind(
            n_estimators=checkpoint.members,
            model_path=path,
            allow_auto_download=False,
            device=device,
            use_amp=False,
            use_fa3=False,
            random_state=0,
            **({"softmax_temperature": checkpoint.temperature} if data.classes else {}),
        )
        try:
            self.estimator._load_model()
        except Exception as error:
            raise TabMGPError(
                f"tabicl does not load {path} ({one_line(error)}); remove it and download it again"
            ) from error
        self.estimator._load_model = lambda: None  # or else each fit reads the file again

    def __call__(self, context: Context, queries: np.ndarray) -> Bars | np.ndarray:
        data, (asked, places) = context.data, distinct(queries, context.data.n)
        if data.classes:
            chances = np.zeros((*asked.shape, len(data.classes)))
            for out, rows, y, wanted in zip(chances, context.rows, context.y, asked, strict=True):
                self.estimator.fit(data.x[rows], y)
                out[:, self.estimator.classes_] = self.estimator.predict_proba(data.x[wanted])
            return np.take_along_axis(chances, places[..., None], 1)

        mean, sd = context.y.mean(1, keepdims=True), context.y.std(1, keepdims=True)
        cumulative = np.empty((*asked.shape, len(BORDERS)))
        for i, y in enumerate((context.y - mean) / sd):  # it would round y to float32 first
            self.estimator.fit(data.x[context.rows[i]], y)
            found = self.estimator.predict(data.x[asked[i]], "quantiles", LEVELS.tolist())
            for out, quantiles in zip(cumulative[i], np.sort(found), strict=True):
                out[:] = np.interp(BORDERS, quantiles, LEVELS, left=0, right=1)
                out[0], out[-1] = 0, 1 if np.isfinite(quantiles).all() else np.nan
        return Bars(Histograms(cumulative), BORDERS, mean + np.zeros(asked.shape), sd).at(places)
