"""TabICL as a predictive rule. Every use of the package tabicl is here.

TabICL averages its members' quantiles or logits, so all members run on each context. Its
estimators take one context, but its network takes a batch of tables. So the estimator prepares
each context, the network runs many at once, and the members are averaged here as the estimator
would. tests/models/test_tabicl.py holds the result to the public estimators.

Shapes: M members, N rows of a context, U distinct queries, K classes, L quantile levels.
"""

from typing import Any, NamedTuple

import numpy as np
import tabicl
import torch
from scipy.special import ndtr, softmax
from tabicl._model.tabicl import TabICL

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context
from tabmgp.models import checkpoints, loading
from tabmgp.models.bars import Bars, Histograms
from tabmgp.models.calls import Calls
from tabmgp.models.checkpoints import Checkpoint
from tabmgp.models.queries import distinct
from tabmgp.models.turns import IN_LIBRARY

# The network's own levels, and more in the tails; as float32, in which TabICL takes them.
_TAIL = ndtr(np.linspace(-4.7, -3.15, 32))
LEVELS = np.r_[_TAIL, np.arange(1, 1000) / 1000, 1 - _TAIL[::-1]].astype("f4").astype(float)
BORDERS = 0.25 * np.sinh(np.linspace(-7, 7, 5001))  # in sds of y: 0.0007 apart at 0, out to 137


def network(checkpoint: Checkpoint, task: str) -> Any:
    """Return a new copy of the checkpoint's network. Raise unless it serves that task."""
    contents = loading.contents(checkpoint)
    try:
        with IN_LIBRARY:
            module = TabICL(**contents["config"])
        module.load_state_dict(contents["state_dict"])
    except MemoryError:
        raise
    except Exception as error:
        raise loading.unloadable(checkpoint.path, "tabicl", error) from error
    found = "classifier" if module.max_classes else "regressor"
    if found != task:
        raise loading.wrong_task(checkpoint.path, found, task)
    return module.eval()


class _Tables(NamedTuple):
    """One context, as each member shows it to the network."""

    x: np.ndarray  # [M, N + U, width]; the width leaves out the context's constant columns
    y: np.ndarray  # [M, N]
    labels: np.ndarray | None  # [M, classes present]: what each member calls each class


class TabICLRule:
    """A predictive rule. A continuous predictive is put on bins, as TabPFN's is."""

    def __init__(self, checkpoint: Checkpoint, data: Data, device: torch.device) -> None:
        kind = tabicl.TabICLClassifier if data.classes else tabicl.TabICLRegressor
        self.estimator = kind(
            n_estimators=checkpoint.members,
            device=str(device),
            use_amp=False,
            use_fa3=False,
            random_state=0,
        )
        self.estimator.model_ = network(checkpoint, checkpoints.task_of(data))
        self.estimator._load_model = lambda: None  # or else each `fit` reads a file
        self.temperature = checkpoint.temperature
        self.calls = Calls(device, tables_each=checkpoint.members)

    def __call__(self, context: Context, queries: np.ndarray) -> Bars | np.ndarray:
        asked, places = distinct(queries, context.data.n)
        if context.data.classes:
            return np.take_along_axis(self._classify(context, asked), places[..., None], 1)
        return self._regress(context, asked).at(places)

    def _classify(self, context: Context, asked: np.ndarray) -> np.ndarray:
        """Return the probabilities [contexts, U, K]."""
        data = context.data

        def call(chosen: list[int]) -> list[np.ndarray]:
            prepared = []
            for i in chosen:
                prepared.append(self._tables(data, context.rows[i], context.y[i], asked[i]))
            present = np.unique(context.y[chosen[0]])
            chances = np.zeros((len(chosen), asked.shape[1], data.class_count))
            for k, logits in enumerate(self._forward(prepared)):  # [M, U, classes present]
                labels = prepared[k].labels
                assert labels is not None
                logits = np.take_along_axis(logits, labels[:, None, :], 2)
                chances[k][:, present] = softmax(logits.mean(0) / self.temperature, 1)
            return list(chances)

        return self.calls.answers(call, context, asked.shape[1])

    def _regress(self, context: Context, asked: np.ndarray) -> Bars:
        """Return the predictive at the rows `asked` [contexts, U]."""
        mean = context.y.mean(1, keepdims=True)
        sd = context.y.std(1, keepdims=True)
        # The estimator standardises too, but only after it has rounded y to float32.
        y = (context.y - mean) / sd

        def call(chosen: list[int]) -> list[np.ndarray]:
            prepared = []
            for i in chosen:
                prepared.append(self._tables(context.data, context.rows[i], y[i], asked[i]))
            found = self._forward(prepared)
            return [_cumulative(quantiles.mean(0)) for quantiles in found]

        cumulative = self.calls.answers(call, context, asked.shape[1])
        return Bars(Histograms(cumulative), BORDERS, mean + np.zeros(asked.shape), sd)

    def _tables(self, data: Data, rows: np.ndarray, y: np.ndarray, asked: np.ndarray) -> _Tables:
        """Return what the estimator's `predict` would give its network for that context."""
        with IN_LIBRARY:
            self.estimator.fit(data.x[rows], y)
            generator = self.estimator.ensemble_generator_
            queries = self.estimator.X_encoder_.transform(data.x[asked])
            by_normalisation = generator.transform(queries, mode="both").values()
        labels = None
        if data.classes:
            labels = np.concatenate(list(generator.class_shuffles_.values()))
        return _Tables(
            x=np.concatenate([x for x, _ in by_normalisation]),
            y=np.concatenate([targets for _, targets in by_normalisation]),
            labels=labels,
        )

    def _forward(self, prepared: list[_Tables]) -> list[np.ndarray]:
        """Return each context's outputs [M, U, K or L]. Contexts of one shape share a pass."""
        by_shape: dict[tuple[int, ...], list[int]] = {}
        for number, tables in enumerate(prepared):
            by_shape.setdefault(tables.x.shape, []).append(number)
        outputs: dict[int, np.ndarray] = {}
        for numbers in by_shape.values():
            x = np.concatenate([prepared[number].x for number in numbers])
            y = np.concatenate([prepared[number].y for number in numbers])
            found = self._pass(x, y)
            outputs.update(zip(numbers, np.split(found, len(numbers)), strict=True))
        return [outputs[number] for number in range(len(prepared))]

    @torch.no_grad()
    def _pass(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the logits or the quantiles [tables, U, K or L] of tables of one shape."""
        module = self.estimator.model_
        settings = self.estimator.inference_config_
        inputs = [torch.from_numpy(part).float().to(self.estimator.device_) for part in (x, y)]
        if module.max_classes:
            found = module(*inputs, return_logits=True, inference_config=settings)
        else:
            found = module.predict_stats(
                *inputs, output_type="quantiles", alphas=LEVELS.tolist(), inference_config=settings
            )
        return found.float().cpu().numpy()


def _cumulative(quantiles: np.ndarray) -> np.ndarray:
    """Return the mass [U, borders] below each of `BORDERS`, from the quantiles [U, L]."""
    cumulative = np.empty((len(quantiles), len(BORDERS)))
    for masses, points in zip(cumulative, np.sort(quantiles), strict=True):
        masses[:] = np.interp(BORDERS, points, LEVELS, left=0, right=1)
        masses[0] = 0
        # Interpolation would hide a network's failure, and the engine refuses a NaN.
        masses[-1] = 1 if np.isfinite(points).all() else np.nan
    return cumulative
