"""What goes wrong in ways that a user can mend. Each message names the cause and the cure."""

import difflib
import traceback
from collections.abc import Iterable

_LONGEST_QUOTE = 200  # characters
_MOST_LISTED = 40  # names


class TabMGPError(ValueError):
    """Bad input or a bad environment."""


class NotApplicable(TabMGPError):
    """A method is not defined for this data or functional. A sweep skips it with the reason."""


class StoreError(TabMGPError):
    """Results cannot be written or read, so there is no point in going on."""


class TabMGPWarning(UserWarning):
    """A notice about the data or the model."""


def unknown(kind: str, name: str, known: Iterable[str]) -> TabMGPError:
    """Return the error for a name that is not among the known ones. It suggests the nearest."""
    names = list(known)
    by_folded = {other.casefold(): other for other in names}
    # A key that is typed without its group, as `draws`, means `rollout.draws`.
    nearest = [other for other in by_folded if other.endswith(f".{name.casefold()}")]
    if not nearest:
        nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return TabMGPError(f"there is no {kind} {name!r}; did you mean {by_folded[nearest[0]]!r}?")
    listed = ", ".join(names[:_MOST_LISTED])
    if len(names) > _MOST_LISTED:
        listed += ", ..."
    return TabMGPError(f"there is no {kind} {name!r}; choose from {listed}")


def one_line(error: BaseException) -> str:
    """Return an error's message as one line. Another library's is cut short enough to quote."""
    if isinstance(error, SystemExit):
        argument = "" if error.code is None else repr(error.code)
        return f"the code called sys.exit({argument[:_LONGEST_QUOTE]})"
    try:
        lines = str(error).strip().splitlines()
    except Exception:  # a user's exception class may have a faulty __str__
        lines = []
    if not lines:
        return type(error).__name__
    if isinstance(error, TabMGPError):
        return " ".join(lines)
    return f"{type(error).__name__}: {lines[0][:_LONGEST_QUOTE]}"


def is_stop_request(error: BaseException) -> bool:
    """Return whether the error asks the process to stop, and so is no failure of its work.

    Ctrl-C and SIGTERM arrive as KeyboardInterrupt. At Slurm's time limit, submitit's signal handler
    raises from inside whatever code is running: SystemExit if it has requeued the job, and
    otherwise an error of its own. Any other SystemExit is code that gave up on its work.
    """
    if isinstance(error, KeyboardInterrupt):
        return True
    # Code that quotes another's error, with `raise ... from error`, may have caught the handler's.
    for raised in (error, error.__cause__ or error):
        for frame, _ in traceback.walk_tb(raised.__traceback__):
            is_submitits = frame.f_globals.get("__name__", "").startswith("submitit.")
            if is_submitits and frame.f_code.co_qualname.startswith("SignalHandler."):
                return True
    return False
