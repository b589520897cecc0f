"""Devices, and how much work each takes at once."""

import os

import torch

from tabmgp.errors import TabMGPError

CPU_VALUES = 400_000  # tokens × channels in one call: more falls out of the processor's cache
VALUES_A_TOKEN = 40  # per channel, alive at the peak of a block


def choose(name: str) -> list[torch.device]:
    """`auto` and `cuda` mean every GPU that is visible."""
    gpus = [torch.device("cuda", i) for i in range(torch.cuda.device_count())]
    apple = [torch.device("mps")] if torch.backends.mps.is_available() else []
    cpu = [torch.device("cpu")]
    options = {"auto": gpus or apple or cpu, "cuda": gpus, "mps": apple, "cpu": cpu}
    found = options.get(name, [gpu for gpu in gpus if str(gpu) == name])
    if not found:
        raise TabMGPError(f"torch finds no device {name} here; use device=auto or device=cpu")
    return found


def cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) else usable or 1


def has_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return device.type == "cpu" and torch.backends.mkldnn.is_available() and native()


def token_budget(device: torch.device, channels: int) -> int:
    if device.type == "cpu":
        return CPU_VALUES // channels
    if device.type == "cuda":
        free = torch.cuda.mem_get_info(device)[0]
    else:
        free = torch.mps.recommended_max_memory()
    return int(0.3 * free) // (4 * VALUES_A_TOKEN * channels)  # two workers share a GPU


def out_of_memory(error: BaseException) -> bool:
    said = str(error).lower()
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or (
        "out of memory" in said or "can't allocate memory" in said
    )
