"""tabmgp-check: its arguments and help. trial.py tries the sweep."""

from tabmgp.cli import entry

USAGE = """\
usage: tabmgp-check KEY=VALUE ...

Takes the arguments of tabmgp-run, and tries in about a minute what that run would use on this
machine: the device, the weights, our predictive against tabpfn's own, and each method's speed. For
what is not yet stored it projects the time, the jobs, the longest job, memory and disk. It stores
nothing. On a cluster, run it on a node:

  srun --gres=gpu:1 tabmgp-check experiment=paper

Exit status: 0 all is well; 1 a check failed; 2 bad input."""


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    return entry.execute(_check, USAGE, arguments)


def _check(arguments: list[str]) -> int:
    from tabmgp.cli.check import trial
    from tabmgp.cli.hydra import experiments

    asked = experiments.expand(arguments)
    if asked.command.show(asked.first):
        return entry.status_of_printing()
    status = trial.run(asked)
    if status:
        return status
    return entry.status_of_printing()
