"""Sharing batches of rollouts out among threads."""

import contextlib
import itertools
import os
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

from tabmgp.engine.rule import Rule

# A signal may be delivered to a worker, and the main thread acts on it only when it wakes.
WAKE_SECONDS = 0.2


class Rules(list[Rule]):
    """A rule for each thread, and what they really run on."""

    device, precision = "cpu", "float64"
    most = 25  # rollouts that a thread should advance together


def cores() -> int:
    """Those that this process may use, or OMP_NUM_THREADS."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) else usable or 1


def mapped(work: Callable[[range], Any], runs: Iterator[range], width: int) -> Iterator[Any]:
    """Each run's result in turn, with that many runs worked on at once."""
    with ThreadPoolExecutor(max(width - 1, 1)) as pool:
        while group := list(itertools.islice(runs, width)):
            others = [pool.submit(work, run) for run in group[1:]]
            yield work(group[0])
            yield from (future.result() for future in others)


def share_out(
    work: Callable, rules: list[Rule], batches: list[range], progress: Callable[[int], None]
) -> None:
    """A thread for each rule takes batches in turn. When one fails, the others stop at a pass."""
    waiting, stop = queue.SimpleQueue[range](), threading.Event()
    for batch in batches:
        waiting.put(batch)

    def advance(rows: int) -> None:
        if stop.is_set():
            raise InterruptedError
        progress(rows)

    def serve(rule: Rule) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                work(rule, waiting.get_nowait(), advance)

    if len(rules) == 1:
        return serve(rules[0])
    with ThreadPoolExecutor(len(rules)) as pool:
        try:
            running = {pool.submit(serve, rule) for rule in rules}
            while running:
                ended, running = wait(running, WAKE_SECONDS, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
        finally:
            stop.set()
