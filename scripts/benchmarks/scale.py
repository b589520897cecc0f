"""Time and memory of whole commands as draws, repetitions, rows and the store grow."""

import dataclasses
import hashlib
import os
from pathlib import Path

import numpy as np
import pandas as pd
from timing import command, heading, row

from tabmgp.store.store import Store
from tabmgp.study import manifest


def run(scratch: Path, device: str) -> None:
    heading("work", "seconds", "of which computing", "peak GB")

    def measure(label: str, *arguments: str) -> None:
        out = scratch / hashlib.sha256(label.encode()).hexdigest()
        spent, peak = command(
            "run", *arguments, "model=mini", f"device={device}", f"out={out}", "name=it"
        )
        joint = pd.read_csv(out / "it/tables/joint.csv")
        row(label, spent, float((joint.seconds * joint.reps).sum()), peak)

    for draws in (100, 1000):
        measure(f"mini, {draws} draws", "setup=gaussian", f"rollout.draws={draws}")
    for reps in (100, 1000):
        measure(f"`bb`, {reps} repetitions", "setup=gaussian", "method=bb", f"reps={reps}")
    for rows in (1000, 5000):
        x = np.random.default_rng(0).normal(size=(rows, 3))
        pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": x.sum(1)}).to_csv(
            path := scratch / "t.csv", index=False
        )
        table = "setup=csv", f"setup.path={path}", "setup.target=y"
        measure(f"mini, {rows} rows, 10 draws", *table, "rollout.draws=10")
        measure(f"`bb`, {rows} rows", *table, "method=bb")

    folder = paper_sized_sweep(scratch / "large")
    for label in ("`tabmgp-report`, 22,400 posteriors", "the same report again"):
        spent, peak = command("report", str(folder))
        row(label, spent, "", peak)


def paper_sized_sweep(out: Path) -> Path:
    """32 setups × 7 methods × 100 repetitions, as hard links to 14 real posteriors."""
    methods = "method=conjugate,bb,copula,copula_tabpfn,bayes,bayes_diffuse,asymptotic"
    command("run", "setup=gaussian,logistic", methods, "model=mini", f"out={out}", "name=it")
    sweep, store, entries = manifest.read(out / "it"), Store(out, print), []
    for copy in range(16):
        for entry in sweep.entries:
            keys = [
                hashlib.md5(f"{entry.keys} {copy} {rep}".encode()).hexdigest() for rep in range(100)
            ]
            for path in map(store.posterior_path, keys):
                path.parent.mkdir(exist_ok=True)
                os.link(store.posterior_path(entry.keys[0]), path)
            shows = ["tables", "marginal_coverage"]
            entries.append(
                dataclasses.replace(entry, setup=f"{entry.setup}{copy}", keys=keys, shows=shows)
            )
    manifest.write(out / "it", dataclasses.replace(sweep, entries=entries))
    return out / "it"
