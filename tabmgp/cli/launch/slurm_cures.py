"""From what Slurm says when it refuses or ends a job, to the key that cures it."""

import re
from collections.abc import Collection

_PARTITIONS = "set cluster.partition and cluster.gpu_partition to names that `sinfo` lists"
# What sbatch says, in lower case, and the cure. The first that matches is taken, so a limit's own
# name stands before the general words that follow it on sbatch's next line.
_REFUSALS = {
    r"invalid partition|no partition": _PARTITIONS,  # first, since a partition may be called gpu
    r"job array|maxarraysize": (
        "lower cluster.max_array to the MaxArraySize that `scontrol show config` gives"
    ),
    r"submitjob|maxjob|job queue full|temporarily unable to accept": (
        "the site limits the jobs in its queue, so lower shards, or sweep fewer cells at a time"
    ),
    r"wall|timelimit|time limit is invalid|time limit specification|invalid --time": (
        "set cluster.timeout_min to a time that the partition allows"
    ),
    r"mingres": "the partition is for jobs with a GPU, so set cluster.partition to another",
    r"gres|generic resource|gpu": (
        "set cluster.gpu_partition, cluster.gpu_type and cluster.gpus to what `sinfo -o '%P %G'` "
        "lists"
    ),
    r"invalid account|account.*(required|specif)|specify.*account": (
        "set cluster.account to an account of yours that may use cluster.partition"
    ),
    r"invalid qos": "set cluster.extra.qos, or cluster.gpu_extra.qos, to one that you may use",
    r"memory|(max|min|grp)mem|--mem": "set cluster.mem_gb to an amount that the partition allows",
    r"cpu|processors": "set cluster.cpus to a number that the partition allows",
    r"partition": _PARTITIONS,
    r"node configuration": (
        "no node has all that was asked for, so check cluster.partition, cluster.cpus, "
        "cluster.mem_gb, cluster.gpus and cluster.gpu_type"
    ),
    r"feature|constraint": "set cluster.extra.constraint to a feature that `sinfo -o %f` lists",
    r"wckey": "set cluster.extra.wckey to one of yours",
    r"reservation": "correct or remove cluster.extra.reservation",
    r"violates accounting|qos": (
        "lower shards, cluster.timeout_min, cluster.cpus, cluster.mem_gb or cluster.gpus, or set "
        "cluster.account or cluster.extra.qos"
    ),
    r"unable to contact|timed out": "Slurm does not answer, so run the same command again later",
}
_OTHER_REFUSAL = "check the cluster.* keys; cluster.extra.OPTION sets any other option of sbatch"
_ENDINGS = {
    "OUT_OF_MEMORY": "raise cluster.mem_gb",
    "TIMEOUT": "raise cluster.timeout_min or shards",
    "DEADLINE": "change cluster.extra.deadline",
}
# The key of Hydra's launcher that overrides each of ours.
_OVERRIDDEN_BY = {
    "cluster.partition": "partition",
    "cluster.gpu_partition": "partition",
    "cluster.account": "account",
    "cluster.timeout_min": "timeout_min",
    "cluster.mem_gb": "mem_gb",
    "cluster.cpus": "cpus_per_task",
    "cluster.gpus": "gpus_per_node",
    "cluster.gpu_type": "gres",
    "cluster.extra.qos": "qos",
    "cluster.extra.constraint": "constraint",
}


def for_refusal(refusal: str, launcher_keys: Collection[str]) -> str:
    """Return the cure for sbatch's words. `launcher_keys` are the `hydra.launcher` keys in use."""
    option = re.search(r"unrecognized option\W+([\w-]+)|option\W+([\w-]+)\W* is ambiguous", refusal)
    if option:
        name = option[1] or option[2]
        return f"correct or remove cluster.extra.{name} or cluster.gpu_extra.{name}"
    for pattern, cure in _REFUSALS.items():
        if re.search(pattern, refusal.lower()):
            return _with_keys_in_effect(cure, launcher_keys)
    return _OTHER_REFUSAL


def for_ending(state: str, launcher_keys: Collection[str]) -> str:
    """Return the cure for a job that ended in that state before its work was done."""
    return _with_keys_in_effect(_ENDINGS.get(state, "see its log"), launcher_keys)


def _with_keys_in_effect(cure: str, launcher_keys: Collection[str]) -> str:
    """Name the launcher's key wherever the user has set it, since ours then has no effect."""
    for ours, theirs in _OVERRIDDEN_BY.items():
        if theirs in launcher_keys:
            cure = cure.replace(ours, f"hydra.launcher.{theirs}")
    return cure
