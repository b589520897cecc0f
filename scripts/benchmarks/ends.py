"""How far the default intervals' ends move with the seed, and whether they are the right ones."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import heading, row

import tabmgp
from tabmgp.cli.hydra.composer import Composer
from tabmgp.data import field

SEEDS, REFERENCE = 10, 4000


def run(scratch: Path, device: str) -> None:
    """All in posterior sds: the root mean square over the ends, then the largest."""
    warnings.simplefilter("ignore", tabmgp.TabMGPWarning)
    trial = Path(__file__).parents[2] / "docs/trial.csv"
    tables = {"`docs/trial.csv`": (pd.read_csv(trial), "response")}
    try:
        wells = pd.read_csv(field.locate(Composer().config({"setup": "wells"}).setup))
        tables["100 rows of wells, binary"] = wells.sample(100, random_state=0), "switch"
    except tabmgp.TabMGPError as error:
        print(f"No binary table: {error}")

    against = f"off the quantiles of {REFERENCE} draws"
    heading("table", f"sd over {SEEDS} seeds", "reported", "of plain quantiles", against)
    for name, (frame, target) in tables.items():
        settings = {"model": "mini", "device": device}
        reference = {"draws": REFERENCE, "seed": SEEDS, "full": True}
        many = tabmgp.posterior(frame, target, **reference, **settings).draws
        sd, wanted = many.std().to_numpy(), many.quantile([0.025, 0.975]).to_numpy()
        posts = [tabmgp.posterior(frame, target, seed=seed, **settings) for seed in range(SEEDS)]
        ends = np.array([post.summary()[["lower", "upper"]].T for post in posts])
        plain = np.array([post.draws.quantile([0.025, 0.975]) for post in posts])
        reported = np.mean([post._result.marginals(0.95).mc_error for post in posts], 0)
        errors = ends.std(0, ddof=1), reported, plain.std(0, ddof=1), ends.mean(0) - wanted
        row(
            name,
            *(f"{np.mean((e / sd) ** 2) ** 0.5:.3f}; {np.abs(e / sd).max():.3f}" for e in errors),
        )
