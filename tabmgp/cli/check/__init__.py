"""tabmgp-check: its arguments and help. trial.py tries the sweep."""

from tabmgp.cli import entry

USAGE = """\
usage: tabmgp-check KEY=VALUE ...

Takes the arguments of tabmgp-run, and tries in about a minute what that run would use on this
machine: the device, the weights, our predictive against tabpfn's own, and each method's speed. For
what is not yet stored it projects the time, the jobs, the longest job, memory and disk. It ends
with what would fit: the cost under rollout=fast, the dearest cells, and with hours=H the
repetitions that fit in that time. It stores nothing. On a cluster, run it on a node:

  srun --gres=gpu:1 tabmgp-check experiment=paper

Exit status: 0 all is well; 1 a check failed; 2 bad input."""


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    return entry.execute(_check, USAGE, arguments)


def _check(arguments: list[str]) -> int:
    from tabmgp.cli.check import missing, trial
    from tabmgp.cli.hydra import experiments
    from tabmgp.cli.hydra.command import Command

    command = Command(arguments)
    if not command.only_prints and missing.found_at_a_glance(command):
        return entry.BAD_INPUT
    asked = experiments.expand_command(command)
    if asked.command.show(asked.first):
        return entry.status_of_printing()
    status = trial.run(asked)
    if status:
        return status
    return entry.status_of_printing()
