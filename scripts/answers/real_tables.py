"""Samples from real populations, whose own plain fit is the truth."""

import functools
import os
from pathlib import Path

import numpy as np
import pandas as pd

import tabmgp

ROWS = 200
BASELINES = ["asymptotic"]
POPULATIONS = {  # the functional, the target and the features
    "wells": ("logistic", "switch", ["arsenic", "distance", "education", "association"]),
    "mortgage": ("logistic", "deny", ["pirat", "lvrat", "afam", "single"]),
    "visits": ("poisson", "visits", ["chronic", "age", "school", "insurance", "gender"]),
    "cps": ("gamma", "wage", ["education", "experience", "smsa", "parttime"]),
}


def fit(name: str, frame: pd.DataFrame, method: str, seed: int) -> tabmgp.Posterior:
    functional, target, features = POPULATIONS[name]
    return tabmgp.posterior(
        frame, target, features, method=method, model="mini", functional=functional, seed=seed
    )


def answers(post: tabmgp.Posterior) -> pd.DataFrame:
    tables = {
        "effects": post.effects(),
        "slopes": post.summary().iloc[1:],
        "band": post.summary(simultaneous=True),
    }
    return pd.concat(tables, names=["answer", "term"])


@functools.cache
def population(name: str) -> tuple[pd.DataFrame, pd.Series]:
    """Its rows, and the truth of every answer."""
    path = Path(os.environ.get("TABMGP_DATA_DIR", "."), f"{name}.csv.gz")
    if not path.is_file():
        raise SystemExit(f"there is no {path}; set TABMGP_DATA_DIR to the field populations")
    frame = pd.read_csv(path)
    return frame, answers(fit(name, frame, "asymptotic", 0)).estimate


def repetition(name: str, rng: np.random.Generator, seed: int, kept: Path) -> pd.DataFrame:
    """Each method's intervals on one sample, drawn with replacement.

    The model's posterior is `kept`, so that it can be asked again without another rollout.
    """
    frame, truth = population(name)
    sample = frame.iloc[rng.integers(len(frame), size=ROWS)].reset_index(drop=True)
    if not kept.exists():
        fit(name, sample, "tabmgp", seed).save(kept)
    posteriors = {"tabmgp": tabmgp.load(kept)} | {m: fit(name, sample, m, seed) for m in BASELINES}
    found = {m: answers(post).assign(truth=truth) for m, post in posteriors.items()}
    return pd.concat(found, names=["method"]).reset_index()
