"""A table of x may have new rows. They move no prediction at an observed one."""

import contextlib
import re
from dataclasses import replace

import numpy as np
import pytest
from standins import ROOT, data_of, predictor_of, table, with_classes

from tabmgp.engine.martingale import roll_out
from tabmgp.engine.rule import Context
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.methods.conjugate import conjugate
from tabmgp.models.pfn import library
from tabmgp.models.pfn.features import Features
from tabmgp.streams import Streams

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N = 30
STREAMS = Streams(0, "test", 0)


def data_for(task):
    frame = table(N).assign(few=np.arange(N) % 3 * 1.5)
    return data_of(with_classes(frame, 3) if task == "classifier" else frame)


def far_rows(data, count=80):
    """Rows so many and so far away that they would move any mean, scale, level or type."""
    x = data.x[np.arange(count) % N].copy()
    numeric = [j for j, name in enumerate(data.features) if name not in data.levels]
    x[:, numeric] *= np.random.default_rng(0).uniform(1, 4, (count, len(numeric)))
    return x


def from_the_docs(name):
    pages = ["docs/first-study.md", "docs/extending.md"]
    text = "".join((ROOT / page).read_text() for page in pages)
    names = {}
    for code in re.findall(r"```python\n(# \w+\.py\n.*?)```", text, re.DOTALL):
        exec(code, names)
    return names[name]


@contextlib.contextmanager
def opened(kind, data, checkpoints):
    if kind == "conjugate":
        yield conjugate(data)
    elif kind == "linear_rule":
        yield from_the_docs(kind)
    elif kind == "GaussianProcess":
        yield from_the_docs(kind)(lengthscale=2.0)
    elif kind == "RandomFeatures":
        yield from_the_docs(kind)().rule(data, "cpu")
    else:
        task = "classifier" if data.classes else "regressor"
        model = checkpoints[task] if kind == "stand-in" else "mini"
        steps = 0 if kind == "mini without the prior" else 5
        predictor = predictor_of(data.observed(), model, steps=steps, precision="float32")
        with predictor.workers(data, "cpu") as rules:
            yield rules[0]


def answer(rule, data, rows, y, queries):
    queries = np.tile(queries, (len(y), 1))
    predictive = rule(Context(data, rows, y, np.arange(len(y))), queries)
    if data.classes:
        return predictive
    return np.stack([predictive.ppf(np.full(queries.shape, q)) for q in (0.1, 0.6)], axis=2)


NETWORKS = ["mini", "mini without the prior", "stand-in"]
RULES = ["conjugate", "linear_rule", "GaussianProcess", "RandomFeatures"]


@pytest.mark.parametrize(
    ("kind", "task"),
    [(kind, "regressor") for kind in RULES + NETWORKS]
    + [(kind, "classifier") for kind in NETWORKS],
)
def test_new_rows_move_no_prediction_and_a_copy_gets_its_rows(kind, task, checkpoints):
    data = data_for(task)
    with opened(kind, data, checkpoints) as rule:
        rollouts = roll_out(rule, data, STREAMS, range(4), 12, Schedule(passes=3))
        rows, y = rollouts.after(data)
        wanted = answer(rule, data, rows, y, np.arange(N))

    longer = data.with_rows(data.x).with_rows(far_rows(data))
    with opened(kind, longer, checkpoints) as rule:
        again = roll_out(rule, longer, STREAMS, range(4), 12, Schedule(passes=3))
        alone = answer(rule, longer, rows, y, np.arange(N))
        with_all = answer(rule, longer, rows, y, np.arange(longer.n))
    np.testing.assert_array_equal(again.rows, rollouts.rows)
    np.testing.assert_allclose(again.y, rollouts.y, rtol=0, atol=1e-9)
    np.testing.assert_allclose(alone, wanted, rtol=0, atol=1e-9)
    np.testing.assert_allclose(with_all[:, :N], wanted, rtol=0, atol=1e-4)  # float32
    np.testing.assert_allclose(with_all[:, N : 2 * N], wanted, rtol=0, atol=1e-4)
    assert np.isfinite(with_all).all()


@pytest.mark.parametrize("task", ["regressor", "classifier"])
@pytest.mark.parametrize("kind", NETWORKS[:2])
def test_a_context_of_copies_teaches_what_one_of_their_rows_does(kind, task, checkpoints):
    data = data_for(task)
    longer = data.with_rows(far_rows(data, 5)).with_rows(data.x)
    with opened(kind, longer, checkpoints) as rule:
        rows, y = roll_out(rule, longer, STREAMS, range(3), 40, Schedule(passes=2)).after(data)
        copies = rows.copy()
        copies[:, N:] += N + 5
        queries = np.arange(N + 5)
        wanted = answer(rule, longer, rows, y, queries)
        np.testing.assert_allclose(answer(rule, longer, copies, y, queries), wanted, atol=2e-4)


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("task", ["regressor", "classifier"])
def test_batched_features_of_new_rows_are_tabpfns(task, paper, checkpoints):
    data = data_for(task)
    longer = data.with_rows(far_rows(data, 9)).with_rows(data.x[:9] * [0.9, 0.8, 1, 1])
    ensemble = library.Ensemble(checkpoints[task], longer, 4, "none", paper)
    copied = np.random.default_rng(0).integers(N, size=(4, 90))
    rows = np.hstack([np.tile(np.arange(N), (4, 1)), copied])
    wanted = np.hstack([rows, np.tile(np.arange(N + 2, longer.n), (4, 1))])

    def standardised(groups):
        found = {}
        for group in groups:
            for context, x in zip(group.contexts, group.x, strict=True):
                found[context] = (x - x[:120].mean(0)) / x[:120].std(0)
        return found

    reference = standardised(Features(ensemble, False, False)(np.arange(4), rows, wanted))
    ensemble.features = None  # so that nothing falls back on tabpfn's own steps
    batched = standardised(Features(ensemble, True, False)(np.arange(4), rows, wanted))
    for context, x in reference.items():
        np.testing.assert_allclose(batched[context], x, rtol=1e-3, atol=1e-3)


def test_a_level_that_no_observed_row_has_is_missing_to_a_network(checkpoints):
    data = data_for("regressor")
    data = replace(data, levels={"site": [*data.levels["site"], "south"]})
    new = data.x[:1].copy()
    new[0, data.features.index("site")] = 3
    ensemble = library.Ensemble(checkpoints["regressor"], data.with_rows(new), 1)
    assert np.isnan(ensemble.x[-1]).tolist() == [name == "site" for name in data.features]
