"""The paper's synthetic populations."""

import numpy as np
from scipy.special import expit, ndtr

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Data
from tabmgp.data.setups import Setup
from tabmgp.errors import TabMGPError, unknown
from tabmgp.streams import Streams

BETA = np.array([0.1182, 1.1657, -0.6354, -0.301, -0.5783, 1.4456, -1.0911, 1.8712, 1.5591, 2.753])
POPULATION = 100_000


class Synthetic(Setup):
    """Uniform features, and one of the paper's responses."""

    keys = ("n", "drop", "standardise", "response", "shape", "dimension")
    synthetic = True

    def data(self) -> Data:
        return population(self.config)


def population(config: SetupConfig) -> Data:
    """It defines the setup, so it does not move with the seed."""
    if config.dimension > len(BETA):
        raise TabMGPError(f"setup.dimension is {config.dimension}; it must be at most {len(BETA)}")
    rng = Streams(0, "synthetic", 0).rng("population")
    x = rng.uniform(-1, 1, (POPULATION, config.dimension))
    signal = (x * BETA[: config.dimension]).sum(1)  # no BLAS, whose last bit varies by machine
    classes = None
    match config.response, config.shape:
        case "normal", [sd]:
            y = signal + sd * rng.normal(size=POPULATION)
        case "student", [freedom]:
            y = signal + rng.standard_t(freedom, POPULATION)
        case "heteroscedastic", [left, middle]:
            low, high = np.quantile(x[:, 0], [0.25, 0.75])
            sds = np.select([x[:, 0] < low, x[:, 0] <= high], [left, middle], 1.0)
            y = signal + sds * rng.normal(size=POPULATION)
        case "logistic", []:
            y, classes = (rng.random(POPULATION) < expit(signal)).astype(int), [0, 1]
        case "mixture", [location]:
            chance = 0.7 * ndtr(signal - location) + 0.3 * ndtr(signal - 2)
            y, classes = (rng.random(POPULATION) < chance).astype(int), [0, 1]
        case _:
            known = ["normal [sd]", "student [df]", "heteroscedastic [left, middle]", "logistic []"]
            raise unknown("response", f"{config.response} {config.shape}", [*known, "mixture [a]"])
    return Data(x, y, [f"x{j + 1}" for j in range(config.dimension)], {}, "y", classes)
