"""Atomic writes and the download cache."""

import contextlib
import os
import uuid
from collections.abc import Callable
from pathlib import Path

import filelock
import platformdirs

from tabmgp.errors import StoreError, TabMGPError


def write_atomically(path: Path, content: bytes | str) -> None:
    """Readers see the old file or the whole new one, on a network file system too."""
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise StoreError(
            f"cannot write {path}: {error.strerror}; free some space or choose a writable folder, "
            "then run the same command again"
        ) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def cache_folder() -> Path:
    """Where downloads are kept."""
    named = os.environ.get("TABMGP_CACHE_DIR")
    return Path(named).expanduser() if named else platformdirs.user_cache_path("tabmgp")


def offline() -> bool:
    """Whether the environment forbids the network."""
    switches = (os.environ.get(name, "") for name in ("TABMGP_OFFLINE", "HF_HUB_OFFLINE"))
    return any(value.lower() in ("1", "true", "yes", "on") for value in switches)


def time_limit() -> float:
    """Seconds that one download may take."""
    text = os.environ.get("TABMGP_DOWNLOAD_SECONDS", "300")
    try:
        return float(text)
    except ValueError:
        raise TabMGPError(f"TABMGP_DOWNLOAD_SECONDS is {text!r}; set it to a number") from None


def cached(path: Path, make: Callable[[], bytes]) -> Path:
    """Make the file unless it is there. Of several processes one makes it and the others wait."""
    if path.exists():
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(f"{path}.lock", timeout=time_limit()):
            if not path.exists():
                write_atomically(path, make())
    except filelock.Timeout:
        raise TabMGPError(
            f"another process has been fetching {path.name} for {time_limit():g} s; "
            "stop it, or try again when it is done"
        ) from None
    except OSError as error:
        raise TabMGPError(
            f"cannot use the cache {path.parent}: {error.strerror}; "
            "set TABMGP_CACHE_DIR to a writable folder"
        ) from error
    return path
