"""On a GPU two tasks are in flight. Here a stand-in claims a GPU, and the CPU does the work."""

import signal
import threading
import warnings

import pytest
from standins import assert_same_draws, specs_of, stored_draws
from threadpoolctl import threadpool_info, threadpool_limits

from tabmgp.cli import entry
from tabmgp.errors import StoreError, TabMGPWarning
from tabmgp.store.store import Store
from tabmgp.study import compute, deadline, sweep, working

MINI = "setup=t3", "setup.n=20", "model=mini", "rollout.draws=4", "rollout.steps=6"
PATIENCE = 60  # seconds, which pass only if a test fails


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr(working, "_runs_on_cuda", lambda device: True)


def work(out, *arguments, advance=lambda at, text=None: None):
    """Work through a command's specs, and return the lines that were told."""
    told = []
    tasks = [sweep.Task(spec, cell="cell") for spec in specs_of(*arguments)]
    working.work_through(tasks, Store(out, print), told.append, advance)
    return told


def before_each_posterior(monkeypatch, action):
    def posterior(spec, inputs, original=compute.posterior):
        action(spec, inputs)
        return original(spec, inputs)

    monkeypatch.setattr(compute, "posterior", posterior)


def test_two_are_in_flight_and_give_the_serial_draws(tmp_path, monkeypatch):
    work(tmp_path / "serial", *MINI, "reps=4")

    monkeypatch.setattr(working, "_runs_on_cuda", lambda device: True)
    both = threading.Barrier(2, timeout=PATIENCE)
    threads = set()

    def meet(spec, inputs):
        threads.add(threading.get_ident())
        both.wait()

    before_each_posterior(monkeypatch, meet)
    heard = []
    told = work(
        tmp_path / "overlapped", *MINI, "reps=4", advance=lambda at, text="": heard.append(at)
    )

    assert told == []
    assert len(threads) == 2
    assert_same_draws(tmp_path / "overlapped", tmp_path / "serial")
    assert heard == sorted(heard)
    assert heard[-1] == pytest.approx(4)


@pytest.mark.parametrize(
    ("has_gpu", "arguments"),
    [
        (False, MINI),
        (True, (*MINI, "device=cpu")),
        (True, ("setup=t3", "method=bb")),
        (True, (*MINI, "functional=statistic", "functional.statistic=operator:is_")),
    ],
    ids=["no gpu", "device=cpu", "no network", "a user's statistic"],
)
def test_other_work_takes_turns_in_the_callers_thread(tmp_path, monkeypatch, has_gpu, arguments):
    monkeypatch.setattr(working, "_runs_on_cuda", lambda device: has_gpu)
    threads = []
    monkeypatch.setattr(sweep, "_do", lambda *_: threads.append(threading.current_thread()))
    work(tmp_path, *arguments, "reps=3")
    assert threads == [threading.current_thread()] * 3


def test_shared_rollouts_are_made_once(tmp_path, monkeypatch, gpu):
    made = []
    threads_of = {}

    def put_batch(store, key, batch, original=Store.put_batch):
        made.extend((key, draw) for draw in batch.draws)
        original(store, key, batch)

    def note_thread(spec, inputs):
        threads_of.setdefault(spec.address.rollouts, []).append(threading.get_ident())

    monkeypatch.setattr(Store, "put_batch", put_batch)
    before_each_posterior(monkeypatch, note_thread)
    # With one repetition for each seed, the two specs that share rollouts are next to each other.
    work(tmp_path, "seed=1,2", *MINI, "rollout.draws=3,4")

    assert len(stored_draws(tmp_path)) == 4
    assert len(made) == len(set(made)) == 2 * 4
    assert [(len(used), len(set(used))) for used in threads_of.values()] == [(2, 1), (2, 1)]


def test_a_failure_is_told_while_the_other_runs_and_costs_only_itself(tmp_path, monkeypatch, gpu):
    was_told = threading.Event()
    warned = []

    def act(spec, inputs):
        warnings.warn(f"of repetition {spec.rep}", TabMGPWarning, stacklevel=1)
        if spec.rep == 1:
            raise SystemExit
        assert was_told.wait(PATIENCE)

    before_each_posterior(monkeypatch, act)
    tasks = [sweep.Task(spec) for spec in specs_of(*MINI, "reps=3")]
    store = Store(tmp_path, print)
    with entry.warnings_to(warned.extend):
        working.work_through(tasks, store, lambda line: was_told.set())

    assert [bool(store.failure(task.spec.key)) for task in tasks] == [False, True, False]
    assert len(stored_draws(tmp_path)) == 2
    assert sorted(warned) == [f"WARNING: of repetition {rep}" for rep in range(3)]


def test_a_task_that_runs_out_of_memory_beside_another_is_tried_alone(tmp_path, monkeypatch, gpu):
    def needs_the_whole_card(spec, inputs):
        if spec.rep == 0 and threading.current_thread() is not threading.main_thread():
            raise RuntimeError("CUDA out of memory")

    before_each_posterior(monkeypatch, needs_the_whole_card)
    assert work(tmp_path, *MINI, "reps=2") == []
    assert len(stored_draws(tmp_path)) == 2


@pytest.mark.parametrize("stop", [KeyboardInterrupt, StoreError])
def test_a_stop_ends_both_and_records_no_failure(tmp_path, monkeypatch, gpu, stop):
    both = threading.Barrier(2, timeout=PATIENCE)
    begun = []

    def endless(task, store, progress):
        begun.append(task.spec.rep)
        both.wait()
        if task.spec.rep == 0 and stop is StoreError:
            raise StoreError("the disk is full")
        if task.spec.rep == 0:
            signal.raise_signal(signal.SIGINT)  # in this thread, so no wait is interrupted
        for _ in range(PATIENCE * 100):
            progress(0)
            threading.Event().wait(0.01)
        raise AssertionError("it was not stopped")

    monkeypatch.setattr(sweep, "_do", endless)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threads_before = set(threading.enumerate())
    try:
        with pytest.raises(stop):
            work(tmp_path, *MINI, "reps=5")
    finally:
        signal.signal(signal.SIGINT, handler)

    for thread in set(threading.enumerate()) - threads_before:
        thread.join()
    assert sorted(begun) == [0, 1]
    assert not list(tmp_path.rglob("*.json"))


def test_blas_is_limited_until_the_last_caller_leaves():
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        users_own = limits()
        with compute.one_blas_thread:
            with compute.one_blas_thread:
                pass
            assert 1 in limits()
        assert limits() == users_own


def test_a_baseline_between_two_repetitions_does_not_part_them(tmp_path, monkeypatch, gpu):
    both = threading.Barrier(2, timeout=PATIENCE)

    def meet(task, store, progress):
        if task.spec.model:
            both.wait()

    monkeypatch.setattr(sweep, "_do", meet)
    specs = sweep.by_repetition(specs_of(*MINI, "method=tabmgp,bb", "reps=2"))
    told = []
    working.work_through([sweep.Task(spec) for spec in specs], Store(tmp_path, print), told.append)
    assert told == []


def test_the_deadline_ends_both_and_records_no_failure(tmp_path, monkeypatch, gpu):
    begun = []
    both = threading.Barrier(2, timeout=PATIENCE)

    def long(task, store, progress):
        begun.append(task.spec.rep)
        both.wait()
        progress(0)
        raise AssertionError("it was not stopped")

    monkeypatch.setattr(sweep, "_do", long)
    monkeypatch.setattr(deadline, "now", lambda: len(begun))
    tasks = [sweep.Task(spec) for spec in specs_of(*MINI, "reps=5")]
    working.work_through(tasks, Store(tmp_path, print), print, deadline=deadline.Deadline(2))
    assert sorted(begun) == [0, 1]
    assert not list(tmp_path.rglob("*.json"))
