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
    """Write so that readers see the old file or the whole new one, even over a network."""
    if isinstance(content, str):
        content = content.encode()
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            file.write(content)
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
    """Return the folder where downloads are kept."""
    named = os.environ.get("TABMGP_CACHE_DIR")
    if named:
        return Path(named).expanduser()
    return platformdirs.user_cache_path("tabmgp")


def offline() -> bool:
    """Return whether the environment forbids the network."""
    switches = (os.environ.get(name, "") for name in ("TABMGP_OFFLINE", "HF_HUB_OFFLINE"))
    return any(value.lower() in ("1", "true", "yes", "on") for value in switches)


def time_limit() -> float:
    """Return the seconds that one download may take."""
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
