"""The headline command, the copula and the bootstrap, each against the direct way to do it."""

from pathlib import Path

import numpy as np
from timing import RATIOS, command, heading, ratio, row, seconds, unit_of

from tabmgp.study import compute
from tabmgp.study.rollouts import Shelf
from tabmgp.study.unit import Unit

# One member a step, blocks and lockstep, but tabpfn's own module, and one worker with all cores.
UNTUNED = """
import numpy as np, torch
from tabmgp.rules.pfn import library, model, network
modules, keep = [], library.transformer
library.transformer = lambda module: modules.append(module) or keep(module)
def call(self, contexts):
    x, y = (torch.tensor(np.stack([c[i] for c in contexts], 1)).float() for i in (0, 1))
    return modules[-1].to(self.device)(x.to(self.device), y.to(self.device)).transpose(0, 1)
network.Network._call, model.MAX_THREADS = call, 1
"""


def direct_copula(unit: Unit, draws: int = 10) -> float:
    """Seconds a draw for the forward steps alone, on the 100-point grid."""
    import jax
    from jax.scipy.stats import norm

    from tabmgp.methods import copula, urn

    data = unit.sample.data
    made = copula.Copula(data, unit.streams)
    log_k, start = jax.numpy.asarray(made.log_k), jax.numpy.asarray(made.start)

    def step(u, inputs):
        i, row, v = inputs
        alpha = copula.weight(i, log_k[row])[:, None]
        moved = norm.cdf((norm.ppf(u) - 0.8 * norm.ppf(v)) / 0.6)
        return ((1 - alpha) * u + alpha * moved).clip(1e-6, 1 - 1e-6), None

    numbers = data.n + 1.0 + np.arange(unit.steps)
    loop = jax.jit(jax.vmap(lambda rows, v: jax.lax.scan(step, start, (numbers, rows, v))[0]))
    rows, v = (unit.streams.uniform(purpose, range(draws), unit.steps) for purpose in "xy")
    return seconds(lambda: loop(urn.urn(data.n, rows)[0], v).block_until_ready(), 2) / draws


def direct_bootstrap(unit: Unit) -> None:
    import statsmodels.api as sm

    sample = unit.sample
    for draw in range(100):
        rows = list(range(sample.data.n))
        for u in unit.streams.rng("x", draw).random(unit.steps).tolist():
            rows.append(rows[int(u * len(rows))])
        x, y = sample.design[rows], sample.response(sample.data.y[rows])
        sm.Logit(y, x).fit(disp=0) if sample.data.classes else sm.OLS(y, x).fit()


def run(scratch: Path, device: str) -> None:
    heading(*RATIOS)
    headline = "setup=concrete", "method=tabmgp", "model=mini", f"device={device}"
    tuned = command("run", *headline, f"out={scratch}/tuned")[0]
    plainly = "model.precision=float32", "model.preprocessing=tabpfn", f"out={scratch}/untuned"
    untuned = command("run", *headline, *plainly, before=UNTUNED)[0]
    ratio("the headline command", tuned, "the same through tabpfn's module", untuned, 2)
    row(
        "the same again, from the store",
        command("run", *headline, f"out={scratch}/tuned")[0],
        *[""] * 4,
    )

    unit = unit_of("setup=concrete", "method=copula")
    ours = seconds(lambda: compute.posterior(Shelf(unit)), 2) / 100
    ratio("a copula draw on concrete", ours, "a JAX loop on the grid", direct_copula(unit), 5)
    for setup in ("concrete", "logistic"):
        bootstrap(unit_of(f"setup={setup}", "method=bb"))


@compute.one_blas_thread
def bootstrap(unit: Unit) -> None:
    def draws() -> None:
        unit.functional().fit(*Shelf(unit).get(range(100), unit.steps).after(unit.sample.data))

    theirs = seconds(lambda: direct_bootstrap(unit), 3)
    name = f"`bb` on {unit.config.setup.name}"
    ratio(
        f"{name}, 100 draws", seconds(draws, 5), "an urn and a statsmodels fit a draw", theirs, 10
    )
    row(
        f"{name}, with its paths and verdict",
        seconds(lambda: compute.posterior(Shelf(unit)), 5),
        *[""] * 4,
    )
