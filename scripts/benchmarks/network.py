"""Rollouts on random weights of the official shape, against tabpfn's own ways."""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from scipy.special import ndtri
from timing import RATIOS, heading, ratio, row, seconds, spec_of

from tabmgp.engine import threads
from tabmgp.engine.rule import Context, draw
from tabmgp.engine.urn import urn
from tabmgp.models import devices
from tabmgp.models.pfn import binning, library
from tabmgp.models.pfn.estimator import EstimatorRule
from tabmgp.models.pfn.network import Network, Tokens
from tabmgp.study import compute
from tabmgp.study.spec import PosteriorSpec

STEPS, AT = 500, (0, 250, 499)  # a step's cost is timed at these, and a parabola integrated
DRAWS = 100
SETUPS = "concrete", "logistic", "yeast"


def checkpoint(path: Path, classes: int, **shape: int) -> Path:
    torch.manual_seed(0)
    config = {"max_num_classes": classes, "num_buckets": 0 if classes else 5000, **shape}
    module = library.untrained(config)
    for weight in module.blocks.parameters():
        if not weight.any():  # freshly built, the blocks' output layers are zero
            weight.data.normal_(0, 0.5 * weight.shape[1] ** -0.5)
    library.save(path, module, config, 1.3 * ndtri(np.linspace(1e-5, 1 - 1e-5, 5001)), plain=False)
    return path


def contexts(
    spec: PosteriorSpec, count: int, step: int, queries: int = 1
) -> tuple[Context, np.ndarray]:
    """Plausible contexts after that many steps, a member each."""
    data, rng = spec.data, np.random.default_rng(0)
    copied = urn(data.n, rng.random((count, step + queries)))
    rows = np.hstack([np.tile(np.arange(data.n), (count, 1)), copied[:, :step]])
    y = data.y[rows]
    if not data.classes:
        y[:, data.n :] += rng.normal(0, data.y.std() / 2, (count, step))
    return Context(data, rows, y, np.arange(count)), copied[:, step:]


def integrated(cost: Callable[[int], float]) -> float:
    cost(0)  # warm up
    return float(np.polyval(np.polyfit(AT, [cost(step) for step in AT], 2), range(STEPS)).sum())


def estimator(
    spec: PosteriorSpec, members: int | None = None, precision: object = torch.float32
) -> object:
    model, device = spec.model, str(devices.choose(spec.config.device)[0])
    made = library.estimator(
        model.path, spec.sample.data, members or model.checkpoint.members, 1.0, device
    )
    # As a user of tabpfn has it, which reads the file at each `fit`.
    return made.set_params(inference_precision=precision, model_path=model.path)


def plain_loop(spec: PosteriorSpec) -> float:
    rule = EstimatorRule(estimator(spec))
    return integrated(lambda step: seconds(lambda: rule(*contexts(spec, 1, step))))


def batched_loop(spec: PosteriorSpec, precision: object) -> float:
    count, made = (
        4 if spec.model.is_slow_on(spec.config.device) else 50,
        estimator(spec, 1, precision),
    )

    def cost(step: int) -> float:
        context, queries = contexts(spec, count, step)
        lists = list(context.data.x[context.rows]), list(context.y), list(context.data.x[queries])
        return seconds(lambda: made.predict_batched(*lists, output_type="full")) / count

    return integrated(cost)


@compute.one_blas_thread
def exact(spec: PosteriorSpec) -> float:
    """All workers at once, each with every member."""
    count = spec.model.checkpoint.members * (1 if spec.model.is_slow_on(spec.config.device) else 6)
    with spec.method.rules(spec.inputs()) as rules, ThreadPoolExecutor(len(rules)) as pool:

        def cost(step: int) -> float:
            context, queries = contexts(spec, count, step)
            levels = np.full(queries.shape, 0.5)
            spent = seconds(
                lambda: list(pool.map(lambda r: draw(r(context, queries), levels), rules))
            )
            return spent / count / len(rules)

        return integrated(cost)


def fast(spec: PosteriorSpec) -> float:
    """Whole rollouts, loading included."""
    return seconds(lambda: compute.posterior(spec)) / spec.config.rollout.draws


def host_work(spec: PosteriorSpec) -> tuple[float, float]:
    """Processor seconds for a whole rollout: the host's, and the softmax and rebinning's.

    The second are a GPU's work where there is one. Loading is included in the first.
    """
    network: list[float] = []
    rebinning: list[float] = []

    def timed(work: Callable, spent: list[float]) -> Callable:
        def call(*arguments: object) -> object:
            started = time.thread_time()
            result = work(*arguments)
            spent.append(time.thread_time() - started)
            return result

        return call

    with (
        mock.patch.object(Network, "launch", timed(Network.launch, network)),
        mock.patch.object(binning, "histograms", timed(binning.histograms, rebinning)),
        mock.patch.object(threads, "cores", lambda: 1),
    ):
        started = time.process_time()
        compute.one_blas_thread(spec.method.fill)(spec.inputs(), range(DRAWS))
        whole = time.process_time() - started
    return (whole - sum(network) - sum(rebinning)) / DRAWS, sum(rebinning) / DRAWS


@compute.one_blas_thread
def their_host_work(spec: PosteriorSpec) -> float:
    """Processor seconds for one member and one step, with a network that costs next to nothing."""
    rule, before = EstimatorRule(estimator(spec)), torch.get_num_threads()
    torch.set_num_threads(1)
    asked = [contexts(spec, 1, step) for step in AT]
    spent = [seconds(lambda a=a: rule(*a), 3, time.process_time) for a in asked]
    torch.set_num_threads(before)
    return float(np.mean(spent)) / spec.model.checkpoint.members


def share_of_peak(spec: PosteriorSpec) -> None:
    """The network's rate on one CPU thread, against that of a large matrix product."""
    before, (rows, tokens, channels, layers) = torch.get_num_threads(), (350, 9, 192, 12)
    torch.set_num_threads(1)
    transformer = library.Ensemble(spec.model.path, spec.sample.data, 1).transformer
    x = np.random.default_rng(0).normal(size=(1, rows + 1, 16))
    context = [Tokens(np.arange(1), x, np.arange(rows)[None] / rows)]
    operations = (layers - 1) * rows * tokens * (32 * channels**2 + 4 * rows * channels)
    heading("precision", "network, GFLOP/s a core", "matrix product", "share")
    for dtype in [torch.float32, torch.bfloat16][: 1 + devices.has_bfloat16(torch.device("cpu"))]:
        network = Network(transformer, torch.device("cpu"), dtype)
        square = torch.randn(1536, 1536, dtype=dtype).to_mkldnn()
        peak = 2 * 1536**3 / seconds(lambda s=square: torch.nn.functional.linear(s, s), 5) / 1e9
        rate = operations / seconds(lambda n=network: n.launch(context), 3) / 1e9
        row(str(dtype).removeprefix("torch."), rate, peak, f"{rate / peak:.0%}")
    torch.set_num_threads(before)


def full_size(scratch: Path, device: str, setup: str, *more: str) -> PosteriorSpec:
    """That setup on random weights of the official shape."""
    classes = 0 if setup == "concrete" else 10
    if not (path := scratch / f"{classes}.ckpt").exists():
        checkpoint(path, classes)
    return spec_of(f"setup={setup}", "model=file", f"model.path={path}", f"device={device}", *more)


def announce(device: str) -> None:
    warnings.simplefilter("ignore")
    places = ", ".join(map(str, devices.choose(device)))
    print(f"\nDevice: {places}. Seconds are for one rollout of {STEPS} steps.")


def run(scratch: Path, device: str) -> None:
    """The default rollouts against the plain loop, and the host's share of them."""
    announce(device)
    specs, ours = {}, {}
    for setup in SETUPS:
        try:
            specs[setup] = full_size(scratch, device, setup, f"rollout.draws={DRAWS}")
        except ValueError as error:
            print(f"No {setup}: {error}")
            continue
        ours[setup] = fast(specs[setup])  # all before the plain loops, whose memory is not ours
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak /= 1e9 if sys.platform == "darwin" else 1e6
        print(f"Peak memory after {DRAWS} rollouts of {setup}: {peak:.2f} GB", flush=True)

    heading(*RATIOS)
    for setup, spec in specs.items():
        work = f"{setup}, {DRAWS} draws"
        ratio(work, ours[setup], "the plain loop", plain_loop(spec))

    tiny = checkpoint(scratch / "tiny.ckpt", 0, emsize=4, nhead=1, nlayers=1)
    settings = f"model.path={tiny}", "device=cpu", f"rollout.draws={DRAWS}"
    spec = spec_of("setup=concrete", "model=file", *settings)
    theirs, (host, rebinning) = their_host_work(spec), host_work(spec)
    against = "tabpfn's for one member and one step"
    row("host work, a whole rollout", host, against, theirs, f"{theirs / host:.1f}×")
    print(f"\nSoftmax and rebinning are the device's work; this CPU takes {rebinning:.2g} s.")


def run_parts(scratch: Path, device: str) -> None:
    """`exact` against the plain loop, `fast` against tabpfn's batches, and the network's rate."""
    announce(device)
    heading(*RATIOS)
    for setup in ("concrete", "logistic"):
        spec = full_size(scratch, device, setup, "rollout=exact")
        ratio(f"{setup}, `exact`", exact(spec), "the plain loop", plain_loop(spec))
    draws = 8 * threads.cores() if spec.model.is_slow_on(device) else DRAWS
    spec = full_size(scratch, device, "concrete", f"rollout.draws={draws}")
    best = min(batched_loop(spec, precision) for precision in (torch.float32, "auto"))
    ratio(f"concrete, `fast`, {draws} draws", fast(spec), "`predict_batched`, one member", best)
    share_of_peak(spec)
