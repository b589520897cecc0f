"""Published weights: from a cache, or else from Hugging Face."""

import hashlib
import io
import logging
import os
import queue
import re
import sys
import threading
import zipfile
from pathlib import Path
from typing import Any

from tabmgp import files
from tabmgp.errors import TabMGPError, one_line

# Not tabpfn's default v2 classifier, which is a fine-tuned one.
REPOSITORIES = {"regressor": "Prior-Labs/TabPFN-v2-reg", "classifier": "Prior-Labs/TabPFN-v2-clf"}
TABICL_REPOSITORY = "jingang/TabICL"
HUB = "https://huggingface.co"
SECOND_SOURCE = "https://storage.googleapis.com/tabpfn-v2-model-files/05152025"  # tabpfn's, for v2
BUSY = (429, 500, 502, 503, 504)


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


def _download(urls: list[str]) -> bytes:
    """From the first that serves it. The first is the hub, and it alone is sent the token."""
    from huggingface_hub import get_token

    token, stated, causes = get_token(), None, []
    for url in urls:
        headers = {"Authorization": f"Bearer {token}"} if token and url == urls[0] else {}
        for _ in range(2):  # a transfer that was cut off may work the next time
            reply, cause = _get(url, headers)
            if reply is not None and not cause:
                # The hub states a large file's hash as it redirects. An ETag may be another digest.
                tags = " ".join(r.headers.get("X-Linked-Etag", "") for r in (*reply.history, reply))
                stated = stated or next(iter(re.findall("[0-9a-f]{64}", tags)), None)
                if not (cause := _flaw(reply.content, stated)):
                    return reply.content
            if cause.startswith(("HTTP", "no whole answer")):
                break
        if url == urls[0] and cause in ("HTTP 401", "HTTP 403", "HTTP 429"):
            cause += ": check HF_TOKEN" if token else ": HF_TOKEN may help"
        causes.append(cause if url == urls[0] else f"nor from {url}, {cause}")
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


def _get(url: str, headers: dict[str, str]) -> tuple[Any, str]:
    """The reply, or the fault. The hub's client waits for a busy server."""
    from huggingface_hub.utils import http_backoff

    logging.getLogger(http_backoff.__module__).addFilter(_is_not_ours)
    limit, answers = files.time_limit(), queue.Queue[tuple[Any, str]]()
    patience: Any = {"max_retries": 4, "retry_on_status_codes": BUSY, "timeout": (10, 30)}

    def get() -> None:
        reply: Any
        try:  # with no network it must fail at once
            reply = http_backoff("GET", url, headers=headers, retry_on_exceptions=(), **patience)
        except Exception as error:
            if (reply := getattr(error, "response", None)) is None:
                return answers.put((None, one_line(error)))
        answers.put((reply, "" if reply.is_success else f"HTTP {reply.status_code}"))

    # In a thread, because time-outs bound neither a name lookup, a slow trickle nor those waits.
    threading.Thread(target=get, name=__name__, daemon=True).start()
    try:
        return answers.get(timeout=limit)
    except queue.Empty:
        return None, f"no whole answer in {limit:g} s"


def _is_not_ours(record: logging.LogRecord) -> bool:
    """The client logs each wait. A user's own downloads still do."""
    return record.threadName != __name__
