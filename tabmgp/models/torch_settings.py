"""The settings of torch that a model needs while it runs, and that hold for the whole process.

Two posteriors may run at once, in two threads. So the first to begin saves the caller's settings,
and the last to end puts them back.
"""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

# cuDNN's attention is left out: it plans anew for each shape, and every pass has a new one.
ATTENTION = [SDPBackend.FLASH_ATTENTION, SDPBackend.EFFICIENT_ATTENTION, SDPBackend.MATH]

_lock = threading.Lock()
_holders = 0
_undo = contextlib.ExitStack()


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Keep cuDNN's attention and TF32 off within. The number of threads is put back after it."""
    global _holders
    with _lock:
        if not _holders:
            _undo.callback(torch.set_num_threads, torch.get_num_threads())
            _undo.enter_context(sdpa_kernel(ATTENTION))
            _undo.enter_context(_true_float32())
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _undo.close()


@contextlib.contextmanager
def _true_float32() -> Iterator[None]:
    """Make a product in float32 use all its bits, whatever the caller or the environment chose."""
    # From 2.9, torch has a setting for each backend beside the general one.
    backends: list[Any] = [
        torch.backends.cuda.matmul,
        getattr(torch.backends.mkldnn, "matmul", None),
    ]
    own_settings = [
        (backend, backend.fp32_precision)
        for backend in backends
        if hasattr(backend, "fp32_precision")
    ]
    try:
        general = torch.get_float32_matmul_precision()
    except RuntimeError:  # it refuses to answer a caller who has used only the newer settings
        general = "highest"

    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(general)
        for backend, setting in own_settings:
            backend.fp32_precision = setting
