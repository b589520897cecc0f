"""Keeping Python's garbage collector from walking through the libraries again and again."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def paused() -> Iterator[None]:
    """For imports, which make many objects and no garbage. It saves a quarter of their time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # this makes them old without a walk
            gc.freeze()
            gc.unfreeze()
        if was_on:
            gc.enable()


@contextlib.contextmanager
def older_objects_frozen() -> Iterator[None]:
    """For work that sets off full collections."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
