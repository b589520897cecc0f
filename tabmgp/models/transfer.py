"""CUDA's streams, and copies to and from a device that do not hold the host up.

Each thread queues its work on a stream of its own, so that one thread's copy never waits for
another's network. On a CPU and on MPS there are no streams, and the copies are plain ones.

A thread ends each pass by waiting for its answer. So a tensor that threads share is not in use when
it is freed, and needs no `record_stream`.
"""

import contextlib
import threading
import weakref
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tabmgp.engine import memory

# The memory that torch caches belongs to a stream. So when a thread ends, its streams wait here
# for the next thread, and live as long as the process does.
_idle_streams: dict[torch.device, list[Any]] = defaultdict(list)
_this_thread = threading.local()


class _Streams(dict):
    """One thread's stream on each GPU."""

    def __missing__(self, device: torch.device) -> Any:
        idle = _idle_streams[device]
        try:
            stream = idle.pop()
        except IndexError:
            stream = torch.cuda.Stream(device)
        weakref.finalize(self, idle.append, stream)
        self[device] = stream
        return stream


@contextlib.contextmanager
def own_stream(device: torch.device, after: Any = None) -> Iterator[None]:
    """Queue the work within on this thread's stream, and behind a `mark` if one is given."""
    if device.type != "cuda":
        yield
        return
    if not hasattr(_this_thread, "streams"):
        _this_thread.streams = _Streams()
    stream = _this_thread.streams[device]
    if after is not None:
        stream.wait_event(after)
    try:
        with torch.cuda.stream(stream):
            yield
    except RuntimeError as error:
        if memory.is_exhausted(error):  # cuBLAS cannot use the memory that torch has cached
            torch.cuda.empty_cache()
        raise


@contextlib.contextmanager
def for_every_stream(device: torch.device) -> Iterator[None]:
    """Wait at the end for what is made within, such as weights, so that any thread may use it."""
    with own_stream(device):
        yield
        _wait(device)


def mark(device: torch.device) -> Any:
    """Return an event that ends when all that this thread has queued on the GPU is done."""
    if device.type != "cuda":
        return None
    return torch.cuda.current_stream(device).record_event()


def to_device(values: np.ndarray | Tensor, device: torch.device) -> Tensor:
    """Start copying `values` to the device. On a CPU the result shares their memory."""
    if isinstance(values, np.ndarray):
        values = torch.from_numpy(np.require(values, requirements=["C_CONTIGUOUS", "WRITEABLE"]))
    if device.type == "cuda" and values.is_cpu:
        # Only a copy from pinned memory never blocks. torch keeps that memory until the copy ends.
        return values.pin_memory().to(device, non_blocking=True)
    return values.to(device)


def to_host(tensor: Tensor) -> np.ndarray:
    """Wait for the tensor, and return it as an array."""
    copy = tensor.to("cpu", non_blocking=tensor.is_cuda)  # into pinned memory
    _wait(tensor.device)
    return copy.numpy()


def _wait(device: torch.device) -> None:
    """Sleep until this thread's stream is done. Waiting on the stream itself would hold a core."""
    if device.type == "cuda":
        done = torch.cuda.Event(blocking=True)
        done.record(torch.cuda.current_stream(device))
        done.synchronize()
