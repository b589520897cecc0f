import numpy as np
import pandas as pd
import pytest

from tabmgp.report import published
from tabmgp.report.tables import replication
from tabmgp.report.tables.replication import rate_agrees, size_agrees


def test_sizes_disagree_by_chance_once_in_twenty_and_else_when_they_differ():
    rng = np.random.default_rng(0)

    def alarms(factor):
        studies = (rng.lognormal(2, 0.3, 140) for _ in range(600))
        return np.mean([not size_agrees(factor * s[:40], np.median(s[40:])) for s in studies])

    assert 0.02 < alarms(1) < 0.09 and alarms(1.4) > 0.9


def test_the_papers_rounding_is_no_disagreement():
    sizes = np.linspace(0.0639, 0.0641, 40)
    assert size_agrees(sizes, 0.06) and not size_agrees(sizes, 0.07)
    assert not size_agrees(sizes, 0.0601)


@pytest.mark.parametrize(("hits", "agrees"), [(38, True), (37, False)])
def test_rates_against_a_perfect_one(hits, agrees):
    # All misses fall among our 40 of 140: two with a chance of 0.080, and three with 0.022.
    assert rate_agrees([True] * hits + [False] * (40 - hits), 1.0) == agrees


def test_the_experiment_ends_in_a_statement(run, no_figures, monkeypatch):
    asked = "experiment=replicate", "setup=gaussian,t3", "method=asymptotic"
    assert "The size needs 10 repetitions to be judged on gaussian, t3." in run(*asked, "reps=3")[1]

    monkeypatch.setitem(published._table("joint"), ("t3", "asymptotic"), (0.2, 50.0))
    out = run(*asked)[1]
    for what in ("rate", "size"):
        said = f"The {what} agrees with the paper's on gaussian. "
        assert f"{said}The {what} differs from the paper's on t3.\n" in out
    found = pd.read_csv("out/it/tables/replicate.csv")
    assert list(found) == ["setup", "method", "model", *replication.COLUMNS]
    assert found.rate_agrees.tolist() == found.size_agrees.tolist() == [True, False]
    assert "agrees" not in run(*asked[1:], "reps=10")[1]
