"""Coverage on synthetic data that training never saw.

`binary`, `multiclass` and `regression` draw tasks from the prior and compare candidates, with the
study's settings; `--everyday` draws them from everyday.py. `intervals` checks the default
intervals of `tabmgp.posterior` at n = 100.
"""

import argparse
import dataclasses
import itertools
from collections.abc import Callable

import everyday
import numpy as np
import pandas as pd
import prior

import tabmgp
from tabmgp import functionals, models
from tabmgp.calibration import PULL
from tabmgp.config import Config, FunctionalConfig, ModelConfig, RolloutConfig
from tabmgp.data.dataset import Data, Sample, design_of
from tabmgp.functionals.base import Basis
from tabmgp.models.base import Predictor, Use
from tabmgp.study import compute
from tabmgp.study.spec import PosteriorSpec

POPULATION, VALIDATION, LEVEL, STEPS = 5000, 2, 0.95, 500
CANDIDATE = ["checkpoint", "penalty", "pull", "calibrate"]


def from_prior(kind: str, rng: prior.Rng) -> tuple[Data, int]:
    """A population like those of the training, and a sample size."""
    classes = {"regression": 0, "binary": 2, "multiclass": int(rng.integers(3, 7))}[kind]
    n = 200 if classes > 2 else rng.choice([50, 100] if classes else [20, 50, 100])
    table = prior.features(rng, 1, POPULATION, rng.integers(3, 11), hard=True)
    if classes:
        y = rng.multinomial(1, prior.class_probabilities(rng, table, classes)[0]).argmax(1)
    else:
        y = prior.response(rng, table).sample(rng, np.arange(POPULATION)[None])[0]
    frame = pd.DataFrame(table.x[0]).add_prefix("x").assign(y=y)
    categorical = frame.columns[[*table.categorical[0, 0], classes > 0]]
    return Data.from_frame(frame.astype(dict.fromkeys(categorical, "category")), "y"), n


def from_everyday(kind: str, rng: prior.Rng) -> tuple[Data, int]:
    """A population like an analyst's table, and a sample size."""
    frame = everyday.population(kind, int(rng.integers(2**31)))
    return Data.from_frame(frame, "y"), rng.choice([40, 100, 400])


def task(kind: str, number: int, source: Callable) -> tuple[Sample, np.ndarray]:
    """A sample and its θ*. Tasks are drawn until one is fit for a study."""
    rng = np.random.default_rng([VALIDATION, number])
    while True:
        data, n = source(kind, rng)
        population = design_of(data, data.features, standardise=True)
        sample = population.take(np.arange(n))
        truth, flagged = functionals.build(FunctionalConfig(), population).observed
        classes = len(data.classes or [])
        rare = classes and np.bincount(data.y[:n], minlength=classes).min() < 0.03 * n
        crowded = len(sample.columns) > 0.6 * n or Basis(sample.design).singular
        if not (flagged[0] or rare or crowded):
            return sample, truth[0]


def scores(
    sample: Sample, truth: np.ndarray, rep: int, model: Predictor, rollout: RolloutConfig
) -> dict:
    result = compute.posterior(PosteriorSpec(Config(rollout=rollout), sample, rep, (model,)))
    m = result.marginals(LEVEL)
    miss = np.maximum(m.lower - truth, 0) + np.maximum(truth - m.upper, 0)
    return {
        "joint": result.covers(truth, LEVEL),
        "marginal": np.mean(miss == 0),
        "log size": np.log((m.sd**2).sum()),
        "log interval score": np.log(np.mean(m.upper - m.lower + 2 / (1 - LEVEL) * miss)),
    }


def candidate(
    data: Data, path: str | None, penalty: float, pull: float, calibrate: str
) -> Predictor:
    config = ModelConfig(
        "file" if path else "mini",
        path,
        correct_drift=True,
        drift_penalty=penalty,
        calibrate=calibrate == "true",
    )
    found = models.build(config).predictor(config, Use(data, STEPS, exact=False))
    return dataclasses.replace(found, adjustment=dataclasses.replace(found.adjustment, pull=pull))


def compare(options: argparse.Namespace) -> None:
    rollout = RolloutConfig(options.draws, STEPS, options.refresh, tail=False)
    paths = options.checkpoint or [None]
    settings = list(itertools.product(paths, options.penalty, options.pull, options.calibrate))
    rows = []
    for number in range(options.tasks):
        sample, truth = task(
            options.kind, number, from_everyday if options.everyday else from_prior
        )
        for path, *rest in settings:
            found = scores(sample, truth, number, candidate(sample.data, path, *rest), rollout)
            rows.append(dict(zip(CANDIDATE, [path or "mini", *rest], strict=True)) | found)
    print(pd.DataFrame(rows).groupby(CANDIDATE).mean().round(3).to_string())


def intervals(options: argparse.Namespace) -> None:
    covered = []
    for seed in range(options.tasks):
        rng = np.random.default_rng([VALIDATION, seed])
        x = rng.normal(size=(100, 2))
        frame = pd.DataFrame(x, columns=["a", "b"]).assign(y=x @ [1, 0.5] + rng.standard_t(5, 100))
        found = tabmgp.posterior(frame, "y", model="mini", seed=seed).summary()
        covered.append((found.lower <= [0, 1, 0.5]) & (found.upper >= [0, 1, 0.5]))
    print(f"{np.sum(covered)} of {np.size(covered)} intervals cover: {np.mean(covered):.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["binary", "multiclass", "regression", "intervals"])
    parser.add_argument("--tasks", type=int, default=40)
    parser.add_argument("--checkpoint", nargs="*", help="candidates; the bundled one by default")
    parser.add_argument("--penalty", nargs="*", type=float, default=[ModelConfig.drift_penalty])
    parser.add_argument("--pull", nargs="*", type=float, default=[PULL])
    parser.add_argument("--calibrate", nargs="*", choices=["true", "false"], default=["true"])
    parser.add_argument("--everyday", action="store_true", help="for binary or regression")
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--refresh", type=float, help="in place of the default passes")
    chosen = parser.parse_args()
    if chosen.everyday and chosen.kind not in ("binary", "regression"):
        parser.error("--everyday has binary and regression tasks alone; choose one of them")
    (intervals if chosen.kind == "intervals" else compare)(chosen)
