"""Reading a sweep from the store, one posterior at a time, into an `Outcome` for each cell."""

import json
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tabmgp.data import copies
from tabmgp.engine.laws import ClosedForm, Sampled
from tabmgp.evaluation import coverage, joint_sets, verdict
from tabmgp.evaluation.sets import Marginals
from tabmgp.report import wording
from tabmgp.report.answers import Answers
from tabmgp.report.figures import densities
from tabmgp.report.outcome import Outcome, Repetition, first_showing
from tabmgp.report.remembered import Remembered, key_of
from tabmgp.store.result import Result
from tabmgp.store.store import Store
from tabmgp.study.manifest import Entry

_SPEED_KEYS = ("passes", "refresh", "restore", "batch")  # in which a fast rollout differs


def gather(
    entries: list[Entry],
    store_of: Callable[[Entry], Store],
    remembered: Remembered,
    joint_set: str | None = None,
) -> list[Outcome]:
    """Return an outcome for each cell. By default, coverage is that of each method's own set."""
    outcomes = []
    for entry in _labelled_by_level(entries):
        outcomes.append(Outcome(entry, joint_set=joint_set or "", own_set=not joint_set))
    _pair_with_exact(outcomes)

    compared: set[int] = set()  # for fidelity, which needs all their draws
    for outcome in outcomes:
        if outcome.exact:
            compared.update([id(outcome), id(outcome.exact)])
    for outcome in outcomes:
        _read(outcome, store_of(outcome.entry), remembered, keep_draws=id(outcome) in compared)
    return outcomes


def _labelled_by_level(entries: list[Entry]) -> list[Entry]:
    """Return the entries with the level among their labels if it varies, however it came to."""
    if len({entry.config["level"] for entry in entries}) <= 1:
        return entries
    labelled = []
    for entry in entries:
        labels = entry.labels | {"level": entry.config["level"]}
        labelled.append(replace(entry, labels=labels))
    return labelled


def _pair_with_exact(outcomes: list[Outcome]) -> None:
    """Give each fast cell its exact one. Configs decide, since labels depend on what was typed."""
    exact_cells: dict[str, Outcome] = {}
    fast_cells = []
    for outcome in first_showing(outcomes, "all"):
        if outcome.entry.config["rollout"]["refresh"] == 0:
            exact_cells.setdefault(_all_but_speed(outcome), outcome)
        else:
            fast_cells.append(outcome)

    for fast in fast_cells:
        exact = exact_cells.get(_all_but_speed(fast))
        # A method with no fast rollout has one result for both.
        if exact and (exact.entry.keys != fast.entry.keys or "fidelity" in fast.entry.shows):
            fast.exact = exact


def _all_but_speed(outcome: Outcome) -> str:
    config = outcome.entry.config
    rollout = {key: value for key, value in config["rollout"].items() if key not in _SPEED_KEYS}
    return json.dumps([outcome.ids, config | {"rollout": rollout}], sort_keys=True)


def _read(outcome: Outcome, store: Store, remembered: Remembered, keep_draws: bool) -> None:
    """Add each of the cell's repetitions to the outcome, as done, failed or missing."""
    for rep, key in enumerate(outcome.entry.keys):
        if outcome.entry.is_acid:
            terms = store.acid(key)
            if terms:
                outcome.acid[rep] = terms
                continue

        if outcome.first is None or keep_draws:
            repetition = _read_with_draws(outcome, rep, store, keep_draws)
        else:
            repetition = _recall_or_read(outcome, rep, store, remembered)
        if repetition:
            outcome.done.append(repetition)
            continue

        cause = store.failure(key)
        if cause:
            outcome.failures[rep] = cause
            if store.failure_recurs(key):
                outcome.recurring += 1
        else:
            outcome.missing += 1


def _read_with_draws(
    outcome: Outcome, rep: int, store: Store, keep_draws: bool
) -> Repetition | None:
    """Return a repetition of which the outcome needs more than can be remembered."""
    result = store.posterior(outcome.entry.keys[rep], whole=outcome.first is None)
    if not result:
        return None
    marginals = result.marginals(outcome.level)
    if outcome.first is None:
        _describe(outcome, result, marginals)
    if keep_draws:
        outcome.draws[rep] = result.draws
    return _repetition(outcome, rep, result, marginals)


def _recall_or_read(
    outcome: Outcome, rep: int, store: Store, remembered: Remembered
) -> Repetition | None:
    """Return a repetition as it is remembered, or else from its file, if that is sound."""
    key = outcome.entry.keys[rep]
    digest = store.posterior_digest(key)
    if digest is None:
        return None
    remembered_as = key_of(outcome, rep, digest)
    repetition = remembered.get(remembered_as)
    if repetition:
        return repetition

    result = store.posterior(key)
    if not result:
        return None
    repetition = _repetition(outcome, rep, result, result.marginals(outcome.level))
    if store.posterior_digest(key) != digest:  # a run has replaced the file meanwhile
        return repetition
    return remembered.put(remembered_as, repetition)


def _repetition(outcome: Outcome, rep: int, result: Result, marginals: Marginals) -> Repetition:
    """Return what the report keeps of a posterior.

    All that this takes from the outcome must be in `remembered.key_of`.
    """
    truth = outcome.entry.truth_of(rep)
    covered = None
    if truth is not None:
        covered = _covers(outcome, result, np.array(truth))
    truth_or_nan = np.array(truth or np.nan)
    scores = coverage.interval_score(marginals.lower, marginals.upper, truth_or_nan, outcome.level)
    mean_l1 = None
    if result.paths is not None:
        mean_l1 = result.paths.l1.mean(0)
    return Repetition(
        rep=rep,
        estimate=result.estimate,
        marginals=marginals,
        covered=covered,
        flagged=result.flagged,
        seconds=result.about["seconds"],
        checks=result.checks,
        mean_l1=mean_l1,
        truth=truth,
        scores=scores,
    )


def _covers(outcome: Outcome, result: Result, truth: np.ndarray) -> bool:
    """Return whether the outcome's kind of joint set holds the truth."""
    level = outcome.level
    shape = outcome.joint_set
    if outcome.own_set:
        return result.covers(truth, level)
    law = result.law
    if isinstance(law, ClosedForm):
        return joint_sets.normal_covers(law.centre, law.covariance, truth, level, shape)
    return joint_sets.covers(result.draws, truth, level, shape)


def _describe(outcome: Outcome, result: Result, marginals: Marginals) -> None:
    """Fill in what an outcome says of its first repetition, which alone is read with its sample."""
    own_set = result.about["joint_set"]
    outcome.joint_set = outcome.joint_set or own_set
    outcome.own_set = outcome.joint_set == own_set
    if result.sample:
        outcome.digest = result.sample.data.digest
    outcome.verdict = result.verdict(outcome.level, brief=True)
    if result.data_only is not None:
        outcome.whose = f"From {result.whose}."
    outcome.data_only = result.data_only_marginals(outcome.level)
    outcome.parameter_titles = wording.parameter_titles(result)
    outcome.class_note = wording.class_note(result) or wording.sign_note(result)
    if outcome.entry.look.own_table and outcome.entry.truth is None:
        outcome.answers = Answers.of(result, marginals, outcome.entry)
    if result.has_too_few_draws(outcome.level):
        outcome.too_few_draws = len(result.draws)
    outcome.short = _has_short_rollouts(result, outcome.entry)

    # Of the corpus's thousands of cells only a few are drawn, so they keep their own few draws.
    if "corpus" in outcome.entry.shows and result.law.extra_draws():
        result = replace(result, law=Sampled())
    outcome.first = densities.for_plotting(result)


def _has_short_rollouts(result: Result, entry: Entry) -> bool:
    """Return whether the rollouts leave out over a third of the variance."""
    if "share" in result.checks or result.sample is None:
        return verdict.has_short_rollouts(result.checks)
    steps = entry.config["rollout"]["steps"] or 0  # the regression copula has steps, but no checks
    return verdict.is_short(copies.typical(result.sample).data.n, steps, tail=False)
