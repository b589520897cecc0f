"""The parametric posterior, by NUTS."""

from dataclasses import dataclass
from typing import ClassVar

from tabmgp.engine.draws import Draws
from tabmgp.functionals.base import Functional
from tabmgp.methods.asymptotic import Parametric
from tabmgp.streams import Streams


@dataclass(frozen=True)
class Bayes(Parametric):
    """Under the prior N(θ̂, H⁻¹). It keeps chains × kept draws, whatever `rollout.draws` is."""

    chains: int = 4
    warmup: int = 1000
    kept: int = 2000

    title, colour, place = "Bayes", "#D55E00", 5
    tables: ClassVar[tuple[str, ...]] = ("main", "alternatives")
    diffuse = False

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        from tabmgp.methods.parts import nuts

        return Draws(*nuts.sample(functional, streams, self.diffuse, *self.size(draws)))

    def size(self, draws: int) -> list[int]:
        return [self.chains, self.warmup, self.kept]


class DiffuseBayes(Bayes):
    """Under the prior N(0, 10²)."""

    title, colour, place = "Bayes, diffuse", "#CC79A7", 6
    tables = ("alternatives",)
    diffuse = True
