"""model=tabicl against its public estimators, on random weights."""

import importlib.util

import numpy as np
import pytest
from models.other_models import tabicl_checkpoint
from standins import data_of, predictor_of, specs_of, table, with_classes

from tabmgp.engine.martingale import roll_out
from tabmgp.engine.rule import Context
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.errors import TabMGPError
from tabmgp.streams import Streams

tabicl = pytest.importorskip("tabicl", reason="needs the extra `tabicl`")


@pytest.fixture(autouse=True)
def no_hub_cache(monkeypatch, tmp_path):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))


@pytest.mark.parametrize("task", ["regressor", "classifier"])
def test_it_is_fetched_and_gives_the_estimators_predictive(server, tmp_path, task):
    path = tabicl_checkpoint(tmp_path / "weights.ckpt", task)
    kind = tabicl.TabICLRegressor if task == "regressor" else tabicl.TabICLClassifier
    url = f"/jingang/TabICL/resolve/main/{kind().checkpoint_version}"
    server.replies[url] = [path.read_bytes()]
    frame = table(30) if task == "regressor" else with_classes(table(30), 3)
    frame.loc[4, "dose"] = np.nan
    data = data_of(frame)
    model = predictor_of(data, "tabicl", steps=100, members=2)
    assert model.name == "tabicl" and server.requests == [url]
    model.check_loads(data)

    rows, queries = np.r_[np.arange(30), 3, 3, 7], np.array([5, 4, 5, 29])
    with model.workers(data, "cpu") as (rule,):
        model.checkpoint.path.unlink()  # it was read once
        got = rule(Context(data, rows[None], data.y[rows][None], np.zeros(1, int)), queries[None])
        made = roll_out(rule, data, Streams(0, "", 0), range(2), 20, Schedule(0, True, 3))
    assert np.isfinite(made.y).all() and (made.y[0] != made.y[1]).any()

    more = {"softmax_temperature": 1} if data.classes else {}
    estimator = kind(2, model_path=path, device="cpu", use_amp=False, random_state=0, **more)
    estimator.fit(data.x[rows], data.y[rows])
    if data.classes:
        wanted, tolerance = estimator.predict_proba(data.x[queries]), 1e-5
        got = got[0]
    else:
        levels = [1e-4, 0.02, 0.3, 0.5, 0.9, 0.9995]
        wanted = estimator.predict(data.x[queries], "quantiles", levels)
        got = np.stack([got.ppf(np.full((1, 4), level))[0] for level in levels], 1)
        tolerance = 0.004 * data.y.std()  # about a bin's width, in the tails
    assert np.ptp(wanted, axis=0).max() > 5 * tolerance  # the network heeds the query
    np.testing.assert_allclose(got, wanted, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    "given", ["blind=true", "temperature=0.9", "preprocessing=tabpfn", "precision=float16"]
)
def test_what_it_lacks_is_refused(given):
    with pytest.raises(TabMGPError, match=f"model.{given.partition('=')[0]}(; le| has no eff|$)"):
        specs_of("setup=gaussian", "model=tabicl", f"model.{given}")


def test_without_weights_or_package_it_says_how_to_get_them(monkeypatch):
    with pytest.raises(TabMGPError, match="tabmgp-fetch tabicl"):
        predictor_of(data_of(table()), "tabicl")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(TabMGPError, match="pip install"):
        predictor_of(data_of(table()), "tabicl")
