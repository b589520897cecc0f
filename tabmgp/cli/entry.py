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
from tabmgp.notices import Kind, Notice
from tabmgp.report import console

INCOMPLETE = 1
BAD_INPUT = 2
_KILLED_BY = 128  # plus a signal's number, as shells report it


class Answered(Exception):
    """A flag such as --version has printed its answer, and nothing is left to do."""


def execute(command: Callable[[list[str]], int], usage: str, arguments: list[str] | None) -> int:
    """Run the command and return its exit status. By default it gets this process's arguments."""
    is_the_process = arguments is None
    if arguments is None:
        arguments = sys.argv[1:]
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every terminal has θ
        sys.stdout.reconfigure(errors="backslashreplace")
    with console.forgiving_streams():
        if {"-h", "--help"} & set(arguments):
            print(usage)
            return status_of_printing()
        if is_the_process:
            atexit.register(_skip_last_collections)
        os.environ.setdefault("JAX_PLATFORMS", "cpu")  # a GPU's memory is torch's
        os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "4096")  # a kernel for each size
        return _status_of(command, arguments)


def status_of_printing() -> int:
    """Return the exit status of a command whose whole result is what it has printed."""
    error = console.lost_output()
    if error is None:
        return 0
    console.tell(f"error: cannot write the output: {error.strerror}; send it elsewhere")
    return INCOMPLETE


def _status_of(command: Callable[[list[str]], int], arguments: list[str]) -> int:
    """Run the command, and turn each way in which it can end into an exit status."""

    def stop(number: int, frame: object) -> None:
        raise KeyboardInterrupt(number)

    earlier_handler = signal.signal(signal.SIGTERM, stop)
    try:
        return command(arguments)
    except Answered:
        return status_of_printing()
    except TabMGPError as error:
        console.tell(f"error: {one_line(error)}")
        return BAD_INPUT
    except SystemExit as error:  # its status would pass for ours, and may well be 0
        from tabmgp import plugins

        console.tell(
            f"error: {plugins.describe(error)}; remove that call, or put a script's own work "
            'under `if __name__ == "__main__":`'
        )
        return BAD_INPUT
    except KeyboardInterrupt as interruption:
        console.tell("Stopped. Finished work is stored; the same command goes on from there.")
        if interruption.args == (signal.SIGTERM,):
            return _KILLED_BY + signal.SIGTERM
        return _KILLED_BY + signal.SIGINT
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


def _skip_last_collections() -> None:
    """Spare the exit its garbage collections, unless a user's code may have left a file open."""
    from tabmgp.fingerprint import is_library

    for module in list(sys.modules.values()):
        if type(module) is not types.ModuleType:
            continue
        source = str(vars(module).get("__file__"))  # on getattr, a lazy module would import more
        if source.endswith(".py") and not is_library(source):
            return
    gc.freeze()


@contextlib.contextmanager
def warnings_to(say: Callable[[list[str]], None]) -> Iterator[None]:
    """Turn our warnings into urgent notices. Those of libraries are shown as usual."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any) -> None:
            if issubclass(category, TabMGPWarning):
                say([Notice(Kind.WARNING, str(message))])
            else:
                usual(message, category, *place)

        warnings.showwarning = show  # type: ignore[assignment]
        warnings.simplefilter("default", TabMGPWarning)
        yield


def choices(group: str) -> list[str]:
    """Return the names of a group's packaged files, found without Hydra."""
    names = (path.name for path in (resources.files("tabmgp.conf") / group).iterdir())
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))
