"""Devices, and how much work each takes at once."""

import functools
import os
import subprocess
import sys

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
VOLTA = 7  # NVIDIA's compute capabilities
AMPERE = 8
CPU = torch.device("cpu")

faulty: set[torch.device] = set()  # those that failed their check: `auto` passes them over


def choose(name: str) -> list[torch.device]:
    """`auto` and `cuda` mean every GPU that is visible, and that this torch can use."""
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    gpus = [torch.device("cuda", i) for i in range(count)]
    apple = [torch.device("mps")] if torch.backends.mps.is_available() else []
    sound = [device for device in gpus or apple if device not in faulty]
    options = {"auto": sound or [CPU], "cuda": gpus, "mps": apple, "cpu": [CPU]}
    found = options.get(name, [gpu for gpu in gpus if str(gpu) == name])
    if not found:
        cure = (name.startswith("cuda") and wrong_build()) or "use device=auto or device=cpu"
        raise TabMGPError(f"torch finds no device {name} here; {cure}")
    return found


def idle_gpu(name: str) -> str | None:
    """A notice if there is a GPU that torch cannot use, and `auto` is going to use the CPU."""
    if name != "auto" or faulty or choose(name) != [CPU]:  # a faulty one has been announced
        return None
    if cause := wrong_build():
        return f"The model runs on the CPU, because {cause}"
    if not any(map(os.environ.get, ("SLURM_JOB_GPUS", "SLURM_STEP_GPUS"))):
        return None
    cause = (
        "torch finds none that works; check the node's driver and CUDA_VISIBLE_DEVICES"
        if torch.version.cuda
        else f"torch {torch.__version__} was built without CUDA; install a CUDA build"
    )
    return f"This job has a GPU, but the model runs on the CPU, because {cause}."


@functools.cache
def wrong_build() -> str | None:
    """Why this torch cannot use the machine's newest NVIDIA card, and the command that mends it."""
    query = ["nvidia-smi", "--query-gpu=compute_cap,driver_version,name", "--format=csv,noheader"]
    try:
        lines = subprocess.run(query, capture_output=True, text=True, timeout=20).stdout
        cards = [line.split(", ", 2) for line in lines.splitlines()]
        capability, driver, card = max((float(c), int(d.split(".")[0]), n) for c, d, n in cards)
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return None
    cuda = float(torch.version.cuda or 0)
    if not cuda:
        cause = f"was built without CUDA, and so cannot use the {card}"
    elif (cuda >= 13 and capability < 7.5) or (cuda < 12.8 and capability >= 10):
        cause = f"is built for CUDA {cuda}, and has no kernels for the {card}"
    elif driver < (580 if cuda >= 13 else 525):
        cause = f"is built for CUDA {cuda}, for which the {card}'s driver {driver} is too old"
    else:
        return None
    build, least = ("cu130", 580) if capability >= 10 else ("cu126", 525)
    cure = f"update the driver to {least} or later, and run" if driver < least else "run"
    version = torch.__version__.partition("+")[0]
    return (
        f'torch {version} {cause}; {cure}: "{sys.executable}" -m pip install '
        f"torch=={version}+{build} --index-url https://download.pytorch.org/whl/{build}"
    )


def name_of(device: torch.device) -> str:
    """As a result records it: `cpu`, `mps`, or a GPU's make."""
    return torch.cuda.get_device_name(device) if device.type == "cuda" else device.type


def describe(device: torch.device) -> str:
    """For people, with its cores or its memory."""
    if device.type == "cuda":
        return f"{device} ({name_of(device)}, {free_bytes(device) / 2**30:.1f} GiB free)"
    if device.type == "cpu":
        return f"cpu ({cores()} {'core' if cores() == 1 else 'cores'})"
    return str(device)


def processes_that_fit(name: str) -> int | None:
    """How many may run a model at once, each on all of those GPUs. None on a CPU.

    It goes by total memory, since asking what is free would take some for a CUDA context.
    """
    places = choose(name)
    if places[0].type != "cuda":
        return None if places[0].type == "cpu" else 1
    least = min(torch.cuda.get_device_properties(place).total_memory for place in places)
    return max(1, least // PROCESS_BYTES)


def free_bytes(gpu: torch.device) -> int:
    """With what torch has cached and is not using, which the driver counts as taken."""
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
