"""Rules over tabpfn's public estimators, which run their whole ensemble on each context.

`BatchedRule` serves the checkpoints that are beyond our own forward pass, such as v3 and v3.5.
`EstimatorRule` is the plain loop that tests and benchmarks compare with.

Shapes: B contexts, U distinct queries, K classes or bins.
"""

import contextlib
from typing import Any

import numpy as np
import torch

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context, Rule
from tabmgp.errors import TabMGPError, one_line
from tabmgp.models import workers
from tabmgp.models.bars import Bars
from tabmgp.models.calls import Calls
from tabmgp.models.checkpoints import Checkpoint
from tabmgp.models.pfn.precision import MOVED
from tabmgp.models.queries import distinct
from tabmgp.models.turns import IN_LIBRARY

HALF_PRECISIONS = {"float16": torch.float16, "bfloat16": torch.bfloat16}


class EstimatorRule:
    """A predictive rule that calls `fit` and `predict` on one context after another."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def __call__(self, context: Context, queries: np.ndarray) -> Bars | np.ndarray:
        asked, places = distinct(queries, context.data.n)
        with IN_LIBRARY:
            chances = self._chances(context, asked)
        if context.data.classes:
            return np.take_along_axis(chances, places[..., None], 1)
        borders = self._bins().borders.cpu().double().numpy()
        mean = context.y.mean(1, keepdims=True)
        sd = context.y.std(1, keepdims=True)
        return Bars(chances, borders, mean + np.zeros(asked.shape), sd).at(places)

    def _bins(self) -> Any:
        """Return the regressor's bins, which lie on the scale of the standardised response."""
        return self.estimator.znorm_space_bardist_

    def _chances(self, context: Context, asked: np.ndarray) -> np.ndarray:
        """Return the probabilities [B, U, K] at the rows `asked` [B, U]."""
        data = context.data
        chances = []
        for rows, y, wanted in zip(context.rows, context.y, asked, strict=True):
            self.estimator.fit(data.x[rows], y)
            if data.classes:
                found = self.estimator.predict_proba(data.x[wanted])
                chances.append(_among_all_classes(found, y, data))
            else:
                chances.append(_of_bins(self.estimator.predict(data.x[wanted], output_type="full")))
        return np.stack(chances)


class BatchedRule(EstimatorRule):
    """The same rule through tabpfn's batched calls, where many contexts share a forward pass."""

    def __init__(self, estimator: Any) -> None:
        super().__init__(estimator)
        self.calls = Calls(torch.device(estimator.device))

    def _bins(self) -> Any:
        return self.estimator.model_path.norm_criterion  # the estimator itself is never fitted

    def _chances(self, context: Context, asked: np.ndarray) -> np.ndarray:
        data = context.data

        def call(chosen: list[int]) -> list[np.ndarray]:
            x = list(data.x[context.rows[chosen]])
            y = list(context.y[chosen])
            queries = list(data.x[asked[chosen]])
            if data.classes:
                found = self.estimator.predict_proba_batched(x, y, queries)
                return [_among_all_classes(chances, y[0], data) for chances in found]
            # It works out every quantile that is named, and nine if none is.
            found = self.estimator.predict_batched(x, y, queries, output_type="full", quantiles=[])
            return [_of_bins(prediction) for prediction in found]

        # tabpfn cannot batch a checkpoint that asks it to downsample the largest class.
        with contextlib.suppress(NotImplementedError):
            return self.calls.answers(call, context, asked.shape[1])
        return super()._chances(context, asked)


def _among_all_classes(chances: np.ndarray, y: np.ndarray, data: Data) -> np.ndarray:
    """Return [U, K], from the probabilities of just those classes that occur in y."""
    complete = np.zeros((len(chances), data.class_count))
    complete[:, np.unique(y)] = chances
    return complete


def _of_bins(prediction: dict[str, Any]) -> np.ndarray:
    """Return the probabilities [U, K] in a regressor's full prediction."""
    return prediction["logits"].softmax(1).cpu().numpy()


def build(checkpoint: Checkpoint, data: Data, device: str) -> workers.Workers:
    """Return the checkpoint's rule on one device. It runs in float32 unless half is asked for."""
    from tabmgp.models.pfn import library

    def rule(place: torch.device, dtype: torch.dtype = torch.float32) -> Rule:
        kind = checkpoint.fingerprint
        estimator = library.estimator(
            checkpoint, data, checkpoint.members, checkpoint.temperature, str(place), kind
        )
        if dtype != torch.float32:
            library.compute_in(dtype, estimator)
        return library.fingerprints(kind)(BatchedRule(estimator))

    in_float32 = workers.alone(rule, checkpoint, data, device)
    if checkpoint.precision not in HALF_PRECISIONS:
        return in_float32
    dtype = HALF_PRECISIONS[checkpoint.precision]
    (place,) = in_float32.places
    in_half = rule(place, dtype)
    fault = _fault_of_half(in_half, in_float32[0], data, checkpoint.steps)
    if fault:
        raise TabMGPError(
            f"in {checkpoint.precision} on {place}, {checkpoint.path.name} {fault}; leave out "
            "model.precision"
        )
    return workers.Workers([in_half], [place], dtype, reentrant=False)


def _fault_of_half(in_half: Rule, in_float32: Rule, data: Data, steps: int) -> str | None:
    """Return how half precision fails on a context as long as a finished rollout, if it does.

    Finite answers prove nothing: v3 and v3.5 turn a NaN into zeros, and so a uniform predictive.
    """
    wanted = workers.probe(in_float32, data, steps=steps)
    try:
        found = workers.probe(in_half, data, steps=steps)
    except RuntimeError as error:
        return f"cannot run ({one_line(error)})"
    gap = workers.distance(found, wanted)
    if gap < MOVED:
        return None
    return f"does not give its predictive in float32 (they are {gap:.2g} apart)"
