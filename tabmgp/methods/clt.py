"""The predictive central limit theorem (Fortini, Ng, Petrone, Rousseau and Wei; arXiv 2602.04596).

With g the rule's prediction from the n observed rows, and Δ its change after one imagined row, the
posterior of the prediction is about N(g, n·Cov Δ). Row k moves a prediction by about n/k times as
much as the next row does, and the sum of (n/k)² over all k > n is about n.

Cov Δ is an integral over the next row. Its x is each observed x in turn, as in the urn's first
step. Its y is each class, or a few values that are spread over the rule's predictive there.

Shapes: n observed rows, G values of y at each, I imagined rows, K classes, P parameters.
"""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from tabmgp import plugins
from tabmgp.data.dataset import Data
from tabmgp.engine import ensemble
from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import ClosedForm
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.rule import Rule, members, quantiles
from tabmgp.engine.settings import Settings
from tabmgp.engine.threads import Rules
from tabmgp.errors import NotApplicable
from tabmgp.evaluation import sets
from tabmgp.functionals.base import Functional
from tabmgp.functionals.predictive import Predictive
from tabmgp.methods.base import Method, MethodInputs
from tabmgp.methods.parts import asking
from tabmgp.models.base import Use

IMAGINED_ROWS = 500  # the fewest for a continuous y; a linear rule's sd is then right to about 3%
WIDEST_SCORE = 4.0  # the normal scores beyond this hold 0.1% of a normal law's variance
NOTICED_LEVEL = 0.95  # of the intervals that are checked for leaving [0, 1]


@dataclass(frozen=True)
class PredictiveCLT(Method):
    """The normal approximation to `functional=predictive`, which needs no rollout."""

    rule: Any = None  # a user's own, or its import path; by default the model's

    title = "Predictive CLT"
    colour = "#661100"
    place = 10
    answers_new_x = True
    uses_model = True
    rule_replaces_model = True  # so with `method.rule` the model's keys have no effect
    # Predictions at nearby rows move together, so their full covariance is all but singular.
    joint_set = "diagonal"

    def __post_init__(self) -> None:
        object.__setattr__(self, "uses_model", self.rule is None)

    def check(self, functional: Functional) -> None:
        if not isinstance(functional, Predictive):
            raise NotApplicable(
                "method=clt is a theorem about the rule's own prediction, and says nothing of a "
                "parameter that is fitted to rows; use functional=predictive, or method=tabmgp"
            )

    def uses(self, functional: Functional, settings: Settings) -> list[Use]:
        seen = functional.sample.seen
        return [Use(seen, steps=1, exact=True, is_estimand=True, is_differenced=True)]

    def model_name(self) -> str:
        return f"rule {plugins.label(plugins.resolve(self.rule, 'method.rule'))}"

    def rules_on(self, table: Data, inputs: MethodInputs) -> AbstractContextManager[Rules]:
        """Open the rule on that table of x."""
        if self.rule is None:
            return inputs.models[0].workers(table, inputs.device)
        return nullcontext(Rules([plugins.resolve(self.rule, "method.rule")]))

    def run(self, inputs: MethodInputs) -> Draws:
        functional = inputs.functional
        assert isinstance(functional, Predictive)
        table = functional.table(inputs.setup)
        q = functional.q
        with self.rules_on(table, inputs) as rules:
            inputs.ran_on.update(device=rules.device, precision=rules.precision)
            start = asking.on_observed_rows(rules[0], table, q)
            imagined, weights = _next_rows(rules[0], table, inputs.streams.rng("next rows"))
            moved = asking.after_each(rules, table, q, imagined, inputs.progress)

        estimate = functional.theta(start)[0]  # g
        changes = functional.theta(moved) - estimate  # Δ: [I, P]
        covariance = np.atleast_2d(np.cov(changes, rowvar=False, aweights=weights, ddof=0))
        law = ClosedForm(estimate, table.n_observed * covariance)

        noise = inputs.streams.rng("normal").normal(size=(1, inputs.settings.draws, len(estimate)))
        theta = estimate + noise @ sets.root(law.covariance).T
        checks: dict[str, Any] = {"flagged_estimate": False}
        if table.classes:
            checks["findings"] = _about_bounds(law)
        return Draws(theta, checks, law, estimate=estimate)


def _next_rows(rule: Rule, table: Data, rng: np.random.Generator) -> tuple[Rollouts, np.ndarray]:
    """Return rollouts of one step [I, 1] that stand for the next row's law, and weights [I]."""
    n = table.n_observed
    observed = np.arange(n)
    if table.classes:
        chances = ensemble.prediction(rule, table, observed[None], table.y[None], observed, None)
        weights = chances[0]  # [n, K]
        y = np.tile(np.arange(table.class_count), (n, 1))
    else:
        scores = _shifted_grids(n, rng)  # [n, G]
        weights = np.exp(-(scores**2) / 2)
        y = _at_levels(rule, table, ndtr(scores), rng)
    rows, columns = np.nonzero(weights)
    return Rollouts(rows[:, None], y[rows, columns][:, None]), weights[rows, columns]


def _shifted_grids(n: int, rng: np.random.Generator) -> np.ndarray:
    """Return an even grid of normal scores [n, G] for each row, each with a shift of its own.

    Weighted by the normal density, such a grid is the trapezoidal rule, which is nearly exact where
    Δ is smooth in y. The random shifts leave it without bias where Δ is not, as for a quantile.
    """
    points = math.ceil(IMAGINED_ROWS / n)
    shifts = (rng.permutation(n) + rng.random()) / n  # spread evenly over (0, 1)
    shares = (np.arange(points) + shifts[:, None]) / points
    return WIDEST_SCORE * (2 * shares - 1)


def _at_levels(rule: Rule, table: Data, levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the y [n, G] at those levels [n, G] of each observed row's predictive.

    The ensemble's predictive is its members' mixture, so each row takes one member's, at random.
    """
    n = table.n_observed
    observed = np.arange(n)
    member_of_row = rng.permutation(n) % members(rule)
    y = np.empty(levels.shape)
    predictives = ensemble.of_members(rule, table, observed[None], table.y[None], observed)
    for member, predictive in enumerate(predictives):
        by_level = [quantiles(predictive, column[None], table)[0] for column in levels.T]
        is_own = member_of_row == member
        y[is_own] = np.transpose(by_level)[is_own]
    return y


def _about_bounds(law: ClosedForm) -> list[str]:
    """Return a notice if the normal law of a probability reaches well beyond 0 or 1."""
    marginals = sets.normal_marginals(law.centre, law.covariance, NOTICED_LEVEL)
    outside = int(((marginals.lower < 0) | (marginals.upper > 1)).sum())
    if not outside:
        return []
    return [
        f"The {NOTICED_LEVEL:.0%} intervals of {outside} of {len(law.centre)} probabilities reach "
        "below 0 or above 1, so the normal approximation is poor there. Rollouts keep within the "
        "bounds: use method=tabmgp."
    ]
