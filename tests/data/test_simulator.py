"""Setups that draw their own samples, against answers that are known."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from standins import specs_of, table

import tabmgp
from tabmgp.notices import LABELS, Kind

pytestmark = pytest.mark.usefixtures("no_figures")
CODE = """
from dataclasses import dataclass
import numpy as np
import pandas as pd
import tabmgp

class Serial(tabmgp.Simulator):
    def __init__(self, config, scale=1.0):
        super().__init__(config)
        self.scale = scale

    def sample(self, n, rng):
        x, e = rng.normal(size=(2, n + 1))
        return pd.DataFrame({"x": 5 * x[1:], "y": 3 + self.scale * x[1:] + e[1:] + e[:-1]})

@dataclass
class Drawn(tabmgp.Simulator):
    spread: float = 10.0

    def sample(self, n, rng):
        self.slope, x = rng.normal(0, self.spread), np.linspace(-1, 1, n)
        return pd.DataFrame({"x": x, "y": self.slope * x + rng.normal(size=n)})

class Prior(Drawn):
    def truth(self, functional):
        return {"x": self.slope, "intercept": 0}

class Undecided(Serial):
    def truth(self, functional):
        return super().truth(functional)

class Rare(tabmgp.Simulator):
    def sample(self, n, rng):
        arm = rng.choice(["a", "b", "c"], n, p=[0.05, 0.5, 0.45])
        return pd.DataFrame({"arm": arm, "y": rng.normal(size=n)})

class Short(Prior):
    def truth(self, functional):
        return [0]

class Unseeded(Prior):
    def sample(self, n, rng):
        return super().sample(n, np.random.default_rng())

class Fixed(Drawn):
    def sample(self, n, rng):
        return super().sample(12, rng)

class Broken(Drawn):
    def sample(self, n, rng):
        return 1 / 0
"""


@pytest.fixture
def setup(tmp_path, monkeypatch):
    """The arguments that choose one of those classes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("own/setup").mkdir(parents=True)
    Path("own_simulators.py").write_text(CODE)

    def arguments(name):
        Path("own/setup/it.yaml").write_text(f"_target_: own_simulators.{name}\ntarget: y\nn: 12")
        return "--config-dir", "own", "setup=it", "method=hc3"

    yield arguments
    sys.modules.pop("own_simulators", None)


@pytest.mark.parametrize("name", ["Serial", "Undecided"])
def test_the_default_truth_is_the_fit_to_a_large_sample_in_its_own_units(run, setup, name):
    status, out, _ = run(*setup(name), "setup.scale=1,10", "setup.standardise=true")
    assert status == 0 and "standardise has no effect" in out
    assert LABELS[Kind.WARNING] not in out
    truth = pd.read_csv("out/it/tables/posterior.csv").truth
    np.testing.assert_allclose(truth, [3, 0.2, 3, 2], atol=0.03)  # about 5 standard errors


def test_a_truth_from_a_prior_is_each_repetitions_own(run, setup):
    assert run(*setup("Prior"), "reps=40")[0] == 0
    slopes = pd.read_csv("out/it/tables/posterior.csv").query("parameter == 'x'")
    assert slopes.truth.std() > 5 and (slopes.truth - slopes.estimate).std() < 0.7  # 0.46
    for name, column in ("joint", "rate"), ("marginal", "rate"), ("classical", "coverage"):
        assert (pd.read_csv(f"out/it/tables/{name}.csv")[column] > 0.8).all()
    assert tabmgp.load("out/it").posterior(rep=7).truth["x"] == pytest.approx(slopes.truth.iloc[7])


def test_drawn_parameters_without_a_truth_are_warned_of(run, setup):
    out = run(*setup("Drawn"))[1]
    assert f"{LABELS[Kind.WARNING]}: two very large samples of Drawn have different fits" in out


def test_a_sample_that_lacks_a_level_has_the_same_parameters(setup):
    samples = [spec.sample for spec in specs_of(*setup("Rare"), "method=bb", "reps=6")]
    assert {tuple(sample.columns) for sample in samples} == {("intercept", "arm_b", "arm_c")}
    assert any("a" not in set(sample.data.frame().arm) for sample in samples)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Short", "number for each of intercept, x"),
        ("Unseeded", "take all randomness from its `rng`"),
        ("Fixed", "or define truth()"),
        ("Broken", "own_simulators.py, line"),
    ],
)
def test_a_faulty_simulator_gets_one_line(run, setup, name, cause):
    status, _, err = run(*setup(name))
    assert status == 2 and cause in err and err.count("\n") == 1


@pytest.mark.parametrize(
    ("more", "told"), [("n=40", False), ("n=41", True), ("with_replacement=true", False)]
)
def test_a_small_population_gets_a_notice(run, more, told):
    table(400).to_csv("t.csv", index=False)
    own = "setup=csv", "setup.path=t.csv", "setup.target=y", "method=hc3", "setup.n=300"
    assert ("under ten times n" in run(*own, f"setup.{more}")[1]) == told
