"""Published weights: from a cache, or else from Hugging Face."""

import contextlib
import hashlib
import logging
import os
import queue
import re
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tabmgp import files
from tabmgp.errors import TabMGPError, one_line
from tabmgp.models.checkpoints import TITLES, is_whole_archive

# Not tabpfn's default v2 classifier, which is a fine-tuned one.
REPOSITORIES = {"regressor": "Prior-Labs/TabPFN-v2-reg", "classifier": "Prior-Labs/TabPFN-v2-clf"}
TABICL_REPOSITORY = "jingang/TabICL"
HUB = "https://huggingface.co"
SECOND_SOURCE = "https://storage.googleapis.com/tabpfn-v2-model-files/05152025"  # tabpfn's, for v2
BUSY = (429, 500, 502, 503, 504)  # the statuses after which the hub's client waits and asks again
BUSY_RETRIES = 4
TIME_OUTS = (10, 30)  # the seconds to connect, and to wait for more of an answer
REFUSALS = ("HTTP 401", "HTTP 403", "HTTP 429")  # those that a token may lift
TRIES = 2  # of a transfer that is cut off or corrupt


@dataclass(frozen=True)
class _Published:
    """A published file of weights."""

    model: str  # as `tabmgp-fetch` takes it
    repository: str
    name: str

    @property
    def in_our_cache(self) -> Path:
        """The path at which a download is kept."""
        return files.cache_folder() / "weights" / self.name

    def places(self) -> list[Path]:
        """Return the paths at which it may be cached, with its own library's first."""
        in_hub_cache = _in_hub_cache(self.repository, self.name)
        if self.model == "v2":
            return [_tabpfn_cache() / self.name, self.in_our_cache, *in_hub_cache]
        return [*in_hub_cache, self.in_our_cache]

    def urls(self) -> list[str]:
        """Return the addresses that serve it, with the hub's first."""
        mirror = os.environ.get("HF_ENDPOINT", "").rstrip("/")
        urls = [f"{mirror or HUB}/{self.repository}/resolve/main/{self.name}"]
        if self.model == "v2" and not mirror:  # whoever names a mirror wants no other host asked
            urls.append(f"{SECOND_SOURCE}/{self.name}")
        return urls

    def path(self) -> Path:
        """Return the first cached copy, or else download one into our cache."""
        for place in self.places():
            if os.path.isfile(place):  # noqa: PTH113 (pathlib's raises if a folder is forbidden)
                return place
        if files.offline():
            raise TabMGPError(
                f"{TITLES[self.model]}'s weights ({self.name}) are not here and the network is "
                f"off; run `tabmgp-fetch {self.model}` where there is a network, put the file in "
                f"{self.in_our_cache.parent}, or use model=mini"
            )
        return files.cached(self.in_our_cache, lambda: _download(self.urls()))


def _v2(task: str) -> _Published:
    return _Published("v2", REPOSITORIES[task], f"tabpfn-v2-{task}.ckpt")


def _tabicl(task: str) -> _Published:
    return _Published("tabicl", TABICL_REPOSITORY, f"tabicl-{task}-v2-20260212.ckpt")


def official(task: str) -> Path:
    """Return the path of the paper's checkpoint, which is downloaded if need be."""
    return _v2(task).path()


def tabicl_weights(task: str) -> Path:
    """Return the path of tabicl's default checkpoint, which is downloaded if need be."""
    return _tabicl(task).path()


def model_cached_at(path: Path) -> str | None:
    """Return the name of the model whose published weights are looked for at that path."""
    for task in REPOSITORIES:
        for published in (_v2(task), _tabicl(task)):
            if path in published.places():
                return published.model
    return None


def _in_hub_cache(repository: str, name: str) -> list[Path]:
    """Return the copies that `hf download` has left, with the main branch's first."""
    from huggingface_hub import constants

    folder = Path(constants.HF_HUB_CACHE) / f"models--{repository.replace('/', '--')}"
    copies: list[Path] = []
    with contextlib.suppress(OSError):
        # A download at a named commit, or before the branch moved on, is not under the main one.
        copies = sorted(folder.glob(f"snapshots/*/{name}"))
        main = (folder / "refs" / "main").read_text().strip()
        copies.sort(key=lambda copy: copy.parent.name != main)
    return copies


def _tabpfn_cache() -> Path:
    """Return the folder in which tabpfn keeps its own downloads."""
    named = os.environ.get("TABPFN_MODEL_CACHE_DIR")
    if named:
        return Path(named).expanduser()
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "tabpfn"
    variable = "APPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    root = os.environ.get(variable) or Path.home() / ".cache"
    return Path(root) / "tabpfn"


def _download(urls: list[str]) -> bytes:
    """Return the file from the first address that serves it. Only the hub is sent a token."""
    hub = urls[0]
    stated_hashes: list[str] = []
    faults = []
    for url in urls:
        headers = {}
        if url == hub:
            headers = _authorisation()
        content, fault = _whole_file(url, headers, stated_hashes)
        if not fault:
            return content
        if url != hub:
            fault = f"nor from {url}, {fault}"
        elif fault in REFUSALS:
            fault += f": {_token_advice(headers)}"
        faults.append(fault)
    raise TabMGPError(
        f"{hub} could not be downloaded ({', '.join(faults)}); check the network, or use model=mini"
    )


def _authorisation() -> dict[str, str]:
    """Return the header with the user's token, if there is one and it may be sent."""
    from huggingface_hub import get_token

    if _token_is_withheld():
        return {}
    token = get_token()
    if not token:
        return {}
    return {"Authorization": f"Bearer {token}"}


def _token_is_withheld() -> bool:
    """Return whether the user forbids sending a stored token. `get_token` does not ask."""
    from huggingface_hub import constants

    # The library reads the variable on import, and a notebook may set it later.
    present = os.environ.get("HF_HUB_DISABLE_IMPLICIT_TOKEN", "").upper()
    return constants.HF_HUB_DISABLE_IMPLICIT_TOKEN or present in constants.ENV_VARS_TRUE_VALUES


def _token_advice(sent: dict[str, str]) -> str:
    """Return what to try after a refusal, given the headers that were sent."""
    if sent:
        return "check HF_TOKEN"
    if _token_is_withheld():
        return "a token may help, but HF_HUB_DISABLE_IMPLICIT_TOKEN withholds it"
    return "HF_TOKEN may help"


def _whole_file(url: str, headers: dict[str, str], stated_hashes: list[str]) -> tuple[bytes, str]:
    """Return the file at that address, or the fault. A hash that it states joins the list."""
    for _ in range(TRIES):
        reply, fault = _get(url, headers)
        if fault.startswith(("HTTP", "no whole answer")):
            break
        if fault:  # a transfer that was cut off may work the next time
            continue
        # The hub states a large file's hash as it redirects. An ETag may be another digest.
        for hop in (*reply.history, reply):
            stated_hashes += re.findall("[0-9a-f]{64}", hop.headers.get("X-Linked-Etag", ""))
        if not is_whole_archive(reply.content):
            fault = "it is not a checkpoint"
        elif stated_hashes and hashlib.sha256(reply.content).hexdigest() != stated_hashes[0]:
            fault = "its SHA-256 is not the one that the hub states"
        else:
            return reply.content, ""
    return b"", fault


def _get(url: str, headers: dict[str, str]) -> tuple[Any, str]:
    """Return the reply and any fault, within the time limit."""
    from huggingface_hub.utils import http_backoff

    logging.getLogger(http_backoff.__module__).addFilter(_is_not_ours)
    limit = files.time_limit()
    answers: queue.Queue[tuple[Any, str]] = queue.Queue()

    def ask() -> None:
        answers.put(_request(url, headers))

    # In a thread, because time-outs bound neither a name lookup, a slow trickle nor the waits for a
    # busy server.
    threading.Thread(target=ask, name=__name__, daemon=True).start()
    try:
        return answers.get(timeout=limit)
    except queue.Empty:
        return None, f"no whole answer in {limit:g} s"


def _request(url: str, headers: dict[str, str]) -> tuple[Any, str]:
    """Return the reply and any fault, from the hub's client, which waits for a busy server."""
    from huggingface_hub.utils import http_backoff

    reply: Any
    try:
        reply = http_backoff(
            "GET",
            url,
            headers=headers,
            max_retries=BUSY_RETRIES,
            retry_on_status_codes=BUSY,
            retry_on_exceptions=(),  # with no network it must fail at once
            timeout=TIME_OUTS,
        )
    except Exception as error:
        reply = getattr(error, "response", None)
        if reply is None:
            return None, one_line(error)
    if not reply.is_success:
        return reply, f"HTTP {reply.status_code}"
    return reply, ""


def _is_not_ours(record: logging.LogRecord) -> bool:
    """Drop the client's log of each wait in our thread. A user's own downloads keep theirs."""
    return record.threadName != __name__
