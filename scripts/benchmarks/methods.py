"""Few passes against many; the copula and the bootstrap against the direct way to do each."""

from pathlib import Path

import numpy as np
from timing import RATIOS, command, heading, ratio, row, seconds, spec_of

from tabmgp.study import compute
from tabmgp.study.spec import PosteriorSpec


def direct_copula(spec: PosteriorSpec, draws: int = 10) -> float:
    """Seconds a draw for the forward steps alone, on the 100-point grid."""
    import jax
    from jax.scipy.stats import norm

    from tabmgp.engine import urn
    from tabmgp.methods.parts import copula_updates as copula

    data = spec.sample.data
    made = copula.CopulaRule(data, spec.streams)
    log_k, start = jax.numpy.asarray(made.log_k), jax.numpy.asarray(made.start)

    def step(u, inputs):
        i, row, v = inputs
        alpha = copula.weight(i, log_k[row])[:, None]
        moved = norm.cdf((norm.ppf(u) - 0.8 * norm.ppf(v)) / 0.6)
        return ((1 - alpha) * u + alpha * moved).clip(1e-6, 1 - 1e-6), None

    numbers = data.n + 1.0 + np.arange(spec.settings.steps)
    loop = jax.jit(jax.vmap(lambda rows, v: jax.lax.scan(step, start, (numbers, rows, v))[0]))
    rows, v = (spec.streams.uniform(purpose, range(draws), spec.settings.steps) for purpose in "xy")
    return seconds(lambda: loop(urn.urn(data.n, rows), v).block_until_ready(), 2) / draws


def direct_bootstrap(spec: PosteriorSpec) -> None:
    import statsmodels.api as sm

    sample = spec.sample
    for draw in range(100):
        rows = list(range(sample.data.n))
        for u in spec.streams.rng("x", draw).random(spec.settings.steps).tolist():
            rows.append(rows[int(u * len(rows))])
        x, y = sample.design[rows], sample.response(sample.data.y[rows])
        sm.Logit(y, x).fit(disp=0) if sample.data.classes else sm.OLS(y, x).fit()


def run(scratch: Path, device: str) -> None:
    heading(*RATIOS)
    headline = "setup=concrete", "method=tabmgp", "model=mini", f"device={device}"
    command("run", "method=asymptotic", f"out={scratch}/warm")  # so that the disk's cache is warm
    now, peak = command("run", *headline, f"out={scratch}/passes")
    then, peak_then = command("run", *headline, "rollout.refresh=0.05", f"out={scratch}/blocks")
    work = f"the headline command with mini ({peak:.2f} GB)"
    ratio(work, now, f"`rollout.refresh=0.05` ({peak_then:.2f} GB)", then)

    spec = spec_of("setup=concrete", "method=copula")
    ours = seconds(lambda: compute.posterior(spec), 2) / 100
    ratio("a copula draw on concrete", ours, "a JAX loop on the grid", direct_copula(spec))
    for setup in ("concrete", "logistic"):
        bootstrap(spec_of(f"setup={setup}", "method=bb"))


@compute.one_blas_thread
def bootstrap(spec: PosteriorSpec) -> None:
    def draws() -> None:
        job = spec.inputs()
        job.functional.fit(*spec.method.rollouts(job, range(100)).after(job.data))

    theirs = seconds(lambda: direct_bootstrap(spec), 3)
    name = f"`bb` on {spec.config.setup.name}"
    ratio(f"{name}, 100 draws", seconds(draws, 5), "an urn and a statsmodels fit a draw", theirs)
    row(
        f"{name}, with its paths and verdict",
        seconds(lambda: compute.posterior(spec), 5),
        *[""] * 3,
    )
