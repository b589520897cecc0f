"""What every method is. Shapes: L draws, of which R are the model's; P parameters."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.evaluation import mixture, sets, steady
from tabmgp.functionals.base import Functional
from tabmgp.streams import Streams


@dataclass(frozen=True)
class Draws:
    """What a method makes of one sample."""

    theta: np.ndarray  # [chain, draw, P]
    checks: dict[str, Any] = field(default_factory=dict)  # the numbers behind its verdict
    # [P, P], of a posterior in closed form: a normal, or a t with checks["freedom"].
    covariance: np.ndarray | None = None
    centre: np.ndarray | None = None  # [P], of that law, where it is not θ(F_n)
    sizes: np.ndarray | None = None  # [G], at which the paths are evaluated
    l1: np.ndarray | None = None  # [R, G]
    cheap: np.ndarray | None = None  # [M, P]: many more draws, or of a rule like it: see cheap.py
    twins: np.ndarray | None = None  # [R, P]: that rule's on the same streams as the model's draws
    data_only: np.ndarray | None = None  # [draw]: those that are not the model's; see guard.py
    spare: np.ndarray | None = None  # [M, P]: many more data-only draws

    @property
    def draws(self) -> np.ndarray:
        """[L, P]"""
        return self.theta.reshape(-1, self.theta.shape[2])

    def marginals(self, level: float) -> sets.Marginals:
        """Each parameter's interval, from the draws and from all that steadies their ends."""
        draws, tail = self.draws, self.checks.get("tail", False)
        if self.data_only is not None and self.spare is not None:
            if self.data_only.all():
                return steady.marginals(draws, None, self.spare, level, tail=True)
            model, data = draws[~self.data_only], np.vstack([draws[self.data_only], self.spare])
            return mixture.marginals(draws, model, self.twins, self.cheap, data, level)
        if self.cheap is not None:
            return steady.marginals(draws, self.twins, self.cheap, level, tail)
        plain = sets.marginals(draws, level, tail)
        if self.checks.get("format1_error"):  # so that its tables come out as they were
            return plain
        return sets.allowing_for_few(plain, len(draws), level)


class Method:
    """A way from a sample to a posterior. A new one needs only `draw`."""

    joint_set = "diagonal"  # or "full": the covariance that shapes the set, at the draws' cutoff
    uses_model = False
    steps: int | None = None  # the default T, of a method with rollouts
    takes_guard = False  # its draws may be mixed with data-only ones
    guarded = False  # and are by default, on a user's table
    classical = False  # other methods' interval scores are set against its own
    # How reports show it.
    colour: str | None = None  # by default, one that no other method of the sweep has
    place = 100  # among the columns of a table
    tables: ClassVar[tuple[str, ...]] = ("main",)  # the paper's layouts: main, alternatives

    @property
    def title(self) -> str:
        """Its name in tables and figures."""
        return type(self).__name__

    def check(self, functional: Functional) -> None:
        """Raise NotApplicable if it cannot serve this functional on `functional.sample`."""

    def draw(self, functional: Functional, draws: int, rng: np.random.Generator) -> np.ndarray:
        """That many draws of θ, as [L, P]."""
        raise NotImplementedError(f"{type(self).__name__} must define draw(functional, draws, rng)")

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        """The draws, with whatever else the method knows of them."""
        theta = np.asarray(self.draw(functional, draws, streams.rng("method")), float)
        if theta.shape != (shape := (draws, len(functional.parameters))):
            raise TabMGPError(
                f"{self.title} gave an array of shape {theta.shape}; draw() must return "
                f"[draws, parameters] = {shape}"
            )
        if not np.isfinite(theta).all():
            raise TabMGPError(f"{self.title} gave draws that are not finite; correct draw()")
        return Draws(theta[None])

    def size(self, draws: int) -> Any:
        """What says how many draws it makes, for the posterior's address."""
        return draws

    def revision(self, sample: Sample) -> list[str]:
        """Words for the address, where it computes otherwise than stored results of its name."""
        return []

    def model_name(self) -> str:
        """What its results give as their model, if it uses no checkpoint."""
        return "none"


def need_likelihood(method: Method, functional: Functional) -> None:
    """The check of the parametric methods."""
    if not functional.has_likelihood:
        raise NotApplicable(
            f"{method.title} needs a likelihood, and has none for this functional; "
            "use tabmgp, bb or copula"
        )
