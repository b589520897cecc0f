"""Train one checkpoint of the bundled model. Run it again to resume."""

import argparse
import dataclasses
import time
from pathlib import Path

import numpy as np
import prior
import torch
from muon import Muon
from scipy.special import ndtri

from tabmgp.rules.pfn import devices, library
from tabmgp.rules.pfn.transformer import Transformer

BINS, MAX_CLASSES, MAX_FEATURES = 128, 10, 30
TOKENS = 4500  # a step
# Few distinct shapes, because the CPU's kernels are compiled for each.
LENGTHS = np.array([12, 16, 24, 32, 48, 64, 80, 96, 128, 160, 192, 256, 320, 384, 512, 704, 960])
RATE = 3e-3
TRAINING, VALIDATION = 0, 1  # random streams

INNER = 1.3 * ndtri(np.arange(1, BINS) / BINS)
BORDERS = np.concatenate([[INNER[0] - 0.5], INNER, [INNER[-1] + 0.5]])


def rounded(length: float) -> int:
    return int(LENGTHS[np.abs(np.log(LENGTHS / length)).argmin()])


def sizes(rng: prior.Rng, classifier: bool, reach: float) -> tuple[int, int, int, int]:
    """Rows, steps, features and classes of a batch. Tasks grow with `reach`, from 0 to 1."""
    wide = rng.random() < 0.2 * reach
    d = rng.integers(1, (MAX_FEATURES if wide else 4 + round(8 * reach)) + 1)
    classes = rng.choice([2, rng.integers(3, 7), rng.integers(7, 11)], p=[0.5, 0.43, 0.07])
    n = int(prior.log_uniform(rng, 12, 60 + 180 * reach))
    if classifier:
        n = min(n + 8 * classes - 8, 260)
    n = rounded(n)
    longest = (2000 if classifier else 700) * reach + 60
    steps = 0 if rng.random() < 0.15 else int(prior.log_uniform(rng, 5, longest))
    return n, steps, d, classes


def regression_batch(rng: prior.Rng, n: int, steps: int, d: int) -> tuple:
    queries, steps = min(n, 48), rounded(n + steps) - n
    tasks = max(1, round(TOKENS / ((n + steps + queries) * ((d + 1) // 2 + 1))))
    table = prior.features(rng, tasks, n, d)
    response = prior.response(rng, table)
    rows = np.stack([np.repeat(np.arange(n), c) for c in prior.urn_counts(rng, tasks, n, steps)])
    y = response.sample(rng, rows)
    mean, sd = y.mean(1, keepdims=True), y.std(1, keepdims=True)
    cdf = response.cdf((mean + sd * INNER)[:, None], queries)
    x = prior.with_missing_cells(rng, table.x)
    x = np.concatenate([np.take_along_axis(x, rows[..., None], 1), x[:, :queries]], 1)
    return x, (y - mean) / sd, None, np.diff(cdf, prepend=0, append=1).clip(1e-12)


def classification_batch(rng: prior.Rng, n: int, steps: int, d: int, classes: int) -> tuple:
    queries = min(n, 48)
    distinct = rounded(n + min(0.4 * steps, 0.5 * n * np.sqrt(classes - 1)))
    tasks = max(1, round(TOKENS / ((distinct + queries) * ((d + 1) // 2 + 1))))
    table = prior.features(rng, tasks, n, d)
    truth = prior.class_probabilities(rng, table, classes)
    counts = rng.multinomial(prior.urn_counts(rng, tasks, n, steps), truth)  # [B, n, K]

    # The network numbers the classes that it sees from 0, and is asked about no others.
    absent = counts.sum(1, keepdims=True) == 0
    order = np.argsort(absent, 2, kind="stable")
    counts = np.take_along_axis(counts, order, 2).reshape(tasks, -1)
    truth = np.take_along_axis((truth + 1e-9) * ~absent, order, 2)[:, :queries]

    length = -(-(counts > 0).sum(1).max() // 16) * 16
    cells = np.argsort(counts == 0, 1, kind="stable")[:, :length]
    x = prior.with_missing_cells(rng, table.x)
    x = np.concatenate([np.take_along_axis(x, cells[..., None] // classes, 1), x[:, :queries]], 1)
    truth /= truth.sum(2, keepdims=True)
    return x, cells % classes, np.take_along_axis(counts, cells, 1), truth


def loss(network: Transformer, rng: prior.Rng, reach: float) -> torch.Tensor:
    """Mean KL divergence from the true predictive to the network's, on a fresh batch."""
    n, steps, d, classes = sizes(rng, network.classifier, reach)
    if network.classifier:
        batch = classification_batch(rng, n, steps, d, classes)
    else:
        batch = regression_batch(rng, n, steps, d)
    device = network.weights["target_embedder.weight"].device
    x, y, counts, truth = (
        None if a is None else torch.tensor(a, dtype=torch.float32, device=device) for a in batch
    )
    logits = network(x, y, counts)[..., : truth.shape[2]].masked_fill(truth == 0, -1e4)
    return (torch.xlogy(truth, truth) - truth * logits.log_softmax(2)).sum(2).mean()


def validation_loss(network: Transformer, batches: int = 100) -> float:
    with torch.no_grad():
        streams = (np.random.default_rng([VALIDATION, i]) for i in range(batches))
        return float(np.mean([loss(network, rng, 1.0).item() for rng in streams]))


def train(options: argparse.Namespace) -> None:
    classifier = options.task == "classifier"
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    dtype = torch.bfloat16 if devices.has_bfloat16(device) else torch.float32
    torch.manual_seed(options.seed)
    config = {
        "emsize": options.width,
        "nlayers": options.layers,
        "nhead": options.heads,
        "max_num_classes": MAX_CLASSES if classifier else 0,
        "num_buckets": 0 if classifier else BINS,
    }
    module = library.untrained(config).to(device)
    network = library.transformer(module)
    network = dataclasses.replace(network, weights=dict(module.named_parameters()))
    rest = [p for name, p in module.named_parameters() if not name.startswith("blocks.")]
    optimisers = [
        Muon(module.blocks.parameters(), RATE),
        torch.optim.AdamW(rest, RATE, betas=(0.9, 0.98), weight_decay=0.0),
    ]
    parts = [module, *optimisers]

    state, first = options.out.with_suffix(".resume"), 0
    if state.exists():
        first, *saved = torch.load(state, map_location=device)
        for part, values in zip(parts, saved, strict=True):
            part.load_state_dict(values)

    started = time.monotonic()
    for step in range(first, options.steps):
        done = step / options.steps
        rng = np.random.default_rng([TRAINING, options.seed, step, classifier])
        loss(network.to(device, dtype), rng, reach=min(1.0, 2.5 * done)).backward()
        torch.nn.utils.clip_grad_norm_(module.parameters(), 1.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = RATE * min((step + 1) / 150, 1 - done)
            optimiser.step()
            optimiser.zero_grad()
        if (step + 1) % options.every == 0 or step + 1 == options.steps:
            scratch = state.with_suffix(".partial")
            torch.save([step + 1, *(part.state_dict() for part in parts)], scratch)
            scratch.replace(state)
            library.save(options.out, module, config, BORDERS, plain=True)
            score = validation_loss(network.to(device, dtype), options.validation)
            minutes = (time.monotonic() - started) / 60
            print(f"step {step + 1}: validation KL {score:.4f}, {minutes:.1f} min", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["regressor", "classifier"])
    parser.add_argument("out", type=Path, help="the checkpoint to write")
    parser.add_argument("--steps", type=int, default=24000)
    parser.add_argument("--width", type=int, default=64)
    parser.add_argument("--layers", type=int, default=4)
    parser.add_argument("--heads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--every", type=int, default=2000, help="steps between saves")
    parser.add_argument("--validation", type=int, default=100, help="batches to validate on")
    train(parser.parse_args())
