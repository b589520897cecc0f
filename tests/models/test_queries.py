"""A row is asked once in a pass, and its answer does not depend on what else is asked."""

import numpy as np
import pytest
import torch
from standins import data_of, predictor_of, table, with_classes

from tabmgp.engine.rule import Context, draw
from tabmgp.models import devices
from tabmgp.models.pfn import attention, library
from tabmgp.models.pfn.estimator import EstimatorRule
from tabmgp.models.pfn.network import Network
from tabmgp.models.queries import distinct

N = 30


def data_for(task):
    return data_of(with_classes(table(N), 3) if task == "classifier" else table(N))


def contexts(data, count):
    rng = np.random.default_rng(0)
    rows = np.hstack([np.tile(np.arange(N), (count, 1)), rng.integers(N, size=(count, 21))])
    y = np.hstack([data.y[rows[:, :N]], rng.choice(data.y, (count, 21))])
    return Context(data, rows, y, np.arange(count))


@pytest.mark.parametrize(("multiple", "count"), [(1, 3), (4, 4), (8, 8)])
def test_distinct_rows_lead_back_to_the_queries(multiple, count):
    queries = np.array([[4, 0, 4, 2, 0], [1, 1, 1, 1, 1]])
    asked, places = distinct(queries, 5, multiple)
    assert asked.shape == (2, count) and asked.max() < 5
    np.testing.assert_array_equal(np.take_along_axis(asked, places, 1), queries)


@pytest.mark.parametrize("task", ["regressor", "classifier"])
def test_repeats_do_not_reach_the_network(checkpoints, monkeypatch, task):
    data, queries = data_for(task), np.tile([7, 3, 9, 20], (1, 50))
    asked, launch = [], Network.launch

    def watched(self, tokens):
        asked.extend(group.x.shape[1] - group.y.shape[1] for group in tokens)
        return launch(self, tokens)

    with predictor_of(data, checkpoints[task]).workers(data, "cpu") as (rule, *_):
        monkeypatch.setattr(Network, "launch", watched)
        assert draw(rule(contexts(data, 1), queries), np.full((1, 200), 0.5)).shape == (1, 200)
    assert asked == [4]

    estimator = library.estimator(checkpoints[task], data, 1, 1.0)
    name = "predict_proba" if data.classes else "predict"
    predict = getattr(estimator, name)
    setattr(estimator, name, lambda x, **more: asked.append(len(x)) or predict(x, **more))
    found = EstimatorRule(estimator)(contexts(data, 1), queries)
    assert asked == [4, 4]
    if data.classes:
        np.testing.assert_allclose(found[0], predict(data.x[queries[0]]), atol=1e-5)
    else:
        np.testing.assert_allclose(found.mean()[0], predict(data.x[queries[0]]), rtol=1e-4)


@pytest.mark.skipif(not devices.has_bfloat16(torch.device("cpu")), reason="needs native bfloat16")
@pytest.mark.parametrize("name", ["mini", "mini uncorrected", "file"])
@pytest.mark.parametrize("task", ["regressor", "classifier"])
def test_batch_and_later_queries_change_no_bit_in_bfloat16(checkpoints, monkeypatch, task, name):
    monkeypatch.setattr("tabmgp.models.pfn.precision.MOVED", 1)
    data, rng = data_for(task), np.random.default_rng(1)
    all_of, queries, levels = contexts(data, 11), rng.integers(N, size=(11, 60)), rng.random(60)

    model = checkpoints[task] if name == "file" else "mini"
    with predictor_of(data, model, correct_drift=name == "mini").workers(data, "cpu") as (rule, *_):

        def answer(some, steps):
            context = Context(data, all_of.rows[some], all_of.y[some], all_of.member[some])
            found = rule(context, queries[some, :steps])
            # The tilt's last digits do vary, which changes a drawn class once in about 1e15.
            return found.round(9) if data.classes else found.ppf(levels[None, :steps])

        whole = answer(slice(None), 60)
        for some, steps in ((slice(3, 4), 1), (slice(3, 4), 60), (slice(5, 11), 13)):
            np.testing.assert_array_equal(answer(some, steps), whole[some, :steps])


@pytest.mark.parametrize("keys", range(2, attention.TINY + 1))
@torch.inference_mode()
def test_attention_within_a_narrow_row_is_right_whatever_else_is_asked(keys):
    tokens = 3 * torch.randn(3, 5, keys, 102, 32, generator=torch.Generator().manual_seed(0))
    q, k, v = tokens.transpose(2, 3)
    whole = attention.attend(q, k, v, None)
    wanted = torch.nn.functional.scaled_dot_product_attention(q, k, v)
    torch.testing.assert_close(whole, wanted, atol=1e-4, rtol=0)
    for some in ((slice(1, 3), slice(heads)) for heads in range(2, 100, 2)):
        assert torch.equal(attention.attend(q[some], k[some], v[some], None), whole[some])
