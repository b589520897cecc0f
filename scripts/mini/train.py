"""Train one checkpoint of the bundled model. Run it again to resume."""

import argparse
import dataclasses
import sys
import time
from pathlib import Path

import batches
import numpy as np
import prior
import torch
from muon import Muon

from tabmgp.models import devices
from tabmgp.models.pfn import library
from tabmgp.models.pfn.transformer import Transformer

TRAINING, VALIDATION = 0, 1  # random streams


def loss(network: Transformer, rng: prior.Rng, reach: float, stage: int) -> torch.Tensor:
    """Mean KL divergence from the true predictive to the network's, on a fresh batch."""
    batch = batches.batch(rng, network.classifier, reach, stage)
    device = network.weights["target_embedder.weight"].device
    x, y, counts, truth = (
        None if a is None else torch.tensor(a, dtype=torch.float32, device=device) for a in batch
    )
    logits = network(x, y, counts)[..., : truth.shape[2]].masked_fill(truth == 0, -1e4)
    divergence = (torch.xlogy(truth, truth) - truth * logits.log_softmax(2)).sum(2)
    if stage == 3:
        divergence = divergence + normal_divergence(truth, logits.float().softmax(2), stage)
    return divergence.mean()


def normal_divergence(truth: torch.Tensor, found: torch.Tensor, stage: int) -> torch.Tensor:
    """The KL divergence [B, Q] between normals with the moments of those histograms.

    Intervals rest on the mean and the variance, and a little mass far out moves both, while the
    divergence of the bins hardly notices it.
    """
    borders = truth.new_tensor(batches.borders(stage))
    centres, within = (borders[1:] + borders[:-1]) / 2, borders.diff() ** 2 / 12
    chances = torch.stack([truth, found])
    mean = chances @ centres
    variance = (chances * ((centres - mean[..., None]) ** 2 + within)).sum(3)
    ratio = variance[0] / variance[1]
    return (ratio - 1 - ratio.log() + (mean[0] - mean[1]) ** 2 / variance[1]) / 2


def validation_loss(network: Transformer, count: int, stage: int) -> float:
    with torch.no_grad():
        streams = (np.random.default_rng([VALIDATION, i]) for i in range(count))
        return float(np.mean([loss(network, rng, 1.0, stage).item() for rng in streams]))


def stage_after(start: dict, config: dict[str, int], rough: bool) -> int:
    """The stage that goes on from a checkpoint. Its outputs mean nothing under other bins."""
    if other := [key for key, value in config.items() if start["config"].get(key) != value]:
        sys.exit(
            f"error: --start has {other[0]} = {start['config'].get(other[0])}, not "
            f"{config[other[0]]}; give its task, --width, --layers and --heads"
        )
    if config["max_num_classes"]:
        return 2
    borders = start["state_dict"]["criterion.borders"].cpu().numpy()
    if np.allclose(borders, batches.borders(3), atol=1e-5):
        print("--start is of the third stage, so this goes on with its bins and tasks.")
        return 3
    if not np.allclose(borders, batches.borders(2), atol=1e-5):
        sys.exit("error: --start has bins that no stage uses; give a checkpoint of this script")
    if rough:
        print("--rough widens the bins. It takes thousands of steps to learn the new ones.")
    return 3 if rough else 2


def train(options: argparse.Namespace) -> None:
    classifier = options.task == "classifier"
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    dtype = torch.bfloat16 if devices.has_bfloat16(device) else torch.float32
    torch.manual_seed(options.seed)
    config = {
        "emsize": options.width,
        "nlayers": options.layers,
        "nhead": options.heads,
        "max_num_classes": batches.MAX_CLASSES if classifier else 0,
        "num_buckets": 0 if classifier else batches.BINS,
    }
    module = library.untrained(config).to(device)
    stage = 1
    if options.start:
        start = torch.load(options.start, map_location=device)
        stage = stage_after(start, config, options.rough)
        module.load_state_dict({name: start["state_dict"][name] for name in module.state_dict()})
    network = library.transformer(module)
    network = dataclasses.replace(network, weights=dict(module.named_parameters()))
    rest = [p for name, p in module.named_parameters() if not name.startswith("blocks.")]
    optimisers = [
        Muon(module.blocks.parameters(), options.rate),
        torch.optim.AdamW(rest, options.rate, betas=(0.9, 0.98), weight_decay=0.0),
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
        reach = 1.0 if options.start else min(1.0, 2.5 * done)
        loss(network.to(device, dtype), rng, reach, stage).backward()
        torch.nn.utils.clip_grad_norm_(module.parameters(), 1.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = options.rate * min((step + 1) / 150, 1 - done)
            optimiser.step()
            optimiser.zero_grad()
        if (step + 1) % options.every == 0 or step + 1 == options.steps:
            scratch = state.with_suffix(".partial")
            torch.save([step + 1, *(part.state_dict() for part in parts)], scratch)
            scratch.replace(state)
            library.save(options.out, module, config, batches.borders(stage), plain=True)
            score = validation_loss(network.to(device, dtype), options.validation, stage)
            minutes = (time.monotonic() - started) / 60
            print(f"step {step + 1}: validation loss {score:.4f}, {minutes:.1f} min", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["regressor", "classifier"])
    parser.add_argument("out", type=Path, help="the checkpoint to write")
    parser.add_argument("--start", type=Path, help="go on from this checkpoint, on harder tasks")
    parser.add_argument("--rough", action="store_true", help="the regressor's third stage")
    parser.add_argument("--steps", type=int, default=24000)
    parser.add_argument("--rate", type=float, default=3e-3, help="the peak learning rate")
    parser.add_argument("--width", type=int, default=64)
    parser.add_argument("--layers", type=int, default=4)
    parser.add_argument("--heads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--every", type=int, default=2000, help="steps between saves")
    parser.add_argument("--validation", type=int, default=100, help="batches to validate on")
    chosen = parser.parse_args()
    if chosen.rough and (chosen.task == "classifier" or not chosen.start):
        parser.error("--rough goes on from a regressor's checkpoint; give one with --start")
    train(chosen)
