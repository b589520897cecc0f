"""Going on with half as much at a time when memory runs out."""

from collections.abc import Callable
from typing import TypeVar

from tabmgp.errors import TabMGPError

Result = TypeVar("Result")

# What torch says on a GPU and on a CPU, and what cuBLAS says on a full card.
_PHRASES = ("out of memory", "can't allocate memory", "cublas_status_alloc_failed")


class DoesNotFit(TabMGPError):
    """Even one context at a time is too much for the memory."""


def is_exhausted(error: BaseException) -> bool:
    """Return whether that error means that memory ran out, on any device."""
    if isinstance(error, MemoryError | DoesNotFit):
        return True
    if type(error).__name__ == "OutOfMemoryError":  # torch's, which is not imported here
        return True
    message = str(error).lower()
    return isinstance(error, RuntimeError) and any(phrase in message for phrase in _PHRASES)


class Budget:
    """How much work is done at once. It is halved whenever memory runs out, and stays so."""

    def __init__(self, most: int) -> None:
        self.most = most

    def in_parts(self, work: Callable[[slice], Result], count: int, cost: int = 1) -> list[Result]:
        """Return the results of `work` on consecutive parts of `count` contexts of that cost.

        A part that runs out of memory is done again in halves, so `work` must be repeatable.
        """
        results = []
        start = 0
        while start < count:
            size = min(max(1, self.most // cost), count - start)
            try:
                results.append(work(slice(start, start + size)))
            except Exception as error:
                if not is_exhausted(error):
                    raise
                if size == 1:
                    raise DoesNotFit(
                        "one context does not fit in the memory of its device; lower "
                        "rollout.steps, use fewer rows, or choose another device"
                    ) from error
                self.most = size // 2 * cost
            else:
                start += size
        return results
