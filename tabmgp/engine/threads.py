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

Advance = Callable[[int], None]  # hears the rows of each pass of a rule


class Rules(list[Rule]):
    """A copy of one rule for each thread, and what they really run on."""

    device = "cpu"
    precision = "float64"
    most = 25  # rollouts that a thread should advance together


def cores() -> int:
    """Return OMP_NUM_THREADS if it is set, and else the number of cores that may be used."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    if hasattr(os, "sched_getaffinity"):  # macOS and Windows lack it
        return len(os.sched_getaffinity(0)) or 1
    return os.cpu_count() or 1


def mapped(work: Callable[[range], Any], chunks: Iterator[range], at_once: int) -> Iterator[Any]:
    """Yield the result of `work` on each chunk in turn, with that many worked on at once.

    The calling thread takes the first chunk of each group, so with one at once it starts no other.
    """
    with ThreadPoolExecutor(max(at_once - 1, 1)) as pool:
        while True:
            group = list(itertools.islice(chunks, at_once))
            if not group:
                return
            futures = [pool.submit(work, chunk) for chunk in group[1:]]
            yield work(group[0])
            for future in futures:
                yield future.result()


def share_out(
    work: Callable[[Rule, range, Advance], None],
    rules: list[Rule],
    batches: list[range],
    progress: Advance,
) -> None:
    """Do `work` on every batch, with a thread for each rule that takes the batches in turn.

    When one thread fails or the user interrupts, the others stop at the end of their pass.
    """
    waiting = queue.SimpleQueue[range]()
    for batch in batches:
        waiting.put(batch)
    stop = threading.Event()

    def advance(rows: int) -> None:
        if stop.is_set():
            raise InterruptedError
        progress(rows)

    def serve(rule: Rule) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                work(rule, waiting.get_nowait(), advance)

    if len(rules) == 1:
        serve(rules[0])
        return
    with ThreadPoolExecutor(len(rules)) as pool:
        try:
            running = {pool.submit(serve, rule) for rule in rules}
            while running:
                ended, running = wait(running, WAKE_SECONDS, FIRST_EXCEPTION)
                for future in ended:
                    future.result()  # which raises what its thread did
        finally:
            stop.set()
