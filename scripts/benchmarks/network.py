"""Rollouts on random weights of the official shape, against tabpfn's own ways."""

import resource
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from scipy.special import ndtri
from timing import RATIOS, heading, ratio, row, seconds, unit_of

from tabmgp.methods.martingale import Rollouts, blocks, roll_out
from tabmgp.rules.conjugate import conjugate
from tabmgp.rules.pfn import devices, library
from tabmgp.rules.pfn.estimator import EstimatorRule
from tabmgp.rules.pfn.network import Network, Tokens
from tabmgp.rules.protocol import Context, draw
from tabmgp.study import compute, rollouts
from tabmgp.study.rollouts import Shelf
from tabmgp.study.store import Batch
from tabmgp.study.unit import Unit

STEPS, AT = 500, (0, 250, 499)  # a step's cost is timed at these, and a parabola integrated


def checkpoint(path: Path, classes: int, **shape: int) -> Path:
    torch.manual_seed(0)
    config = {"max_num_classes": classes, "num_buckets": 0 if classes else 5000, **shape}
    module = library.untrained(config)
    for weight in module.blocks.parameters():
        if not weight.any():  # freshly built, the blocks' output layers are zero
            weight.data.normal_(0, 0.5 * weight.shape[1] ** -0.5)
    library.save(path, module, config, 1.3 * ndtri(np.linspace(1e-5, 1 - 1e-5, 5001)), plain=False)
    return path


def contexts(unit: Unit, count: int, step: int, queries: int = 1) -> tuple[Context, np.ndarray]:
    """Plausible contexts after that many steps, a member each."""
    data = unit.sample.data
    rows, y = roll_out(conjugate(data), data, unit.streams, range(count), 600, 1.0).after(data)
    size = data.n + step
    return Context(data, rows[:, :size], y[:, :size], np.arange(count)), rows[
        :, size : size + queries
    ]


def integrated(cost: Callable[[int], float]) -> float:
    cost(0)  # warm up
    return float(np.polyval(np.polyfit(AT, [cost(step) for step in AT], 2), range(STEPS)).sum())


def estimator(unit: Unit, members: int | None = None, precision: object = torch.float32) -> object:
    model, device = unit.model, str(devices.choose(unit.config.device)[0])
    made = library.estimator(
        model.checkpoint.path, unit.sample.data, members or model.members, 1.0, device
    )
    return made.set_params(inference_precision=precision)


def plain_loop(unit: Unit) -> float:
    rule = EstimatorRule(estimator(unit))
    return integrated(lambda step: seconds(lambda: rule(*contexts(unit, 1, step))))


def batched_loop(unit: Unit, precision: object) -> float:
    count, made = (
        4 if unit.model.is_slow_on(unit.config.device) else 50,
        estimator(unit, 1, precision),
    )

    def cost(step: int) -> float:
        context, queries = contexts(unit, count, step)
        lists = list(context.data.x[context.rows]), list(context.y), list(context.data.x[queries])
        return seconds(lambda: made.predict_batched(*lists, output_type="full")) / count

    return integrated(cost)


@compute.one_blas_thread
def exact(unit: Unit) -> float:
    """All workers at once, each with every member."""
    count = unit.model.members * (1 if unit.model.is_slow_on(unit.config.device) else 6)
    with rollouts.workers(unit) as rules, ThreadPoolExecutor(len(rules)) as pool:

        def cost(step: int) -> float:
            context, queries = contexts(unit, count, step)
            levels = np.full(queries.shape, 0.5)
            spent = seconds(
                lambda: list(pool.map(lambda r: draw(r(context, queries), levels), rules))
            )
            return spent / count / len(rules)

        return integrated(cost)


def fast(unit: Unit) -> float:
    """Whole rollouts, loading included."""
    return seconds(lambda: compute.posterior(Shelf(unit))) / unit.config.rollout.draws


def last_pass_of_100(unit: Unit) -> None:
    """Contexts are longest in the last pass, so memory peaks there."""
    data, shelf = unit.sample.data, Shelf(unit)
    known = list(blocks(data.n, STEPS, 0.05))[-1][0]
    earlier: Rollouts = roll_out(conjugate(data), data, unit.streams, range(100), known, 1.0)
    shelf.add(Batch(range(100), known, 0.0, earlier))
    compute.posterior(shelf)


@compute.one_blas_thread
def host_work(unit: Unit) -> tuple[float, float]:
    """Seconds for each rollout and pass outside the network: ours, and tabpfn's for one member."""
    theirs, ours = EstimatorRule(estimator(unit)), []
    asked = [contexts(unit, 48, step, (100 + step) // 20) for step in AT]
    with rollouts.workers(unit) as (rule, *_):
        rule.network = lambda tokens: np.zeros(
            (len(tokens), len(tokens[0].x) - len(tokens[0].y), 5000), "f4"
        )
        for context, queries in asked:
            ours.append(
                seconds(lambda c=context, q=queries: draw(rule(c, q), np.full(q.shape, 0.5)), 2)
                / 48
            )
    whole = [seconds(lambda step=step: theirs(*contexts(unit, 1, step)), 2) / 8 for step in AT]
    return float(np.mean(ours)), float(np.mean(whole))


def share_of_peak(unit: Unit) -> None:
    """The network's rate on one CPU thread, against that of a large matrix product."""
    before, (rows, tokens, channels, layers) = torch.get_num_threads(), (350, 9, 192, 12)
    torch.set_num_threads(1)
    transformer = library.Ensemble(unit.model.checkpoint.path, unit.sample.data, 1).transformer
    context = [
        Tokens(np.random.default_rng(0).normal(size=(rows + 1, 16)), np.arange(rows) / rows, None)
    ]
    operations = (layers - 1) * rows * tokens * (32 * channels**2 + 4 * rows * channels)
    heading("precision", "network, GFLOP/s a core", "matrix product", "share")
    for dtype in [torch.float32, torch.bfloat16][: 1 + devices.has_bfloat16(torch.device("cpu"))]:
        network = Network(transformer, torch.device("cpu"), dtype)
        square = torch.randn(1536, 1536, dtype=dtype).to_mkldnn()
        peak = 2 * 1536**3 / seconds(lambda s=square: torch.nn.functional.linear(s, s), 5) / 1e9
        rate = operations / seconds(lambda n=network: n(context), 3) / 1e9
        row(str(dtype).removeprefix("torch."), rate, peak, f"{rate / peak:.0%}")
    torch.set_num_threads(before)


def run(scratch: Path, device: str) -> None:
    warnings.simplefilter("ignore")
    paths = [checkpoint(scratch / f"{classes}.ckpt", classes) for classes in (0, 10)]
    tiny = checkpoint(scratch / "tiny.ckpt", 0, emsize=4, nhead=1, nlayers=1)
    places = devices.choose(device)
    draws = 2 * devices.cores() if places[0].type == "cpu" else 100 * len(places)
    print(f"\nDevice: {', '.join(map(str, places))}. Seconds are for one rollout of {STEPS} steps.")

    def unit(setup: str, *more: str, path: Path | None = None) -> Unit:
        model = f"model.path={path or paths[setup != 'concrete']}"
        return unit_of(
            f"setup={setup}",
            "model=file",
            model,
            f"device={device}",
            f"rollout.draws={draws}",
            *more,
        )

    setups = {"concrete": 150, "logistic": 75}
    try:
        unit("yeast")
        setups["yeast"] = 75
    except ValueError as error:
        print(f"No multiclass setup: {error}")
    quick = {"concrete": fast(unit("concrete", f"rollout.draws={max(draws, 8)}"))}
    last_pass_of_100(unit("concrete", "rollout.draws=100"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    print(f"Peak memory with 100 rollouts of concrete: {peak:.2f} GB (target: under 4)")

    heading(*RATIOS)
    for setup, target in setups.items():
        plain = plain_loop(unit(setup))
        ratio(
            f"{setup}, `fast`",
            quick.get(setup) or fast(unit(setup)),
            "the plain loop",
            plain,
            target,
        )
        if setup != "yeast":
            members = unit(setup).model.members
            ratio(
                f"{setup}, `exact`",
                exact(unit(setup, "rollout=exact")),
                "the plain loop",
                plain,
                0.9 * members,
            )
    best = min(batched_loop(unit("concrete"), precision) for precision in (torch.float32, "auto"))
    ratio("concrete, `fast`", quick["concrete"], "`predict_batched`, one member", best, 12)
    ours, theirs = host_work(unit("concrete", path=tiny))
    ratio("host work, a rollout and pass", ours, "tabpfn's, a member", theirs, 8)
    share_of_peak(unit("concrete"))
