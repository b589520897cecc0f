"""A packaged model while it runs: its rules, one for each thread, and torch's settings."""

import contextlib
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import torch

from tabmgp.data.dataset import Data
from tabmgp.engine import threads
from tabmgp.engine.adjustment import Adjustment
from tabmgp.errors import TabMGPError, TabMGPWarning
from tabmgp.models import devices
from tabmgp.models.pfn import attention
from tabmgp.models.workers import Workers

MAX_THREADS = 16  # beyond this Python's lock is the limit, so each worker gets several cores


@contextlib.contextmanager
def rules(
    build: Callable[[], Workers], adjustment: Adjustment, data: Data, device: str, is_slow: bool
) -> Iterator[Workers]:
    """Build the model's rules, and keep torch set up for them."""
    if len(np.unique(data.y)) < 2:
        raise TabMGPError(f"{data.target!r} is constant in this sample; raise setup.n")
    if notice := devices.idle_gpu(device):
        warnings.warn(notice, TabMGPWarning, stacklevel=1)
    before, cores = torch.get_num_threads(), threads.cores()
    try:
        torch.set_num_threads(1 if devices.choose(device)[0].type == "cpu" else cores)
        with attention.without_cudnn():
            with torch.random.fork_rng(devices=[]):  # building a module draws from it
                rules = build()
            # With two to a GPU, one prepares its next pass while the device runs the other's.
            each = {"cpu": min(cores, MAX_THREADS), "cuda": 2}.get(rules.places[0].type, 1)
            each = each if rules.reentrant else 1
            rules.most = 2 if is_slow else 50
            rules[:] = adjustment.wrapped(list(rules), data) * each
            torch.set_num_threads(max(1, cores // len(rules)))
            yield rules
    finally:
        torch.set_num_threads(before)
