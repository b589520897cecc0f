"""The paper's synthetic populations."""

from typing import Any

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


def law_of_y(config: SetupConfig, x: np.ndarray, population: Data) -> Any:
    """Return the true law of y at each row of x [m, d], as a frozen distribution of SciPy's."""
    from scipy import stats

    signal = _signal(config, x)
    match config.response, config.shape:
        case "normal", [sd]:
            return stats.norm(signal, sd)
        case "student", [freedom]:
            return stats.t(freedom, signal)
        case "heteroscedastic", [left, middle]:
            return stats.norm(signal, _varying_sd(x, population.x, left, middle))
    return stats.bernoulli(_chance(config, signal))


def _signal(config: SetupConfig, x: np.ndarray) -> np.ndarray:
    """Return the linear predictor [N] of the features x [N, d]."""
    return (x * BETA[: config.dimension]).sum(axis=1)  # no BLAS, whose last bit varies by machine


def _response(
    config: SetupConfig, x: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, list[int] | None]:
    """Return the response [N] to the features x [N, d], and its classes if it has any."""
    signal = _signal(config, x)
    match config.response, config.shape:
        case "normal", [sd]:
            return signal + sd * rng.normal(size=POPULATION), None
        case "student", [freedom]:
            return signal + rng.standard_t(freedom, POPULATION), None
        case "heteroscedastic", [left, middle]:
            return signal + _varying_sd(x, x, left, middle) * rng.normal(size=POPULATION), None
    chance = _chance(config, signal)
    return (rng.random(POPULATION) < chance).astype(int), [0, 1]


def _varying_sd(x: np.ndarray, population: np.ndarray, left: float, middle: float) -> np.ndarray:
    """Return the noise's sd [m] at x [m, d], given the population's features [N, d].

    It is `left` in the lowest quarter of x1, `middle` in its middle half, and 1 above.
    """
    x1 = x[:, 0]
    lower_quartile, upper_quartile = np.quantile(population[:, 0], [0.25, 0.75])
    return np.select([x1 < lower_quartile, x1 <= upper_quartile], [left, middle], 1.0)


def _chance(config: SetupConfig, signal: np.ndarray) -> np.ndarray:
    """Return the chance [N] of the second class, or raise if the response is none that is known."""
    match config.response, config.shape:
        case "logistic", []:
            return expit(signal)
        case "mixture", [location]:
            first, second = MIXTURE_WEIGHTS
            return first * ndtr(signal - location) + second * ndtr(signal - SECOND_LOCATION)
    raise unknown("response", f"{config.response} {config.shape}", _RESPONSES)
