"""The paper's two parametric posteriors, by NUTS. The sampler is in parts/nuts.py."""

from dataclasses import dataclass
from typing import ClassVar

from tabmgp.engine.draws import Draws
from tabmgp.functionals.base import Functional
from tabmgp.methods.asymptotic import Parametric
from tabmgp.streams import Streams


@dataclass(frozen=True)
class Bayes(Parametric):
    """The posterior under the prior N(θ̂, H⁻¹).

    It has chains × kept draws, whatever `rollout.draws` is. The defaults are the paper's.
    """

    chains: int = 4
    warmup: int = 1000
    kept: int = 2000

    title = "Bayes"
    colour = "#D55E00"
    place = 5
    tables: ClassVar[tuple[str, ...]] = ("main", "alternatives")
    diffuse = False

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        from tabmgp.methods.parts import nuts  # here, since it imports JAX, which is slow

        theta, checks = nuts.sample(
            functional, streams, self.diffuse, self.chains, self.warmup, self.kept
        )
        return Draws(theta, checks)

    def size(self, draws: int) -> list[int]:
        return [self.chains, self.warmup, self.kept]


class DiffuseBayes(Bayes):
    """The posterior under the prior N(0, 10²)."""

    title = "Bayes, diffuse"
    colour = "#CC79A7"
    place = 6
    tables = ("alternatives",)
    diffuse = True
