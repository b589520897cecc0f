"""Semi-synthetic populations: real covariates, and a fitted network's output as the response."""

import io
from dataclasses import replace

import numpy as np

from tabmgp import files
from tabmgp.data.dataset import Data
from tabmgp.data.real import Real


class SemiSynthetic(Real):
    """A real dataset with its response replaced."""

    synthetic, table = True, "semi_synthetic"

    def data(self) -> Data:
        return population(super().data())


def population(real: Data) -> Data:
    """Training varies in its last bits with the machine, so the response is kept in the cache."""

    def make() -> bytes:
        content = io.BytesIO()
        np.save(content, _fitted_response(real))
        return content.getvalue()

    path = files.cache_folder() / "datasets" / f"semi-{real.digest[:16]}.npy"
    return replace(real, y=np.load(files.cached(path, make)))


def _fitted_response(data: Data) -> np.ndarray:
    import torch
    from torch import nn

    x = torch.tensor(data.encoded())
    layers, dropout = list[nn.Module](), 0.3 if data.classes else 0
    if data.classes:
        widths, epochs, batch, rate, decay = [128, 64, 32], 100, 256, 3e-3, 1e-4
        y = torch.tensor(data.y, dtype=torch.float64)
        loss: nn.Module = nn.BCEWithLogitsLoss()
        layers.append(nn.BatchNorm1d(x.shape[1]))
    else:
        widths, epochs, batch, rate, decay = [64, 32], 300, 64, 1e-2, 1e-3
        y, loss = torch.tensor((data.y - data.y.mean()) / data.y.std()), nn.MSELoss()

    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        for inputs, outputs in zip([x.shape[1], *widths[:-1]], widths, strict=True):
            layers += [nn.Linear(inputs, outputs), nn.ReLU(), nn.Dropout(dropout)]
        network = nn.Sequential(*layers, nn.Linear(widths[-1], 1), nn.Flatten(0)).double()
        optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=decay)
        for _ in range(epochs):
            for rows in torch.randperm(data.n).split(batch):
                optimiser.zero_grad()
                loss(network(x[rows]), y[rows]).backward()
                optimiser.step()
    output = network.eval()(x).detach().numpy()
    return (output > 0).astype(int) if data.classes else data.y.mean() + data.y.std() * output
