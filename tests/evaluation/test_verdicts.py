"""The alarms on rules whose behaviour is known, over many seeds."""

import numpy as np
import phrases
import pytest
from standins import setup_config

from tabmgp.config import Config, MethodConfig, ModelConfig, RolloutConfig
from tabmgp.evaluation import paths, verdict
from tabmgp.methods.conjugate import BayesianLinear, Normal, conjugate
from tabmgp.study import compute
from tabmgp.study.plan import Request, plan

SEEDS = 40


def results(setup, method, reps=SEEDS, **rollout):
    chosen = MethodConfig("custom", method) if callable(method) else MethodConfig(method)
    config = Config(setup_config(setup), chosen, rollout=RolloutConfig(**rollout), reps=reps)
    return [compute.posterior(spec) for spec in plan([Request(config)])[0].specs]


def rate(found, alarm=None):
    raised = [verdict.alarms(result.checks) for result in found]
    return np.mean([alarm in names if alarm else bool(names) for names in raised])


def strong_prior(context, queries):
    design = np.column_stack([np.ones(context.data.n), context.data.encoded()])
    return BayesianLinear(design, noise=10.0, prior=2.0)(context, queries)


def shrinking(context, queries):
    honest = conjugate(context.data)(context, queries)
    centre = context.y.mean(1, keepdims=True)
    return Normal(centre + 0.85 * (honest.mean - centre), honest.sd)


def diverging(context, queries):
    honest = conjugate(context.data)(context, queries)
    return Normal(honest.mean, honest.sd * context.rows.shape[1] / context.data.n)


@pytest.mark.parametrize(
    ("setup", "method"),
    [
        ("concrete", "bb"),
        ("gaussian", "bb"),
        ("plane_logistic", "bb"),
        ("concrete", "conjugate"),
        ("gaussian", "conjugate"),
        ("concrete", strong_prior),
        ("plane_logistic", "conjugate"),
    ],
)
def test_false_alarms_are_rare(setup, method):
    assert rate(results(setup, method)) <= 0.1


def test_planted_shrinkage_is_caught():
    found = results("concrete", shrinking)
    assert rate(found, "drifting") >= 0.9
    text = " ".join(found[0].verdict(0.95))
    assert "Drifting: YES" in text
    assert "rollout.passes" in text


def test_planted_divergence_is_caught():
    found = results("concrete", diverging)
    assert rate(found, "unsettled") >= 0.9
    assert f"{phrases.SETTLING}: NO" in " ".join(found[0].verdict(0.95))


def test_passes_are_named_only_where_they_are_few_and_the_rule_drifts():
    assert "passes" in " ".join(results("concrete", shrinking, 1)[0].verdict(0.95))
    for method, rollout in (("conjugate", {}), (shrinking, {"refresh": 0.05})):
        assert "passes" not in " ".join(results("concrete", method, 1, **rollout)[0].verdict(0.95))


def test_one_pass_cannot_be_judged():
    (found,) = results("concrete", shrinking, 1, passes=1)
    assert verdict.word(found.checks) == "not checked"
    assert "raise rollout.passes" in found.verdict(0.95)[0]


def test_minis_classifier_drifts_without_its_correction_alone():
    def alarms(correct):
        model = ModelConfig("mini", correct_drift=correct)
        config = Config(setup_config("logistic"), model=model, rollout=RolloutConfig(draws=50))
        return verdict.alarms(compute.posterior(plan([Request(config)])[0].specs[0]).checks)

    assert "drifting" in alarms(False) and not alarms(True)


def test_a_spike_and_a_flagged_fit_are_unstable():
    at, late = paths.sizes(100, 500)
    steps = np.random.default_rng(0).normal(size=(50, len(at), 2))
    path = np.cumsum(steps * np.sqrt(-np.diff(1 / at, prepend=1 / 100))[:, None], 1)
    assert paths.check(path, np.zeros(50, bool), at, late)["unstable"] == 0
    path[3, 5, 1] = 4
    assert paths.check(path, np.arange(50) == 7, at, late)["unstable"] == 2


@pytest.mark.parametrize(("tail", "words"), [(False, "rollout.tail=true"), (True, "about 100%")])
def test_the_share_of_the_variance_is_stated(tail, words):
    text = " ".join(results("concrete", "conjugate", 1, tail=tail)[0].verdict(0.95))
    assert "83%" in text and words in text and "Monte Carlo error" in text


@pytest.mark.parametrize("few", [{"draws": 3}, {"steps": 1}])
def test_too_little_to_judge_is_not_called_fine(few):
    assert (
        verdict.word(results("concrete", "bb", 1, **few)[0].checks | {"unstable": 0})
        == "not checked"
    )
