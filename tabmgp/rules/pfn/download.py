"""TabPFN v2's official weights: from a cache, or else from Hugging Face."""

import io
import os
import queue
import sys
import threading
import time
import zipfile
from pathlib import Path

from tabmgp import files
from tabmgp.errors import TabMGPError, one_line

# Not tabpfn's default v2 classifier, which is a fine-tuned one.
REPOSITORIES = {"regressor": "Prior-Labs/TabPFN-v2-reg", "classifier": "Prior-Labs/TabPFN-v2-clf"}


def is_whole(content: bytes) -> bool:
    try:
        return zipfile.ZipFile(io.BytesIO(content)).testzip() is None
    except Exception:  # zipfile has no one error for a damaged archive
        return False


def official(task: str) -> Path:
    """The paper's checkpoint: from tabpfn's cache or ours, or else downloaded into ours."""
    name = f"tabpfn-v2-{task}.ckpt"
    ours = files.cache_folder() / "weights" / name
    for path in (_tabpfn_cache() / name, ours):
        if path.is_file():
            return path
    if files.offline():
        raise TabMGPError(
            f"TabPFN v2's weights ({name}) are not here and the network is off; run "
            "`tabmgp-fetch v2` where there is a network, or use model=mini"
        )
    hub = os.environ.get("HF_ENDPOINT", "https://huggingface.co").rstrip("/")
    return files.cached(ours, lambda: _download(f"{hub}/{REPOSITORIES[task]}/resolve/main/{name}"))


def _tabpfn_cache() -> Path:
    if named := os.environ.get("TABPFN_MODEL_CACHE_DIR"):
        return Path(named).expanduser()
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "tabpfn"
    root = os.environ.get("APPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(root or Path.home() / ".cache") / "tabpfn"


def _download(url: str) -> bytes:
    import requests

    limit = files.time_limit()
    answers: queue.Queue[bytes | Exception] = queue.Queue()

    def get() -> None:
        try:
            response = requests.get(url, timeout=(min(limit, 10), min(limit, 30)))
            response.raise_for_status()
            answers.put(response.content)
        except Exception as error:
            answers.put(error)

    # In a thread, because requests' time-outs bound neither a name lookup nor a slow trickle.
    deadline = time.monotonic() + limit
    for _ in range(2):
        threading.Thread(target=get, daemon=True).start()
        try:
            answer = answers.get(timeout=max(deadline - time.monotonic(), 0))
        except queue.Empty:
            cause = f"no whole answer in {limit:g} s"
            break
        if isinstance(answer, bytes) and is_whole(answer):
            return answer
        cause = "it is not a checkpoint" if isinstance(answer, bytes) else one_line(answer)
    raise TabMGPError(
        f"{url} could not be downloaded ({cause}); check the network, or use model=mini"
    )
