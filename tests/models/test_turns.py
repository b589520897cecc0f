"""Two threads inside tabpfn leave the caller's warning filters, and each other's work, alone."""

import contextlib
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from standins import data_of, table

from tabmgp.errors import TabMGPWarning
from tabmgp.models import workers
from tabmgp.models.pfn import library
from tabmgp.models.pfn.estimator import BatchedRule

DATA = data_of(table(20))
ROWS = np.arange(20)
PATIENCE = 0.2  # seconds for which one thread holds the door open for the other


@pytest.fixture
def overlaps(monkeypatch):
    """Return a list that notes when two threads are inside `catch_warnings` at once.

    The first thread to enter waits there for the second, so that they overlap if they can.
    """
    inside, found, waited, met = [], [], threading.Event(), threading.Event()
    enter, leave = warnings.catch_warnings.__enter__, warnings.catch_warnings.__exit__

    def entering(self):
        if threading.current_thread() is not threading.main_thread():
            inside.append(threading.get_ident())
            if len(set(inside)) > 1:
                found.append(True)
                met.set()
            elif not waited.is_set():
                waited.set()
                met.wait(PATIENCE)
        return enter(self)

    def leaving(self, *error):
        leave(self, *error)
        with contextlib.suppress(ValueError):
            inside.remove(threading.get_ident())

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", entering)
    monkeypatch.setattr(warnings.catch_warnings, "__exit__", leaving)
    return found


@pytest.mark.parametrize("work", ["ensemble", "features", "target", "estimator"])
def test_two_threads_never_change_the_filters_at_once(checkpoints, overlaps, work):
    path = checkpoints["regressor"]
    ensemble = library.Ensemble(path, DATA, 4)
    member = next(member for member in ensemble.members if member.warps_target)

    def of_target():
        _, inverse = ensemble.warp(member, (DATA.y - DATA.y.mean()) / DATA.y.std())
        return ensemble.own_borders(inverse)[0]

    task = {
        "ensemble": lambda: [member.seed for member in library.Ensemble(path, DATA, 4).members],
        "features": lambda: ensemble.features(member, ROWS, ROWS),
        "target": of_target,
        "estimator": lambda: workers.probe(BatchedRule(library.estimator(path, DATA, 1, 1)), DATA),
    }[work]
    alone = task()
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        for future in [pool.submit(task), pool.submit(task)]:
            np.testing.assert_array_equal(future.result(), alone)
    assert overlaps == [] and warnings.filters == before


def test_a_notice_is_not_lost_while_an_ensemble_is_built(checkpoints, monkeypatch):
    fit = library.TabPFNRegressor.fit

    def fit_amid_warnings(*arguments):
        warnings.warn_explicit("of tabpfn's", UserWarning, "base.py", 1, module="tabpfn.base")
        warnings.warn("from another repetition", TabMGPWarning, stacklevel=1)
        return fit(*arguments)

    monkeypatch.setattr(library.TabPFNRegressor, "fit", fit_amid_warnings)
    with pytest.warns(TabMGPWarning) as caught:
        library.Ensemble(checkpoints["regressor"], DATA, 1)
    assert [str(warning.message) for warning in caught] == ["from another repetition"]
