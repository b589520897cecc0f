"""How every command starts and ends: one line for an error, and an honest exit status."""

import atexit
import contextlib
import gc
import io
import os
import signal
import sys
import types
import warnings
from collections.abc import Callable, Iterator
from importlib import resources
from typing import Any

from tabmgp.errors import TabMGPError, TabMGPWarning, one_line

INCOMPLETE, BAD_INPUT = 1, 2


def execute(command: Callable[[list[str]], int], usage: str, arguments: list[str] | None) -> int:
    """The command's exit status. Without `arguments`, it gets those of this process."""
    is_the_process = arguments is None
    if arguments is None:
        arguments = sys.argv[1:]
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every terminal has θ
        sys.stdout.reconfigure(errors="backslashreplace")
    if {"-h", "--help"} & set(arguments):
        print(usage)
        return 0
    if is_the_process:
        atexit.register(_skip_last_collections)
    os.environ.setdefault("JAX_PLATFORMS", "cpu")  # a GPU's memory is torch's
    os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "4096")  # a kernel for each size

    def stop(number: int, frame: object) -> None:
        raise KeyboardInterrupt(number)

    before = signal.signal(signal.SIGTERM, stop)
    try:
        return command(arguments)
    except TabMGPError as error:
        print(f"error: {one_line(error)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt as interruption:
        said = "Stopped. Finished work is stored; the same command goes on from there."
        print(said, file=sys.stderr)
        return 128 + (interruption.args[0] if interruption.args else signal.SIGINT)
    finally:
        signal.signal(signal.SIGTERM, before)


def _skip_last_collections() -> None:
    """They only prolong the exit, unless a user's own code may have left a file open."""
    from tabmgp.fingerprint import is_library

    # Not by getattr, on which a lazy module would import more.
    modules = (m for m in list(sys.modules.values()) if type(m) is types.ModuleType)
    sources = (str(vars(module).get("__file__")) for module in modules)
    if all(is_library(source) for source in sources if source.endswith(".py")):
        gc.freeze()


@contextlib.contextmanager
def warnings_to(say: Callable[[list[str]], None]) -> Iterator[None]:
    """Our warnings become lines that begin with WARNING. Those of libraries are shown as usual."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any) -> None:
            if issubclass(category, TabMGPWarning):
                say([f"WARNING: {message}"])
            else:
                usual(message, category, *place)

        warnings.showwarning = show  # type: ignore[assignment]
        warnings.simplefilter("default", TabMGPWarning)
        yield


def choices(group: str) -> list[str]:
    """The packaged files of a group, found without Hydra."""
    names = (path.name for path in (resources.files("tabmgp.conf") / group).iterdir())
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))
