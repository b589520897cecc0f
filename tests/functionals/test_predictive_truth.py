"""The truth of `functional=predictive`: known, stated, estimated, or admitted to be unknown."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tabmgp
from tabmgp.cli.hydra import experiments
from tabmgp.config import Config, FunctionalConfig, MethodConfig, SetupConfig
from tabmgp.data import synthetic
from tabmgp.study.plan import Request, plan

AT = {"x": [-1.0, 0.3], "g": ["a", "b"]}
CURVE = np.sin(2 * np.array(AT["x"])) + np.array([0, 1])


@dataclass
class Wave(tabmgp.Simulator):
    kind: str = "wave"

    def sample(self, n, rng):
        frame = pd.DataFrame({"x": rng.uniform(-2, 2, n), "g": rng.choice(["a", "b"], n)})
        signal = np.sin(2 * frame.x) + (frame.g == "b")
        if self.kind == "step":
            signal = 2 * (frame.x > AT["x"][1])
        y = signal + rng.normal(0, 0.5, n)
        if self.kind == "classes":
            y = np.where(y > 0, "yes", "no")
        return frame.assign(y=y)


class Stated(Wave):
    def truth(self, functional):
        return functional.at.x + functional.q


def cell_of(simulator, at=AT, q=None, **keys):
    config = Config(
        SetupConfig("own", n=30, target="y", _target_=simulator, options=keys),
        MethodConfig("clt", rule="tabmgp.methods.conjugate:dirichlet"),
        functional=FunctionalConfig("predictive", q, at=at),
    )
    (cell,) = plan([Request(config)])
    return cell


@pytest.mark.parametrize(
    ("kind", "q", "truth"),
    [
        ("wave", None, CURVE),
        ("wave", 0.8, CURVE + 0.5 * stats.norm.ppf(0.8)),
        ("classes", None, stats.norm.cdf(CURVE / 0.5)),
    ],
)
def test_a_simulators_truth_is_estimated_from_its_large_sample(kind, q, truth):
    np.testing.assert_allclose(cell_of(Wave, q=q, kind=kind).truth, [truth], atol=0.06)


def test_a_stated_truth_can_read_the_rows_and_the_level():
    np.testing.assert_allclose(cell_of(Stated, q=0.25).truth, [[-0.75, 0.55]])


@pytest.mark.parametrize(
    ("at", "kind", "cause"),
    [(AT, "step", "not smooth"), (AT | {"x": [0.0, 2.5]}, "wave", "row 2 lies outside")],
)
def test_no_truth_is_made_up(at, kind, cause):
    cell = cell_of(Wave, at, kind=kind)
    assert cell.truth is None
    assert any(cause in notice for notice in cell.notices)


@pytest.mark.parametrize("setup", ["gaussian", "t3", "hetero1", "logistic", "gmm1"])
def test_a_synthetic_truth_is_that_of_the_populations_own_rows(setup):
    keys = [f"setup={setup}", "setup.dimension=2", "method=clt", "method.rule=numpy:sum"]
    keys += ["functional=predictive", "functional.at={x1:[-0.75,0,0.75],x2:[0.5,-0.5,0]}"]
    (request,) = experiments.expand(keys).requests
    population = synthetic.population(request.config.setup)
    if not population.classes:
        request.config.functional.q = 0.9
    (cell,) = plan([request])

    rows = np.array([[-0.75, 0.5], [0, -0.5], [0.75, 0]])
    for row, truth in zip(rows, cell.truth[0], strict=True):
        is_near = (abs(population.x - row) < 0.2).all(1)  # some 4,000 rows
        y = population.y[is_near]
        if population.classes:
            assert y.mean() == pytest.approx(truth, abs=0.025)
        else:
            at_row = y - (population.x[is_near] - row) @ synthetic.BETA[:2]
            assert np.mean(at_row < truth) == pytest.approx(0.9, abs=0.015)
