"""Which cells of a sweep share a panel."""

import json

import numpy as np

from tabmgp.report.outcome import Outcome

MOST_LINES = 8  # in one panel
MOST_VARIANTS = 4  # of one method in one panel


def by_setup(outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    """Return the cells that have a posterior, by their setup's name."""
    groups: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        if outcome.first:
            groups.setdefault(outcome.entry.setup, []).append(outcome)
    return groups


def by_fit(outcomes: list[Outcome]) -> list[list[Outcome]]:
    """Return the cells that have a posterior, by their sample, functional and level."""
    fits: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        if outcome.first:
            question = [outcome.entry.config[key] for key in ("setup", "functional", "level")]
            sample = outcome.digest if outcome.entry.truth else ""  # a whole table has but one
            fits.setdefault(json.dumps([question, sample]), []).append(outcome)
    return list(fits.values())


def shared_variant(outcomes: list[Outcome]) -> list[str]:
    """Return the swept values that all the cells share, in words."""
    shared = outcomes[0].variant()
    for outcome in outcomes:
        shared = [words for words in shared if words in outcome.variant()]
    return shared


def by_dataset(outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    """Return the cells that have a posterior, by their samples, and few enough for one panel."""
    groups: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        if outcome.first:
            dataset = ", ".join([outcome.entry.setup, *outcome.words("data")])
            groups.setdefault(dataset, []).append(outcome)
    return {dataset: _thinned(cells) for dataset, cells in groups.items()}


def _thinned(outcomes: list[Outcome]) -> list[Outcome]:
    """Return a few variants of each method, evenly spaced from its first to its last."""
    by_method: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        by_method.setdefault(outcome.title, []).append(outcome)
    lines_each = max(1, MOST_LINES // len(by_method))
    kept = []
    for variants in by_method.values():
        count = min(len(variants), MOST_VARIANTS, lines_each)
        for position in np.linspace(0, len(variants) - 1, count):
            kept.append(variants[round(position)])
    return kept
