"""Repeated cross-fitting: each row's outcomes and propensity, predicted without that row.

One random split into folds can move a treatment effect by a third of its sd. So the predictions are
averaged over splits, as Chernozhukov et al. (2018, section 3.4) advise for the estimates, until the
splits hardly matter. Two things make that cheap.

- Each split asks one member of the model's ensemble, and the members take turns.
- The splines alone cost little, and a split moves them much as it moves the model. So they get many
  more splits than the model does, and serve as its control variate.

Shapes: n observed rows, S splits. A split's predictions are [3, n]: μ₀, μ₁ and π.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine import threads
from tabmgp.engine.rule import Context, Rule, class_probabilities, members
from tabmgp.errors import TabMGPError
from tabmgp.functionals.treatment import Nuisance, TreatmentEffect
from tabmgp.methods.base import MethodInputs
from tabmgp.methods.parts import smoothing
from tabmgp.streams import Streams

FOLDS = 5
SMALL_ERROR = 0.02  # sds by which other splits would move the effect; 4,000 draws leave 0.016
FEWEST_SPLITS = 4  # from which that error is judged; they are added so many at a time
# These bound the time. With splits that each move the effect by 0.3 sd, they all but suffice.
MOST_SPLINE_SPLITS = 200
MOST_MODEL_SPLITS = 32
DRAWS_FOR_AN_SD = 200  # which give the effect's sd to within 5%

Split = list[np.ndarray]  # the rows of each fold


class Fitted(NamedTuple):
    """Predictions that are averaged over splits."""

    nuisance: Nuisance
    splits: int
    error: float  # the sds by which other splits would move the effect


class CrossFitting:
    """The splits of one sample, with the splines' predictions on each, which are kept."""

    def __init__(self, effect: TreatmentEffect, streams: Streams, copies: int = 1) -> None:
        """Prepare for a sample that is one of so many imputed `copies`, whose errors average."""
        self._effect = effect
        self._streams = streams
        self._copies = copies
        self._tables = [effect.with_both_treatments(), effect.treatment_as_target()]
        self._terms = [
            smoothing.Terms.of(self._tables[0], effect.column),
            smoothing.Terms.of(self._tables[1]),
        ]
        self._of_splines: list[np.ndarray] = []

    def split(self, number: int) -> Split:
        """Return that split's folds. A cluster lies in one; else the groups are in proportion."""
        rng = self._streams.rng("folds", number)
        cluster = self._effect.sample.units.cluster
        if cluster is None:
            is_treated = self._effect.is_treated
            order = np.lexsort((rng.random(len(is_treated)), is_treated))
            return [order[fold::FOLDS] for fold in range(FOLDS)]
        fold_of_row = rng.permutation(cluster.max() + 1)[cluster] % FOLDS
        return [np.flatnonzero(fold_of_row == fold) for fold in np.unique(fold_of_row)]

    def predictions(self, number: int, rules: Sequence[Sequence[Rule]] = ((), ())) -> np.ndarray:
        """Return one split's predictions [3, n], from the outcome's and the propensity's rules."""
        split = self.split(number)
        own, switched = out_of_fold(rules[0], self._tables[0], self._terms[0], split, number)
        (propensity,) = out_of_fold(rules[1], self._tables[1], self._terms[1], split, number)
        is_treated = self._effect.is_treated
        untreated = np.where(is_treated, switched, own)
        treated = np.where(is_treated, own, switched)
        return np.stack([untreated, treated, propensity])

    def by_splines(self) -> Fitted:
        """Return the predictions of the splines alone."""
        count = FEWEST_SPLITS
        while True:
            by_split = self._splines_on(count)
            error = self._effects_in_sds(by_split).std(ddof=1) / math.sqrt(count)
            if self._suffice(count, error, MOST_SPLINE_SPLITS):
                return Fitted(Nuisance(*by_split.mean(0)), count, float(error))
            count += FEWEST_SPLITS

    def by_models(self, inputs: MethodInputs) -> Fitted:
        """Return the predictions of the inputs' two models, each corrected by a spline."""
        splines = self.by_splines()
        by_split: list[np.ndarray] = []
        with contextlib.ExitStack() as stack:
            rules = []
            for model, table in zip(inputs.models, self._tables, strict=True):
                rules.append(stack.enter_context(model.workers(table, inputs.device)))
            inputs.ran_on.update(device=rules[-1].device, precision=rules[-1].precision)

            # In a round, every member of the larger ensemble answers equally often.
            ensemble_size = max(members(of_model[0]) for of_model in rules)
            round_size = math.ceil(FEWEST_SPLITS / ensemble_size) * ensemble_size
            work_left = 1.0  # the rounds are not known beforehand, so each counts as half of it
            while True:
                work_left /= 2
                for _ in range(round_size):
                    by_split.append(self.predictions(len(by_split), rules))
                    inputs.progress(work_left / round_size)
                fitted, own_error = self._controlled(np.stack(by_split), splines)
                if self._suffice(len(by_split), own_error, MOST_MODEL_SPLITS):
                    inputs.progress(work_left)
                    return fitted

    def _controlled(self, by_split: np.ndarray, splines: Fitted) -> tuple[Fitted, float]:
        """Return the mean of the model's predictions [S, 3, n], less the luck of its splits.

        The splines show that: their mean over these few splits is off their mean over many. With it
        comes the part of the error that further splits of the model would lessen.
        """
        count = len(by_split)
        many = self._splines_on(max(count, splines.splits))
        few = many[:count]
        of_model = self._effects_in_sds(by_split)
        of_splines = self._effects_in_sds(few)
        slope = 0.0
        if of_splines.var() > 0:
            slope = float(
                np.clip(np.cov(of_model, of_splines)[0, 1] / of_splines.var(ddof=1), 0, 1)
            )

        untreated, treated, propensity = by_split.mean(0) - slope * (few.mean(0) - many.mean(0))
        own_error = float((of_model - slope * of_splines).std(ddof=2) / math.sqrt(count))
        error = math.hypot(own_error, slope * splines.error)
        return Fitted(Nuisance(untreated, treated, propensity.clip(0, 1)), count, error), own_error

    def _splines_on(self, count: int) -> np.ndarray:
        """Return the splines' predictions [S, 3, n] on the first so many splits."""
        while len(self._of_splines) < count:
            self._of_splines.append(self.predictions(len(self._of_splines)))
        return np.stack(self._of_splines[:count])

    def _effects_in_sds(self, by_split: np.ndarray) -> np.ndarray:
        """Return the effect [S] under each split's predictions, over its posterior sd."""
        effect = self._effect
        n = by_split.shape[2]
        units = effect.sample.units
        own_weights = units.row_weights(n)
        effects = [effect.average(Nuisance(*each), own_weights[None]) for each in by_split]

        group_of_row, _ = units.groups(n)
        random_weights = units.dirichlet(n, self._streams.bulk(), range(DRAWS_FOR_AN_SD))
        weights = own_weights * random_weights[:, group_of_row]
        sd = effect.average(Nuisance(*by_split.mean(0)), weights).std()
        return np.concatenate(effects) / (sd or 1.0)

    def _suffice(self, count: int, error: float, most: int) -> bool:
        """Return whether that many splits, which leave that error in sds, are to be all."""
        return error <= SMALL_ERROR * math.sqrt(self._copies) or count * self._copies >= most


def out_of_fold(
    rules: Sequence[Rule], table: Data, terms: smoothing.Terms, split: Split, member: int
) -> np.ndarray:
    """Return the mean of y [versions, n] at every row of the table, each predicted out of fold.

    The table holds the n observed rows, and perhaps each of them again with another treatment.
    `rules` are one rule, once for each thread. With none, the smooth correction does all.
    """
    n = table.n_observed
    predictions = np.empty(table.n)

    def predict(rule: Rule | None, fold: np.ndarray) -> None:
        context_rows = np.delete(np.arange(n), fold)
        held_out = (np.arange(0, table.n, n)[:, None] + fold).ravel()  # the fold, in each version
        y = table.y[context_rows]
        means = np.full(table.n, y.mean())
        if rule is not None:
            queries = np.concatenate([context_rows, held_out])
            context = Context(table, context_rows[None], y[None], np.array([member]))
            means[queries] = _mean(rule(context, queries[None]), (1, len(queries)), table)[0]
        means = smoothing.corrected(terms, means, context_rows, y, bool(table.classes))
        predictions[held_out] = means[held_out]

    def work(rule: Rule, one_fold: range, advance: threads.Advance) -> None:
        predict(rule, split[one_fold.start])
        advance(0)  # which stops this thread if another has failed

    if rules:
        folds = [range(fold, fold + 1) for fold in range(len(split))]
        threads.share_out(work, list(rules[: len(split)]), folds, lambda rows: None)
    else:
        for fold in split:
            predict(None, fold)
    return predictions.reshape(-1, n)


def _mean(predictive: Any, shape: tuple[int, ...], data: Data) -> np.ndarray:
    """Return the predictive's mean of y at each query, as an array of that shape."""
    if data.classes:
        return class_probabilities(predictive, shape, data)[..., 1]
    mean = predictive.mean()
    if not np.isfinite(mean).all():
        raise TabMGPError("the model's predicted outcomes are not finite; check its weights")
    return mean
