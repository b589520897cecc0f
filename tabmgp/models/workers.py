"""A model's rule on each device, once that device and its precision have been checked."""

import time
import warnings
from collections.abc import Callable, Iterable

import numpy as np
import torch

from tabmgp.data.dataset import Data
from tabmgp.engine.memory import Budget
from tabmgp.engine.rule import Context, Rule, members
from tabmgp.engine.threads import Rules
from tabmgp.engine.urn import urn
from tabmgp.errors import TabMGPError, TabMGPWarning, one_line
from tabmgp.models import devices
from tabmgp.models.checkpoints import Checkpoint

# Limits on the mean total variation from the predictive on the CPU.
WRONG = 0.005  # of an accelerator: float32 leaves about 1e-5
WRONG_ESTIMATOR = 0.1  # tabpfn's column embeddings and fingerprints may differ between devices

PROBED_ROWS = 32
PROBE_NOISE = 0.5  # in sds of y, so that a made-up rollout does not repeat its y
TIMED_CELLS = 30_000  # the most in a pass that is only timed
LEAST_TIMED_ROWS = 60
ROWS_FOR_A_SLOPE = 400  # with no more, two passes differ in their time for a row only by noise
STRIDE = 7  # a pass that is timed takes every seventh row first, so as to span a sorted table

_checked: set[tuple[str, torch.device]] = set()  # each checkpoint's hash, where it has been right


class Workers(Rules):
    """Rules that may run side by side, a thread each, with where and how they really compute."""

    def __init__(
        self, rules: Iterable[Rule], places: list[torch.device], dtype: torch.dtype, reentrant: bool
    ):
        super().__init__(rules)
        self.places = places
        self.reentrant = reentrant  # an estimator is not, since it holds its context
        self.device = ", ".join(dict.fromkeys(map(devices.name_of, places)))
        self.precision = str(dtype).removeprefix("torch.")


def probe(rule: Rule, data: Data, asked: Iterable[int] = (0,), steps: int = 0) -> np.ndarray:
    """Return those members' probabilities [members, rows, bins or classes] at the first rows.

    The context is the observed rows, and `steps` more of the kind that a rollout would add.
    """
    member = np.array(list(asked))
    rows, y = _grown(data, steps)

    def answer(batch: slice) -> np.ndarray:
        copies = (len(member[batch]), 1)
        context = Context(data, np.tile(rows, copies), np.tile(y, copies), member[batch])
        predictive = rule(context, context.rows[:, : min(PROBED_ROWS, data.n_observed)])
        return np.asarray(getattr(predictive, "probabilities", predictive))

    return np.concatenate(Budget(len(member)).in_parts(answer, len(member)))


def _grown(data: Data, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the y [n + steps] of a made-up rollout, the same one every time."""
    rng = np.random.default_rng(0)
    copied = urn(data.n_observed, rng.random((1, steps)))[0]
    y = data.y[copied]
    if not data.classes:
        y = y + PROBE_NOISE * data.y.std() * rng.normal(size=steps)
    return np.r_[np.arange(data.n_observed), copied], np.r_[data.y, y]


def to_time(data: Data) -> Data:
    """Return few enough rows to be timed at once, with more than one value of y."""
    size = max(LEAST_TIMED_ROWS, min(data.n // 4, TIMED_CELLS // len(data.features)))
    rows = np.resize(np.argsort(np.arange(data.n) % STRIDE), size)
    rows[0] = data.y.argmin()
    rows[1] = data.y.argmax()
    return data.take(rows)


def seconds_a_row(rules: Rules, data: Data) -> Callable[[int], float]:
    """Return the seconds that a row of a pass takes, as a function of the context's rows.

    That is a straight line through the times of two passes on `data`, which is from `to_time`.
    """

    def timed(size: int) -> float:
        rows = np.arange(size)[None]
        started = time.perf_counter()
        rules[0](Context(data, rows, data.y[rows], np.zeros(1, int)), rows)
        # Each row passes twice, in the context and as a query, and the rules work side by side.
        return (time.perf_counter() - started) / (2 * size) / len(rules)

    large = data.n
    small = large // 4
    timed(small)  # the first pass also loads kernels
    at_small = timed(small)
    at_large = timed(large)
    slope = 0.0
    if large > ROWS_FOR_A_SLOPE:
        slope = max(at_large - at_small, 0) / (large - small)
    return lambda rows: at_large + slope * (rows - large)


def alone(
    rule: Callable[[torch.device], Rule], checkpoint: Checkpoint, data: Data, device: str
) -> Workers:
    """Return the one worker of a library's own estimator, which takes one device and one thread."""
    place = trusted(rule, checkpoint, data, device, WRONG_ESTIMATOR, most=1)[0]
    return Workers([rule(place)], [place], torch.float32, reentrant=False)


def trusted(
    rule: Callable[[torch.device], Rule],
    checkpoint: Checkpoint,
    data: Data,
    device: str,
    limit: float = WRONG,
    most: int | None = None,
) -> list[torch.device]:
    """Return up to `most` devices on which the rule gives the CPU's predictive, within `limit`.

    `auto` leaves out a device that fails, with a warning. One that was named is an error.
    """
    while True:
        places = devices.choose(device)[:most]
        failure = _first_failure(rule, checkpoint, places, data, limit)
        if failure is None:
            return places
        place, fault = failure
        cause = None
        if place.type == "cuda":
            cause = devices.wrong_build()
        if device != "auto":
            cure = cause or "update torch or its driver, or use device=cpu"
            raise TabMGPError(f"{place} {fault}; {cure}")

        devices.faulty.add(place)
        instead = ", ".join(map(str, devices.choose(device)[:most]))
        notice = f"{place} {fault}, so the model runs on {instead}."
        if cause:
            notice += f" {cause}"
        warnings.warn(notice, TabMGPWarning, stacklevel=1)


def _first_failure(
    rule: Callable[[torch.device], Rule],
    checkpoint: Checkpoint,
    places: list[torch.device],
    data: Data,
    limit: float,
) -> tuple[torch.device, str] | None:
    """Return the first device that fails its check, and its fault. A pass is remembered."""
    for place in places:
        if place == devices.CPU or (checkpoint.sha256, place) in _checked:
            continue
        fault = _fault(rule, place, data, limit)
        if fault:
            return place, fault
        _checked.add((checkpoint.sha256, place))
    return None


def _fault(
    rule: Callable[[torch.device], Rule], place: torch.device, data: Data, limit: float
) -> str | None:
    """Return the words for what is wrong with the rule on that device, if anything is.

    It runs all members at once, since kernels have failed on batches alone. The CPU does the last.
    """
    cpu_rule = rule(devices.CPU)
    count = members(cpu_rule)
    on_cpu = probe(cpu_rule, data, [count - 1])
    try:
        on_device = probe(rule(place), data, range(count))[-1:]
    except RuntimeError as error:
        return f"cannot run the model ({one_line(error)})"
    gap = distance(on_device, on_cpu)
    if gap < limit:  # which NaN is not
        return None
    return f"does not give the CPU's predictive (they are {gap:.2g} apart)"


def distance(one: np.ndarray, other: np.ndarray) -> float:
    """Return the mean total variation between two probes [members, rows, bins or classes]."""
    return float(np.abs(one - other).sum(2).mean() / 2)
