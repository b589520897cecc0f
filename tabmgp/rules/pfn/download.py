"""Published weights: from a cache, or else from Hugging Face."""

import hashlib
import io
import os
import queue
import re
import sys
import threading
import time
import zipfile
from dataclasses import dataclass
from pathlib import Path

from tabmgp import files
from tabmgp.errors import TabMGPError, one_line

# Not tabpfn's default v2 classifier, which is a fine-tuned one.
REPOSITORIES = {"regressor": "Prior-Labs/TabPFN-v2-reg", "classifier": "Prior-Labs/TabPFN-v2-clf"}
TABICL_REPOSITORY = "jingang/TabICL"
HUB = "https://huggingface.co"
SECOND_SOURCE = "https://storage.googleapis.com/tabpfn-v2-model-files/05152025"  # tabpfn's, for v2
PAUSES = (1, 2, 4, 8)  # seconds before each new try of a server that is busy


def is_whole(content: bytes) -> bool:
    """Whether this is a zip archive, as checkpoints are, with all its checksums right."""
    try:
        return zipfile.ZipFile(io.BytesIO(content)).testzip() is None
    except Exception:  # zipfile has no one error for a damaged archive
        return False


def official(task: str) -> Path:
    """The paper's checkpoint: from tabpfn's cache or ours, or else downloaded into ours."""
    name = f"tabpfn-v2-{task}.ckpt"
    if (theirs := _tabpfn_cache() / name).is_file():
        return theirs
    return _ours("v2", "TabPFN v2", REPOSITORIES[task], name, SECOND_SOURCE)


def tabicl_weights(task: str) -> Path:
    """tabicl's default checkpoint: from the hub's cache or ours, or else downloaded into ours."""
    from huggingface_hub import try_to_load_from_cache

    name = f"tabicl-{task}-v2-20260212.ckpt"
    if isinstance(theirs := try_to_load_from_cache(TABICL_REPOSITORY, name), str):
        return Path(theirs)
    return _ours("tabicl", "TabICL", TABICL_REPOSITORY, name)


def _ours(model: str, title: str, repository: str, name: str, second: str = "") -> Path:
    path = files.cache_folder() / "weights" / name
    if not path.is_file() and files.offline():
        raise TabMGPError(
            f"{title}'s weights ({name}) are not here and the network is off; run "
            f"`tabmgp-fetch {model}` where there is a network, or use model=mini"
        )
    mirror = os.environ.get("HF_ENDPOINT", "").rstrip("/")
    urls = [f"{mirror or HUB}/{repository}/resolve/main/{name}"]
    if second and not mirror:  # whoever names a mirror wants no other host asked
        urls.append(f"{second}/{name}")
    return files.cached(path, lambda: _download(urls))


def _tabpfn_cache() -> Path:
    if named := os.environ.get("TABPFN_MODEL_CACHE_DIR"):
        return Path(named).expanduser()
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "tabpfn"
    root = os.environ.get("APPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(root or Path.home() / ".cache") / "tabpfn"


@dataclass(frozen=True)
class _Answer:
    content: bytes = b""
    fault: str = ""
    status: int = 0  # 0 without a whole reply
    sha256: str | None = None  # as the hub states it
    retry_after: float = 0.0


def _download(urls: list[str]) -> bytes:
    """From the first that serves it. The first is the hub, and it alone is sent the token."""
    limit, token = files.time_limit(), "".join(os.environ.get("HF_TOKEN", "").split())
    deadline, stated, causes = time.monotonic() + limit, None, []
    for url in urls:
        at_hub = url == urls[0]
        headers = {"Authorization": f"Bearer {token}"} if token and at_hub else {}
        for tries, pause in enumerate((*PAUSES, None), 1):
            answer = _get(url, headers, deadline, limit)
            stated = stated or answer.sha256
            if not (cause := answer.fault or _flaw(answer.content, stated)):
                return answer.content
            busy = answer.status == 429 or answer.status >= 500
            wait, left = max(pause or 0, answer.retry_after), deadline - time.monotonic()
            if busy and pause is not None and wait < left / 2:  # leave time for the download
                time.sleep(wait)
            elif answer.status >= 400 or tries >= 2 or left <= 0:
                break
        if at_hub and answer.status in (401, 403, 429):
            cause += ": check HF_TOKEN" if token else ": HF_TOKEN may help"
        causes.append(cause if at_hub else f"nor from {url}, {cause}")
        if time.monotonic() >= deadline:
            break
    raise TabMGPError(
        f"{urls[0]} could not be downloaded ({', '.join(causes)}); check the network, or use "
        "model=mini"
    )


def _flaw(content: bytes, stated: str | None) -> str:
    if not is_whole(content):
        return "it is not a checkpoint"
    if stated and hashlib.sha256(content).hexdigest() != stated:
        return "its SHA-256 is not the one that the hub states"
    return ""


def _get(url: str, headers: dict[str, str], deadline: float, limit: float) -> _Answer:
    """requests verifies with certifi's certificates, and drops the token when sent elsewhere."""
    import requests

    answers: queue.Queue[_Answer] = queue.Queue()

    def get() -> None:
        try:
            reply = requests.get(url, headers=headers, timeout=(min(limit, 10), min(limit, 30)))
        except Exception as error:
            answers.put(_Answer(fault=one_line(error)))
            return
        # The hub states a large file's hash as it redirects. A plain ETag may be another digest.
        tags = " ".join(r.headers.get("X-Linked-Etag", "") for r in (*reply.history, reply))
        stated, after = re.search("[0-9a-f]{64}", tags), reply.headers.get("Retry-After", "")
        answers.put(
            _Answer(
                content=reply.content,
                fault="" if reply.ok else f"HTTP {reply.status_code}",
                status=reply.status_code,
                sha256=stated[0] if stated else None,
                retry_after=float(after) if after.isdecimal() else 0.0,
            )
        )

    # In a thread, because requests' time-outs bound neither a name lookup nor a slow trickle.
    threading.Thread(target=get, daemon=True).start()
    try:
        return answers.get(timeout=max(deadline - time.monotonic(), 0))
    except queue.Empty:
        return _Answer(fault=f"no whole answer in {limit:g} s")
