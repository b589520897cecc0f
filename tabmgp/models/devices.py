"""Devices, and how much work each takes at once."""

import functools
import os
import subprocess
import sys
from typing import NamedTuple

import torch

from tabmgp.engine.threads import cores
from tabmgp.errors import TabMGPError
from tabmgp.models.pfn import onednn

CPU_VALUES = 400_000  # tokens × channels in one call: more falls out of the processor's cache
VALUES_A_TOKEN = 40  # per channel, alive at the peak of a block
THREAD_BYTES = 2 * 2**30  # what one call takes on a GPU of middling size
SMALL_CARD_SHARE = 0.3  # of the free memory, where that is less: several threads share a GPU
LARGE_CARD_SHARE = 1 / 16  # where that is more: a large card needs whole batches to keep it busy
PROCESS_BYTES = 2 * THREAD_BYTES + 2**31  # two threads, CUDA's context, weights and predictives
CPU = torch.device("cpu")

# These are NVIDIA's compute capabilities.
VOLTA = 7  # the first with tensor cores
TURING = 7.5  # the oldest that CUDA 13 has kernels for
AMPERE = 8  # the first with bfloat16
BLACKWELL = 10
CUDA_FOR_BLACKWELL = 12.8  # the first version that has kernels for it
CUDA_12_DRIVER = 525  # the oldest driver that runs it
CUDA_13_DRIVER = 580

faulty: set[torch.device] = set()  # those that failed their check: `auto` passes them over


class _Card(NamedTuple):
    """An NVIDIA card as its driver reports it. The greatest in order is the newest."""

    capability: float
    driver: int  # the major version
    name: str


def choose(name: str) -> list[torch.device]:
    """Return the devices that a name means, or raise if there is none.

    `auto` and `cuda` mean every GPU that is visible, and that this torch can use.
    """
    chosen = _devices_named(name)
    if chosen:
        return chosen
    cure = "use device=auto or device=cpu"
    if name.startswith("cuda"):
        cure = wrong_build() or cure
    raise TabMGPError(f"torch finds no device {name} here; {cure}")


def _devices_named(name: str) -> list[torch.device]:
    nvidia = []
    if torch.cuda.is_available():
        nvidia = [torch.device("cuda", i) for i in range(torch.cuda.device_count())]
    apple = []
    if torch.backends.mps.is_available():
        apple = [torch.device("mps")]

    if name == "auto":
        sound = [device for device in nvidia or apple if device not in faulty]
        return sound or [CPU]
    if name == "cpu":
        return [CPU]
    if name == "mps":
        return apple
    if name == "cuda":
        return nvidia
    return [gpu for gpu in nvidia if str(gpu) == name]


def idle_gpu(name: str) -> str | None:
    """Return a notice if there is a GPU that torch cannot use, and `auto` will use the CPU."""
    if name != "auto" or faulty or choose(name) != [CPU]:  # a faulty one has been announced
        return None
    cause = wrong_build()
    if cause:
        return f"The model runs on the CPU, because {cause}"
    job_has_gpu = os.environ.get("SLURM_JOB_GPUS") or os.environ.get("SLURM_STEP_GPUS")
    if not job_has_gpu:
        return None
    if torch.version.cuda:
        cause = "torch finds none that works; check the node's driver and CUDA_VISIBLE_DEVICES"
    else:
        cause = f"torch {torch.__version__} was built without CUDA; install a CUDA build"
    return f"This job has a GPU, but the model runs on the CPU, because {cause}."


@functools.cache
def wrong_build() -> str | None:
    """Return why this torch cannot use the newest NVIDIA card here, and the command that mends it.

    It is None if there is no such card, or if torch suits it.
    """
    card = _newest_card()
    if card is None:
        return None
    cause = _mismatch(card)
    if cause is None:
        return None

    if card.capability >= BLACKWELL:
        build = "cu130"
        least_driver = CUDA_13_DRIVER
    else:
        build = "cu126"
        least_driver = CUDA_12_DRIVER
    cure = "run"
    if card.driver < least_driver:
        cure = f"update the driver to {least_driver} or later, and run"
    version = torch.__version__.partition("+")[0]
    return (
        f'torch {version} {cause}; {cure}: "{sys.executable}" -m pip install '
        f"torch=={version}+{build} --index-url https://download.pytorch.org/whl/{build}"
    )


def _newest_card() -> _Card | None:
    """Return the newest card that nvidia-smi lists, if it runs and lists any."""
    query = ["nvidia-smi", "--query-gpu=compute_cap,driver_version,name", "--format=csv,noheader"]
    cards = []
    try:
        listing = subprocess.run(query, capture_output=True, text=True, timeout=20).stdout
        for line in listing.splitlines():
            capability, driver, name = line.split(", ", 2)
            cards.append(_Card(float(capability), int(driver.split(".")[0]), name))
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return None
    return max(cards, default=None)


def _mismatch(card: _Card) -> str | None:
    """Return the words for what keeps this build of torch from using the card, if anything does."""
    cuda = float(torch.version.cuda or 0)
    if not cuda:
        return f"was built without CUDA, and so cannot use the {card.name}"
    card_is_too_old = cuda >= 13 and card.capability < TURING
    card_is_too_new = cuda < CUDA_FOR_BLACKWELL and card.capability >= BLACKWELL
    if card_is_too_old or card_is_too_new:
        return f"is built for CUDA {cuda}, and has no kernels for the {card.name}"
    least_driver = CUDA_13_DRIVER if cuda >= 13 else CUDA_12_DRIVER
    if card.driver < least_driver:
        driver = f"the {card.name}'s driver {card.driver}"
        return f"is built for CUDA {cuda}, for which {driver} is too old"
    return None


def name_of(device: torch.device) -> str:
    """Return the name that a result records: `cpu`, `mps`, or a GPU's make."""
    if device.type == "cuda":
        return torch.cuda.get_device_name(device)
    return device.type


def describe(device: torch.device) -> str:
    """Return the device's name for people, with its cores or its memory."""
    if device.type == "cuda":
        return f"{device} ({name_of(device)}, {free_bytes(device) / 2**30:.1f} GiB free)"
    if device.type != "cpu":
        return str(device)
    if cores() == 1:
        return "cpu (1 core)"
    return f"cpu ({cores()} cores)"


def processes_that_fit(name: str) -> int | None:
    """Return how many processes may run a model at once, each on all of those GPUs.

    It goes by total memory, since asking what is free would take some for a CUDA context. It is
    None on a CPU.
    """
    places = choose(name)
    if places[0].type == "cpu":
        return None
    if places[0].type != "cuda":
        return 1
    least = min(torch.cuda.get_device_properties(place).total_memory for place in places)
    return max(1, least // PROCESS_BYTES)


def free_bytes(gpu: torch.device) -> int:
    """Return the free memory, with torch's unused cache, which the driver counts as taken."""
    cached = torch.cuda.memory_reserved(gpu) - torch.cuda.memory_allocated(gpu)
    return torch.cuda.mem_get_info(gpu)[0] + cached


def has_bfloat16(device: torch.device) -> bool:
    """Return whether its hardware has bfloat16, so that this is quicker than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= AMPERE
    return device.type == "cpu" and onednn.has_bfloat16()


def has_float16(device: torch.device) -> bool:
    """Return whether it is a GPU with tensor cores, so that float16 is quicker than float32."""
    return device.type == "cuda" and torch.cuda.get_device_capability(device)[0] >= VOLTA


def token_budget(device: torch.device, channels: int, dtype: torch.dtype) -> int:
    """Return the most tokens in one call of the network. A call takes at least one context."""
    if device.type == "cpu":
        return CPU_VALUES // channels
    if device.type != "cuda":
        return 0  # MPS's attention has been wrong on batches, so tabpfn gives it none either
    free = free_bytes(device)
    room = min(int(SMALL_CARD_SHARE * free), THREAD_BYTES)
    room = max(room, int(LARGE_CARD_SHARE * free))
    return room // (dtype.itemsize * VALUES_A_TOKEN * channels)
