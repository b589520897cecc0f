"""Telling a failure that the same command would meet again from one that may pass.

Every sample and every rollout follows from the seed. So an error recurs, unless it came from the
machine and not from the computation.
"""

import contextlib

from tabmgp.engine import memory
from tabmgp.errors import TabMGPError, one_line


class CodeChanged(TabMGPError):
    """A user's code is not what it was when the sweep was planned. A new run plans afresh."""


_MAY_PASS = OSError, ImportError, CodeChanged  # an OSError is of a disk, a network or a clock
_GPU_WORDS = "cuda", "cublas", "cudnn", "gpu"  # a card's faults have no type of their own


def recurs(error: BaseException) -> bool:
    """Return whether the same work would fail in the same way, on any machine."""
    if error.__cause__ is not None and _may_pass(error.__cause__):  # which the error quotes
        return False
    return not _may_pass(error)


def _may_pass(error: BaseException) -> bool:
    if isinstance(error, _MAY_PASS):
        return True
    with contextlib.suppress(Exception):  # a user's exception class may have a faulty __str__
        if memory.is_exhausted(error):
            return True
    message = one_line(error).lower()
    return any(word in message for word in _GPU_WORDS)
