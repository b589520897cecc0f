"""What a table, a note or a paragraph says where new rows, rules and classes meet."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tabmgp

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
X, Z, W, NOISE = np.random.default_rng(0).normal(size=(4, 60))
TABLE = pd.DataFrame({"x": X, "z": Z, "w": W, "y": 3 * X + NOISE})
GRADES = TABLE.assign(y=pd.cut(TABLE.y, [-99, -1, 1, 99], labels=["low", "mid", "high"]))
NEW = pd.DataFrame({"x": [-3.0, 0.0, 3.0]})


def normal(context, queries):
    return stats.norm(context.y.mean(1, keepdims=True) + np.zeros(queries.shape), 3)


def shares(context, queries):
    counts = context.class_counts().sum(1) + 1.0
    return np.repeat((counts / counts.sum(1, keepdims=True))[:, None], queries.shape[1], axis=1)


def test_sets_of_labels_paste_under_their_own_rows():
    post = tabmgp.posterior(GRADES, formula="y ~ x", functional="ordinal", method="jackknife")
    sets = post.predict(NEW, level=0.9, interval="prediction")
    text = post.table(rows=sets.iloc[::-1], labels={"low": "poor"})
    header, _, first, _, last, _, note = text.splitlines()
    assert header == "| At | Classes (90% set) |"
    assert first.startswith("| x = 3 | {high}") and last.startswith("| x = -3 | {poor}")
    assert "Prediction sets" in note and "Posterior" not in note
    assert "{high}" in tabmgp.table({"a": post}, rows={"a": sets})

    with pytest.raises(tabmgp.TabMGPError, match="no intervals to plot"):
        post.plot_intervals(sets)
    with pytest.raises(tabmgp.TabMGPError, match="were changed"):
        post.table(rows=sets.assign(probability=0.5))


def test_a_new_cases_note_tells_of_what_made_it_and_a_posteriors_of_its_draws():
    post = tabmgp.posterior(TABLE, formula="y ~ x", method=normal, draws=8, steps=1, guard=False)
    few = "With only 8 draws"
    assert few in post.table() and few in post.methods_paragraph()
    assert few not in post.table(level=0.5)
    assert "in no term: z and w" in post.table()

    text = post.table(rows=post.predict(NEW.assign(z=[1, 2, 3]), interval="prediction"))
    assert "also given z, which" in text and "x = 0, z = 2" in text
    assert few not in text and "in no term" not in text
    with pytest.raises(tabmgp.TabMGPError, match="leave out the column"):
        post.predict(NEW.assign(z=[1, None, 3]), interval="prediction")


def test_the_predictive_is_told_by_its_rows_and_is_no_logistic_fit():
    at = {"x": [0.5, 1], "z": [2, 2], "w": [0, 0]}
    post = tabmgp.posterior(GRADES, "y", method=shares, functional="predictive", at=at, steps=2)
    assert "| row 1 (x = 0.5, z = 2, w = 0): mid |" in post.table()
    advice = "functional=ordinal"
    assert advice in tabmgp.posterior(GRADES, "y", method="bb", steps=2).table()
    assert advice not in post.table()
    with pytest.raises(tabmgp.TabMGPError, match="ask its without_model"):
        post.without_model()
    with pytest.raises(tabmgp.TabMGPError, match="only at the rows"):
        post.predict(NEW)


def test_columns_can_be_fixed_at_their_means():
    post = tabmgp.posterior(TABLE, formula="y ~ x * z", method="hc3")
    by_series = post.effects(at=TABLE[["z"]].mean())
    np.testing.assert_array_equal(by_series, post.effects(at={"z": TABLE.z.mean()}))


def test_the_time_of_generating_covariates_is_not_taken_for_that_of_a_step(monkeypatch):
    events = []

    def generator(x, steps, rng):
        events.append("generated")
        return x.sample(steps, replace=True, random_state=rng)

    def estimate(what, total):
        events.append("clock started")
        return lambda rows: None

    monkeypatch.setattr("tabmgp.engine.source.TimeEstimate", estimate)
    tabmgp.posterior(TABLE, "y", method=normal, covariates=generator, draws=3, steps=2)
    assert events.count("generated") >= 3 and events[-1] == "clock started"
