"""A packaged model while it runs: its rules, one for each thread, and torch's settings."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import torch

from tabmgp.data.dataset import Data
from tabmgp.engine import threads
from tabmgp.engine.adjustment import Adjustment
from tabmgp.errors import TabMGPError, TabMGPWarning
from tabmgp.models import devices, torch_settings
from tabmgp.models.workers import Workers

MOST_CPU_THREADS = 16  # beyond this Python's lock is the limit, so each thread gets several cores
THREADS_A_GPU = 2  # one prepares its next pass while the device runs the other's
BATCH = 50  # rollouts that a thread advances together
SLOW_BATCH = 2  # for a full-size network on a CPU, so that an interruption loses little

# Two posteriors may start at once. Building draws from torch's global generator, and checks each
# device and precision once, so they take turns.
_building = threading.Lock()


@contextlib.contextmanager
def rules(
    build: Callable[[], Workers], adjustment: Adjustment, data: Data, device: str, is_slow: bool
) -> Iterator[Workers]:
    """Build the model's rules, and keep torch set up for them."""
    if len(np.unique(data.y)) < 2:
        raise TabMGPError(f"{data.target!r} is constant in this sample; raise setup.n")
    notice = devices.idle_gpu(device)
    if notice:
        warnings.warn(notice, TabMGPWarning, stacklevel=1)

    cores = threads.cores()
    with torch_settings.held():
        # On a CPU, one thread makes the first pass round as each worker's passes will.
        is_on_cpu = devices.choose(device)[0].type == "cpu"
        torch.set_num_threads(1 if is_on_cpu else cores)
        with _building, torch.random.fork_rng(devices=[]):
            workers = build()
        workers.most = SLOW_BATCH if is_slow else BATCH
        workers[:] = adjustment.wrapped(list(workers), data) * _threads_a_device(workers, cores)
        torch.set_num_threads(max(1, cores // len(workers)))
        yield workers


def _threads_a_device(workers: Workers, cores: int) -> int:
    kind = workers.places[0].type
    if not workers.reentrant or kind == "mps":
        return 1
    if kind == "cuda":
        return THREADS_A_GPU
    return min(cores, MOST_CPU_THREADS)
