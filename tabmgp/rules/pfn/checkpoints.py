"""Which file a model is. Nothing here imports torch."""

import functools
import hashlib
import io
import os
import queue
import sys
import threading
import time
import zipfile
from dataclasses import dataclass
from pathlib import Path

from tabmgp import files
from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError, one_line

MINI = Path(__file__).parent / "mini"
# Not tabpfn's default v2 classifier, which is a fine-tuned one.
REPOSITORIES = {"regressor": "Prior-Labs/TabPFN-v2-reg", "classifier": "Prior-Labs/TabPFN-v2-clf"}
MODELS = {
    "mini": "mini, the small bundled model, which is not TabPFN",
    "v2": "TabPFN v2",
    "file": "file, the checkpoint at model.path",
}
FALLBACK = "NOT TabPFN"  # how the notice that `auto` fell back begins
V2_LIMITS = (10_000, 500, 10)  # rows, features, classes; mini has the same


@dataclass(frozen=True)
class Checkpoint:
    model: str  # v2, mini or file
    path: Path
    sha256: str


def task_of(data: Data) -> str:
    return "classifier" if data.classes else "regressor"


def resolve(config: ModelConfig, tasks: set[str]) -> tuple[dict[str, Checkpoint], list[str]]:
    """One model's checkpoint for each task, and a notice if `auto` fell back."""
    model, notices = config.name, []
    if model == "file":
        if not config.path:
            raise TabMGPError("model=file needs a checkpoint; add model.path=FILE")
        paths = dict.fromkeys(tasks, Path(config.path).expanduser().resolve())
    elif model != "mini":
        try:
            model, paths = "v2", {task: official(task) for task in sorted(tasks)}
        except TabMGPError as error:
            if config.name == "v2":
                raise
            model = "mini"
            notices.append(
                f"{FALLBACK}: these results come from the small bundled model, mini, because "
                f"{str(error).split(';')[0]}. `tabmgp-fetch v2` gets TabPFN; model=mini hides this."
            )
    if model == "mini":
        paths = {task: MINI / f"{task}.ckpt" for task in tasks}
    return {task: Checkpoint(model, path, _sha256(path)) for task, path in paths.items()}, notices


def damaged(path: Path, cause: str) -> TabMGPError:
    return TabMGPError(
        f"the checkpoint {path} is damaged or not one that tabpfn loads ({cause}); "
        "remove it and download it again"
    )


def _sha256(path: Path) -> str:
    try:
        status = path.stat()
        return _sha256_of(path, status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise TabMGPError(f"cannot read {path}: {error.strerror}; check model.path") from error


@functools.lru_cache(maxsize=16)
def _sha256_of(path: Path, modified: int, size: int) -> str:
    content = path.read_bytes()
    if path.suffix != ".safetensors" and not _whole(content):
        raise damaged(path, "it is cut off or fails its checksums")
    return hashlib.sha256(content).hexdigest()


def _whole(content: bytes) -> bool:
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
        if isinstance(answer, bytes) and _whole(answer):
            return answer
        cause = "it is not a checkpoint" if isinstance(answer, bytes) else one_line(answer)
    raise TabMGPError(
        f"{url} could not be downloaded ({cause}); check the network, or use model=mini"
    )


def check_limits(data: Data, steps: int, limits: tuple[int, int, int] = V2_LIMITS) -> None:
    rows, features, classes = limits
    if data.n + steps > rows:
        cure = f"set rollout.steps to at most {rows - data.n}" if data.n < rows else "use method=bb"
        raise TabMGPError(
            f"n + T is {data.n} + {steps}, beyond the model's limit of {rows} rows; {cure}"
        )
    if len(data.features) > features:
        raise TabMGPError(f"the model takes at most {features} features; leave some out")
    if len(data.classes or []) > classes:
        raise TabMGPError(f"the model takes at most {classes} classes; merge some")


def outside_mini(data: Data, steps: int) -> list[str]:
    """Notices of where this data lies beyond what the bundled model was trained on."""
    ranges = {
        "rows": (data.n, 12, 256),
        "features": (len(data.features), 1, 30),
        "levels in one feature": (max(map(len, data.levels.values()), default=0), 0, 6),
        "rows in a rollout": (data.n + steps, 0, 2300 if data.classes else 960),
    }
    found = [
        f"{value} {what} (it saw {'at least' if value < low else 'at most'} "
        f"{low if value < low else high})"
        for what, (value, low, high) in ranges.items()
        if not low <= value <= high
    ]
    advice = "Compare its intervals with those of method=bb or model=v2."
    return [f"This is outside mini's training: {'; '.join(found)}. {advice}"] if found else []
