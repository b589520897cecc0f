"""Count one exact step on the pretend device: pretend_step.py ROLLOUTS STEPS KEY=VALUE…

It prints JSON. gpu.py runs it in a process of its own, with this checkout's code or a release's.
"""

import json
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pretend_gpu
from timing import spec_of

from tabmgp.engine.martingale import roll_out
from tabmgp.study import compute


@compute.one_blas_thread
def counts_a_step(rollouts: int, steps: int, keys: list[str]) -> dict[str, float]:
    """Share the rollouts among the model's threads, as a posterior does, and count their steps."""
    overhead = pretend_gpu.seconds_a_call()
    spec = spec_of(*keys)
    with spec.model.workers(spec.data, "cuda") as rules, ThreadPoolExecutor(len(rules)) as pool:
        batches = [batch.tolist() for batch in np.array_split(range(rollouts), len(rules))]

        def advance(count: int) -> None:
            def work(rule: object, draws: list[int]) -> None:
                roll_out(rule, spec.data, spec.streams, draws, count)

            list(pool.map(work, rules, batches))

        advance(1)  # the first step also fills caches
        with pretend_gpu.counted(overhead) as counts:
            advance(steps)
    return {name: count / steps for name, count in counts.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    pretend_gpu.install()
    print(json.dumps(counts_a_step(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])))
