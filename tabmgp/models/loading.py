"""Reading a checkpoint: the bytes that are loaded are the bytes that were hashed.

A result's address holds the hash that the file had when the run was planned. The file may be
overwritten since, for example by a training job. So no library is handed a path: the file is read
here once, its hash is compared, and the network is built from those bytes.
"""

import functools
import hashlib
import io
import json
from pathlib import Path
from typing import Any

from tabmgp.errors import TabMGPError, one_line
from tabmgp.models import checkpoints, download
from tabmgp.models.checkpoints import Checkpoint

# How each format that tabpfn loads begins.
ZIP_START = b"PK"
PICKLE_START = b"\x80"  # torch's older format
SAFETENSORS_PREAMBLE = 8  # bytes, which give the length of the JSON header that follows

# `DataParallel` and `DistributedDataParallel` put the first before each weight's name, and
# `torch.compile` puts the second.
WRAPPERS = ("module", "_orig_mod")

KEPT = 16  # checkpoints in memory. A sweep comes back to each of its own in every repetition


def identified(source: Checkpoint | Path) -> Checkpoint:
    """Return that checkpoint, or the one that is now at that path."""
    if isinstance(source, Checkpoint):
        return source
    return Checkpoint(source, checkpoints.sha256(source))


def contents(checkpoint: Checkpoint) -> dict[str, Any]:
    """Return the checkpoint's `state_dict`, `config` and other entries. Do not change them."""
    return _contents(checkpoint.path, checkpoint.sha256)


@functools.lru_cache(maxsize=16)
def check_whole(path: Path, sha256: str) -> None:
    """Raise unless the file looks whole, without importing torch. The hash is for the cache."""
    _check_format(path, _read(path))


def unloadable(path: Path, library: str, error: Exception) -> TabMGPError:
    """Return the error for a file from which that library cannot build a network."""
    cause = one_line(error)
    if isinstance(error, RuntimeError):  # torch names the weights at fault on its later lines
        cause = " ".join(str(error).split())[:200]
    return _refusal(
        path,
        f"is damaged or not one that {library} loads ({cause})",
        "save just the network's `state_dict` and `config`, as `tabpfn.model_loading."
        "save_tabpfn_model` does",
    )


def wrong_task(path: Path, found: str, needed: str) -> TabMGPError:
    """Return the error for a classifier in the place of a regressor, or the reverse."""
    fault = f"is a {found}, but this needs a {needed}"
    return _refusal(path, fault, "name one, or a folder that holds both")


def _refusal(path: Path, fault: str, own_cure: str) -> TabMGPError:
    """Return an error whose cure never deletes the file, which may be someone's only copy."""
    cure = own_cure
    model = download.model_cached_at(path)
    if model:
        cure = f"move it elsewhere, and run `tabmgp-fetch {model}` where there is a network"
    return TabMGPError(f"the checkpoint {path} {fault}; {cure}")


@functools.lru_cache(maxsize=KEPT)
def _contents(path: Path, sha256: str) -> dict[str, Any]:
    content = _read(path)
    if hashlib.sha256(content).hexdigest() != sha256:
        raise checkpoints.changed(path)
    _check_format(path, content)
    try:
        entries = _parsed(content)
        for key in ("state_dict", "config"):
            if not isinstance(entries, dict) or key not in entries:
                raise TabMGPError(f"it has no entry {key!r}")
        return entries | {"state_dict": _without_wrappers(entries["state_dict"])}
    except (MemoryError, ImportError):  # these say nothing about the file
        raise
    except Exception as error:
        raise unloadable(path, "this model's library", error) from error


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise TabMGPError(
            f"cannot read {path}: {error.strerror}; keep the weights there until the run has ended"
        ) from error


def _check_format(path: Path, content: bytes) -> None:
    flaw = _flaw(content)
    if flaw:
        raise _refusal(path, f"is damaged ({flaw})", "copy or save it again")


def _flaw(content: bytes) -> str | None:
    """Return what is wrong with those bytes, if that shows without loading them."""
    if _is_safetensors(content) or content.startswith(PICKLE_START):
        return None  # these have no checksums
    if content.startswith(ZIP_START):
        if checkpoints.is_whole_archive(content):
            return None
        return "it is cut off or fails its checksums"
    if not content:
        return "it is empty"
    if content.startswith(b"version https://git-lfs"):
        return "it is Git LFS's pointer to the weights, which `git lfs pull` fetches"
    if content.lstrip().startswith(b"<"):
        return "it is a web page, perhaps from a proxy"
    return "it was written neither by torch nor by safetensors"


def _is_safetensors(content: bytes) -> bool:
    """Tell that format by its content, since a file in the hub's cache has no suffix."""
    length = int.from_bytes(content[:SAFETENSORS_PREAMBLE], "little")
    return content.startswith(b"{", SAFETENSORS_PREAMBLE) and length < len(content)


def _parsed(content: bytes) -> Any:
    """Return what tabpfn's own reader would, from a file with those bytes."""
    import torch

    if not _is_safetensors(content):
        return torch.load(io.BytesIO(content), map_location="cpu")

    import safetensors.torch

    length = int.from_bytes(content[:SAFETENSORS_PREAMBLE], "little")
    header = json.loads(content[SAFETENSORS_PREAMBLE : SAFETENSORS_PREAMBLE + length])
    entries = {key: json.loads(text) for key, text in header.get("__metadata__", {}).items()}
    entries["state_dict"] = safetensors.torch.load(content)
    return entries


def _without_wrappers(weights: dict[str, Any]) -> dict[str, Any]:
    """Return the weights under the names that the bare network gives them."""
    renamed = {}
    for name, weight in weights.items():
        parts = name.split(".")
        while parts[0] in WRAPPERS and len(parts) > 1:
            del parts[0]
        renamed[".".join(parts)] = weight
    if len(renamed) < len(weights):
        raise TabMGPError("it holds two networks, one of them wrapped")
    return renamed
