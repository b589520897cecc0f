"""Where a sweep's jobs run. docs/cluster.md explains each key."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class ClusterConfig:
    """The keys `cluster.*`."""

    name: str = "none"
    workers: int | None = None
    partition: str | None = None
    gpu_partition: str | None = None
    account: str | None = None
    gpus: int | None = None  # for jobs that run a model: 1, but none for mini
    cpus: int | None = None  # 2 for each GPU, or else 1
    mem_gb: int | None = None
    timeout_min: int = 240
    max_array: int = 1000
    extra: dict[str, Any] = field(default_factory=dict)  # options of sbatch
    gpu_type: str | None = None
    gpu_extra: dict[str, Any] = field(default_factory=dict)  # for jobs with a GPU alone
