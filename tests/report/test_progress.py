from unittest.mock import Mock

import numpy as np
import pytest
from standins import data_of, table

import tabmgp
from tabmgp.engine import time_estimate
from tabmgp.engine.shortcuts import surrogates
from tabmgp.models.pfn.rule import MemberRule
from tabmgp.report import progress
from tabmgp.streams import Streams
from tabmgp.study import preflight


def test_set_up_is_no_part_of_the_rate_and_time_counts_down_between_steps():
    estimate = progress.Estimate(1)
    estimate.hear(60, 0.1)
    assert estimate.seconds_left(61) is None
    estimate.hear(70, 0.3)  # 50 seconds for the whole
    assert [estimate.seconds_left(now) for now in (70, 74, 500)] == pytest.approx([35, 31, 25])
    estimate.hear(95, 0.8)
    assert estimate.seconds_left(95) == pytest.approx(10) and estimate.seconds_left(200) == 0


@pytest.mark.parametrize("first_share", [0, 0.2])
def test_the_logged_line_is_right_at_the_first_step(monkeypatch, capsys, first_share):
    now = [0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    with progress.bar(1) as advance:
        advance(at=0, text="it")
        now[0] = 100
        advance(first_share)
        now[0] = 120
        advance(0.2)
    wanted = " 40% it, 0:01:00 left" if first_share else " 20% it, 0:01:20 left"
    assert capsys.readouterr().err.splitlines()[-1] == wanted


def test_a_line_is_logged_only_when_more_is_done(monkeypatch, capsys):
    now = [0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    with progress.bar(4) as advance:
        for done in (1, 1, 1, 2, 2):
            now[0] += 100
            advance(at=done)
    assert [line[:4] for line in capsys.readouterr().err.splitlines()] == [" 25%", " 50%"]


@pytest.mark.parametrize(("step", "lines"), [(0.5, 0), (4, 1)])
def test_work_of_over_ten_seconds_says_once_how_long(monkeypatch, capsys, step, lines):
    now = [0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(progress.time, "perf_counter", lambda: now[0])
    with progress.bar(1, logged=False):
        for _ in surrogates.chunks(100, surrogates.CELLS // 10):
            now[0] += step
    assert capsys.readouterr().err.splitlines() == ["Making 100 fits: about 36 s more."] * lines


def test_in_python_too(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "SHORT_SECONDS", 0)
    tabmgp.posterior(table(), "y", method="bb", draws=10)
    first = capsys.readouterr().err.splitlines()[0]  # within the first batch, which may be long
    assert first.startswith("Making the fits to 10 rollouts: about ") and " 0 s" not in first


def test_a_large_table_is_timed_on_a_few_rows_before_the_model_runs(monkeypatch, capsys):
    frame, sizes = table(2000).assign(y=lambda rows: rows.index.isin([6, 13])), []

    def timed(self, context, queries):
        sizes.append(context.rows.shape[1])
        if sizes[-1] == 2000:
            raise KeyboardInterrupt
        return original(self, context, queries)

    original = MemberRule.__call__
    monkeypatch.setattr(MemberRule, "__call__", timed)
    monkeypatch.setattr(preflight, "QUIET_SECONDS", 0)
    monkeypatch.setattr(preflight, "LARGE", 0)
    with pytest.raises(KeyboardInterrupt):
        tabmgp.posterior(frame, "y", model="mini")
    assert max(sizes[:-1]) == 500 and "The model will take" in capsys.readouterr().err


def test_the_copulas_start_says_how_long_it_takes_and_is_the_same_in_pieces(monkeypatch):
    from tabmgp.methods.parts import copula_updates

    data, streams, heard = data_of(table(30)), Streams(0, "", 0), []
    whole = copula_updates.CopulaRule(data, streams).start
    monkeypatch.setattr(copula_updates, "PIECE", 12)
    with time_estimate.heard_by(lambda what, seconds: heard.append(seconds > 0)):
        np.testing.assert_allclose(copula_updates.CopulaRule(data, streams).start, whole, atol=1e-6)
    assert heard == [True, True, False]


def test_nuts_says_how_long_before_its_chains_run(monkeypatch, capsys):
    monkeypatch.setattr("timeit.repeat", lambda *_, **__: [1e-3])
    monkeypatch.setattr("tabmgp.methods.parts.nuts._chains", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        tabmgp.posterior(table(), "y", method="bayes")
    assert "Making 4 Markov chains: about 2.4 minutes more." in capsys.readouterr().err
