"""Semi-synthetic populations: real covariates, and a fitted network's output as the response."""

import io
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tabmgp import files
from tabmgp.data.dataset import Data
from tabmgp.data.real import Real


@dataclass(frozen=True)
class _Recipe:
    """A recipe gives the size of a multilayer perceptron, and how AdamW trains it."""

    widths: tuple[int, ...]  # of the hidden layers
    dropout: float
    epochs: int
    batch_size: int
    learning_rate: float
    weight_decay: float


# These define the study's two semi-synthetic populations, of concrete and of phoneme.
_REGRESSION = _Recipe(
    widths=(64, 32), dropout=0, epochs=300, batch_size=64, learning_rate=1e-2, weight_decay=1e-3
)
_CLASSIFICATION = _Recipe(
    widths=(128, 64, 32),
    dropout=0.3,
    epochs=100,
    batch_size=256,
    learning_rate=3e-3,
    weight_decay=1e-4,
)


class SemiSynthetic(Real):
    """This setup is a real dataset with its response replaced."""

    synthetic = True
    table = "semi_synthetic"

    def data(self) -> Data:
        return population(super().data())


def population(real: Data) -> Data:
    """Return the real data with the output of a network, which was fitted to them, as y.

    Training varies in its last bits with the machine, so the response is kept in the cache.
    """

    def train() -> bytes:
        content = io.BytesIO()
        np.save(content, _fitted_response(real))
        return content.getvalue()

    path = files.cache_folder() / "datasets" / f"semi-{real.digest[:16]}.npy"
    return replace(real, y=np.load(files.cached(path, train)))


def _fitted_response(data: Data) -> np.ndarray:
    """Return a network's fit [n]: the likelier of two classes, or a number in the units of y."""
    import torch

    x = torch.tensor(data.encoded())
    if data.classes:
        y = torch.tensor(data.y, dtype=torch.float64)
        logits = _fit(x, y, torch.nn.BCEWithLogitsLoss(), _CLASSIFICATION, batch_norm=True)
        return (logits > 0).astype(int)

    y = torch.tensor((data.y - data.y.mean()) / data.y.std())
    standardised = _fit(x, y, torch.nn.MSELoss(), _REGRESSION, batch_norm=False)
    return data.y.mean() + data.y.std() * standardised


def _fit(x: Any, y: Any, loss: Any, recipe: _Recipe, batch_norm: bool) -> np.ndarray:
    """Train a network on the tensors x [n, p] and y [n] from a fixed seed, and return its fit."""
    import torch
    from torch import nn

    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        n, inputs = x.shape
        layers: list[nn.Module] = []
        if batch_norm:
            layers.append(nn.BatchNorm1d(inputs))
        for width in recipe.widths:
            layers += [nn.Linear(inputs, width), nn.ReLU(), nn.Dropout(recipe.dropout)]
            inputs = width
        network = nn.Sequential(*layers, nn.Linear(inputs, 1), nn.Flatten(0)).double()

        optimiser = torch.optim.AdamW(
            network.parameters(), recipe.learning_rate, weight_decay=recipe.weight_decay
        )
        for _ in range(recipe.epochs):
            for rows in torch.randperm(n).split(recipe.batch_size):
                optimiser.zero_grad()
                loss(network(x[rows]), y[rows]).backward()
                optimiser.step()
    network.eval()
    return network(x).detach().numpy()
