"""The precision in which a network's blocks compute.

`auto` takes half precision where the hardware is quicker in it and a probe shows that the
predictive hardly moves. On a GPU that holds for either rollout, as in the paper, which computed in
float16. On a CPU an exact rollout stays in float32.

Shapes: M members, m queries, K bins or classes.
"""

import functools
import warnings
from collections.abc import Callable

import numpy as np
import torch

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Rule, members
from tabmgp.errors import TabMGPError, TabMGPWarning, one_line
from tabmgp.models import devices, workers
from tabmgp.models.checkpoints import Checkpoint

MOVED = 0.02  # the most mean total variation by which half precision may move a member's predictive

RuleOn = Callable[[torch.device, torch.dtype], Rule]

# What a probe has chosen. All repetitions of a setup share it, and so run in one precision.
_chosen: dict[tuple, torch.dtype] = {}


def choose(
    rule_on: RuleOn, checkpoint: Checkpoint, data: Data, places: list[torch.device]
) -> torch.dtype:
    """Return the precision that the checkpoint runs in, on all of those devices."""
    if checkpoint.precision == "float32":
        return torch.float32
    is_quick = checkpoint.precision == "auto" and places[0].type == "cpu"
    if is_quick and not checkpoint.copies_of:
        return _quick_choice(rule_on, checkpoint, data, places[0])

    size = checkpoint.copies_of or data.n_observed  # copies may differ in their rows
    setup = (checkpoint, tuple(places), size, tuple(data.features), data.target)
    if setup not in _chosen:
        probe = _Probe(rule_on, data, places[0], checkpoint.steps)
        if is_quick:
            _chosen[setup] = _quick_choice(rule_on, checkpoint, data, places[0])
        elif checkpoint.precision == "auto":
            _chosen[setup] = _first_that_passes(probe, places)
        else:
            _chosen[setup] = _as_asked(probe, checkpoint.precision)
    return _chosen[setup]


class _Probe:
    """Every member's predictive at a rollout's full length, where rounding does the most harm."""

    def __init__(self, rule_on: RuleOn, data: Data, place: torch.device, steps: int) -> None:
        self.place = place
        self._rule_on = rule_on
        self._data = data
        self._steps = steps

    def gap(self, dtype: torch.dtype) -> float:
        """Return the farthest that this precision moves a member's predictive from float32's."""
        total_variation = np.abs(self._answers(dtype) - self._in_float32).sum(2) / 2  # [M, m]
        return float(total_variation.mean(1).max())

    @functools.cached_property
    def _in_float32(self) -> np.ndarray:
        return self._answers(torch.float32)

    def _answers(self, dtype: torch.dtype) -> np.ndarray:
        rule = self._rule_on(self.place, dtype)
        return workers.probe(rule, self._data, range(members(rule)), self._steps)


def _first_that_passes(probe: _Probe, places: list[torch.device]) -> torch.dtype:
    """Try float16, which has more digits, and then bfloat16, which does not overflow."""
    candidates = {torch.float16: devices.has_float16, torch.bfloat16: devices.has_bfloat16}
    for dtype, is_native in candidates.items():
        if all(map(is_native, places)) and probe.gap(dtype) < MOVED:
            return dtype
    return torch.float32


def _as_asked(probe: _Probe, name: str) -> torch.dtype:
    """Return that precision. Raise if the network fails in it, and warn if it only moves."""
    dtype = getattr(torch, name)
    cure = "set model.precision to auto or float32"
    try:
        gap = probe.gap(dtype)
    except (RuntimeError, TypeError) as error:
        message = f"{probe.place} cannot compute in {name} ({one_line(error)}); {cure}"
        raise TabMGPError(message) from error
    if not np.isfinite(gap):
        raise TabMGPError(f"this network's predictive is not finite in {name}; {cure}")
    if gap >= MOVED:
        notice = (
            f"In {name} the model's predictive is {gap:.2g} from that in float32, in total "
            f"variation, where `auto` allows {MOVED}. To avoid this, {cure}."
        )
        warnings.warn(notice, TabMGPWarning, stacklevel=1)
    return dtype


def _quick_choice(
    rule_on: RuleOn, checkpoint: Checkpoint, data: Data, cpu: torch.device
) -> torch.dtype:
    """Probe one member on the observed rows. On a CPU, the full probe would undo the gain."""
    if checkpoint.exact or not devices.has_bfloat16(cpu):
        return torch.float32
    full = workers.probe(rule_on(cpu, torch.float32), data)
    half = workers.probe(rule_on(cpu, torch.bfloat16), data)
    if workers.distance(full, half) < MOVED:
        return torch.bfloat16
    return torch.float32
