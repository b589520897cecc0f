"""The paper's synthetic populations."""

import numpy as np
from scipy.special import expit, ndtr

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Data
from tabmgp.data.setups import Setup
from tabmgp.errors import TabMGPError, unknown
from tabmgp.streams import Streams

# The paper's true coefficients β*.
BETA = np.array([0.1182, 1.1657, -0.6354, -0.301, -0.5783, 1.4456, -1.0911, 1.8712, 1.5591, 2.753])
POPULATION = 100_000  # rows
# The paper's mixture link is the distribution function of 0.7 N(a, 1) + 0.3 N(2, 1).
MIXTURE_WEIGHTS = (0.7, 0.3)
SECOND_LOCATION = 2

_RESPONSES = [
    "normal [sd]",
    "student [df]",
    "heteroscedastic [left, middle]",
    "logistic []",
    "mixture [a]",
]


class Synthetic(Setup):
    """This setup has features that are uniform on [-1, 1], and one of the paper's responses."""

    keys = ("n", "drop", "standardise", "response", "shape", "dimension")
    synthetic = True

    def data(self) -> Data:
        return population(self.config)


def population(config: SetupConfig) -> Data:
    """Return the population. It defines the setup, so it does not move with the seed."""
    if config.dimension > len(BETA):
        raise TabMGPError(f"setup.dimension is {config.dimension}; it must be at most {len(BETA)}")
    rng = Streams(0, "synthetic", 0).rng("population")
    x = rng.uniform(-1, 1, (POPULATION, config.dimension))
    y, classes = _response(config, x, rng)
    features = [f"x{j + 1}" for j in range(config.dimension)]
    return Data(x, y, features, levels={}, target="y", classes=classes)


def _response(
    config: SetupConfig, x: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, list[int] | None]:
    """Return the response [N] to the features x [N, d], and its classes if it has any."""
    signal = (x * BETA[: config.dimension]).sum(axis=1)  # no BLAS, whose last bit varies by machine
    match config.response, config.shape:
        case "normal", [sd]:
            return signal + sd * rng.normal(size=POPULATION), None
        case "student", [freedom]:
            return signal + rng.standard_t(freedom, POPULATION), None
        case "heteroscedastic", [left, middle]:
            # The noise has one sd in the lowest quarter of x1, one in its middle half, and 1 above.
            x1 = x[:, 0]
            lower_quartile, upper_quartile = np.quantile(x1, [0.25, 0.75])
            sds = np.select([x1 < lower_quartile, x1 <= upper_quartile], [left, middle], 1.0)
            return signal + sds * rng.normal(size=POPULATION), None
        case "logistic", []:
            chance = expit(signal)
        case "mixture", [location]:
            first, second = MIXTURE_WEIGHTS
            chance = first * ndtr(signal - location) + second * ndtr(signal - SECOND_LOCATION)
        case _:
            raise unknown("response", f"{config.response} {config.shape}", _RESPONSES)
    return (rng.random(POPULATION) < chance).astype(int), [0, 1]
