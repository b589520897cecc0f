"""Which file a model is. Nothing here imports torch."""

import functools
import hashlib
import importlib.util
from dataclasses import dataclass
from pathlib import Path

from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.rules.pfn.download import is_whole, official, tabicl_weights

MINI = Path(__file__).parent / "mini"
MODELS = {
    "mini": "mini, the small bundled model, which is not TabPFN",
    "v2": "TabPFN v2",
    "tabicl": "TabICL v2",
    "file": "file, a checkpoint that is known only by its SHA-256",
}
V2_SHA256 = {
    "regressor": "2ab5a07d5c41dfe6db9aa7ae106fc6de898326c2765be66505a07e2868c10736",
    "classifier": "f65a35685aeef42e31b796d9bfa34e68d6fc780bc98e7bff7763802964cf435f",
}
FALLBACK = "NOT TabPFN"  # how the notice that `auto` fell back begins


@dataclass(frozen=True)
class Checkpoint:
    """A file of weights, known by its content."""

    model: str  # a key of MODELS
    path: Path
    sha256: str


def not_measured(model: str) -> str:
    """The notice for any model but mini."""
    name = "this checkpoint" if model == "file" else MODELS[model]
    return (
        f"We have not measured how often intervals from {name} cover; the coverage in the docs is "
        "that of the bundled model, mini."
    )


def task_of(data: Data) -> str:
    """Which of a model's two checkpoints this data needs."""
    return "classifier" if data.classes else "regressor"


def resolve(config: ModelConfig, tasks: set[str]) -> tuple[dict[str, Checkpoint], list[str]]:
    """One model's checkpoint for each task, and notices if another stands in for it."""
    model, notices = config.name, []
    if model == "file":
        if not config.path:
            raise TabMGPError("model=file needs a checkpoint; add model.path=FILE")
        paths = dict.fromkeys(tasks, Path(config.path).expanduser().resolve())
    elif model == "tabicl":
        _check_tabicl(config, tasks)
        paths = {task: tabicl_weights(task) for task in sorted(tasks)}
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
    found = {}
    for task, path in paths.items():
        sha256 = _sha256(path)
        name = "v2" if sha256 == V2_SHA256[task] else "file" if model == "v2" else model
        found[task] = Checkpoint(name, path, sha256)
        if model == "v2" and name != "v2":
            notices.append(
                f"WARNING: {path} does not have the SHA-256 of the published {task}, so results "
                "name the model `file`. Remove it, and `tabmgp-fetch v2` downloads it again."
            )
    return found, notices


def _check_tabicl(config: ModelConfig, tasks: set[str]) -> None:
    if not importlib.util.find_spec("tabicl"):
        raise TabMGPError('model=tabicl needs its package; pip install "tabicl==2.2.*"')
    refused = {
        "blind": config.blind,
        "preprocessing": config.preprocessing != "auto",
        "temperature": config.temperature != 1 and "regressor" in tasks,
    }
    for key in (key for key, given in refused.items() if given):
        kind = "regressor" if key == "temperature" else "estimator"
        raise TabMGPError(f"TabICL's {kind} has nothing like model.{key}; leave that out")


def damaged(path: Path, cause: str) -> TabMGPError:
    """The error for a file that does not load."""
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
    if path.suffix != ".safetensors" and not is_whole(content):
        raise damaged(path, "it is cut off or fails its checksums")
    return hashlib.sha256(content).hexdigest()
