"""A treatment whose confounding is not linear, so that a regression's coefficient is biased."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.model_selection import StratifiedKFold

import tabmgp

ROWS, TRUTH = 300, 1.0


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    """x4 is idle. The effect varies with x3, and is 1 on average."""
    x = rng.uniform(-2, 2, (4, ROWS))
    x1, x2, x3, _ = x
    a = rng.random(ROWS) < expit(0.6 * (x1**2 - 4 / 3) + 0.5 * np.sin(2 * x2) + 0.3 * x3)
    y = a * (1 + 0.5 * x3) + 0.8 * x1**2 + np.sin(2 * x2) + 0.5 * x3 + rng.normal(size=ROWS)
    return pd.DataFrame(x.T, columns=["x1", "x2", "x3", "x4"]).assign(a=a.astype(int), y=y)


def forests(frame: pd.DataFrame, seed: int) -> pd.Series:
    """The baseline: AIPW from random forests in five folds, with its normal interval."""
    x, a, y = frame.filter(like="x").to_numpy(), frame.a.to_numpy(), frame.y.to_numpy()
    settings = {"n_estimators": 50, "min_samples_leaf": 5, "random_state": seed}
    means, chance = np.empty((2, len(y))), np.empty(len(y))
    for seen, held in StratifiedKFold(5, shuffle=True, random_state=seed).split(x, a):
        classifier = RandomForestClassifier(**settings).fit(x[seen], a[seen])
        chance[held] = classifier.predict_proba(x[held])[:, 1].clip(0.02, 0.98)
        for arm in (0, 1):
            rows = seen[a[seen] == arm]
            means[arm, held] = (
                RandomForestRegressor(**settings).fit(x[rows], y[rows]).predict(x[held])
            )
    scores = (
        means[1] - means[0] + a * (y - means[1]) / chance - (1 - a) * (y - means[0]) / (1 - chance)
    )
    half = 1.96 * scores.std(ddof=1) / len(y) ** 0.5
    return scores.mean() + pd.Series({"estimate": 0, "lower": -half, "upper": half})


def repetition(rng: np.random.Generator, seed: int, kept: Path) -> pd.DataFrame:
    """Each method's interval on one sample."""
    frame = simulate(rng)
    if not kept.exists():
        options = {"functional": "ate", "treatment": "a", "model": "mini", "seed": seed}
        tabmgp.posterior(frame, "y", **options).save(kept)
    found = {
        "tabmgp": tabmgp.load(kept).summary().loc["ate"],
        "AIPW, forests": forests(frame, seed),
        "linear coefficient, HC3": tabmgp.posterior(frame, "y", method="hc3").summary().loc["a"],
    }
    table = pd.DataFrame(found).T.rename_axis("method").reset_index()
    return table.assign(answer="ate", term="ate", truth=TRUTH)
