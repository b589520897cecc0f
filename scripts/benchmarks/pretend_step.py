"""Count exact steps on the pretend device: pretend_step.py STEPS KEY=VALUE…

It runs `tabmgp-run` with those keys, counts while the rollouts are made, and prints JSON. gpu.py
runs it in a process of its own, with this checkout's code or the release's.
"""

import json
import os
import sys

import pretend_gpu

from tabmgp.cli.run import main
from tabmgp.engine import threads


def count(steps: int, keys: list[str]) -> None:
    """Print the counts for so many steps, and end the process."""
    overhead = pretend_gpu.seconds_a_call()
    share_out = threads.share_out

    def counted(*arguments: object) -> None:
        with pretend_gpu.counted(overhead) as counts:
            share_out(*arguments)
        print(json.dumps(counts), flush=True)
        os._exit(0)  # the fits and the report are not needed

    threads.share_out = counted
    sys.exit(main([*keys, f"rollout.steps={steps}"]))


if __name__ == "__main__":
    pretend_gpu.install()
    count(int(sys.argv[1]), sys.argv[2:])
