"""Each context's features, as its member shows them to the network.

Contexts are preprocessed together wherever `preprocessing.py` knows their members' steps. The
others go through tabpfn's own steps one at a time, as all do under `model.preprocessing=tabpfn`.

Shapes: B contexts of N rows, G of them in a group, m queries, n observed rows, W columns.
"""

from typing import NamedTuple

import numpy as np

from tabmgp.models.pfn.ensemble import Ensemble
from tabmgp.models.pfn.preprocessing import Prepared, Preprocessor, Recipe


class Group(NamedTuple):
    """Contexts whose features have one shape."""

    contexts: np.ndarray  # [G]: their places in the batch
    x: np.ndarray  # [G, N + m, W]
    regular: bool = False  # it is known that no cell is missing and no column is constant


class Features:
    """The preprocessing of all of an ensemble's members."""

    def __init__(self, ensemble: Ensemble, batched: bool, blind: bool) -> None:
        self._ensemble = ensemble
        self._blind = blind
        self._seeds = np.array([member.seed for member in ensemble.members])

        numbers_by_recipe: dict[Recipe, list[int]] = {}
        for number, member in enumerate(ensemble.members):
            if batched and member.recipe:
                numbers_by_recipe.setdefault(member.recipe, []).append(number)
        self._preprocessors = [
            (Preprocessor(recipe, ensemble.x, ensemble.categorical, ensemble.n_observed), numbers)
            for recipe, numbers in numbers_by_recipe.items()
        ]

    @property
    def are_plain(self) -> bool:
        """Whether equal rows have equal features, in every context and for every member."""
        plain = 0
        for preprocessor, numbers in self._preprocessors:
            if preprocessor.recipe.is_fixed and not preprocessor.recipe.fingerprint:
                plain += len(numbers)
        return plain == len(self._seeds)

    def __call__(self, member: np.ndarray, rows: np.ndarray, wanted: np.ndarray) -> list[Group]:
        """Return the features at the table's rows `wanted`, for those members [B] and contexts.

        Unless the features are plain, `wanted` is the contexts' `rows` [B, N] and then the queries.
        """
        if self._blind:
            return [Group(np.arange(len(rows)), np.zeros((*wanted.shape, 1), np.float32))]

        groups = []
        is_left = np.ones(len(rows), bool)
        for preprocessor, numbers in self._preprocessors:
            contexts = np.flatnonzero(np.isin(member, numbers))
            if not (len(contexts) and preprocessor.supports(rows[contexts], wanted[contexts])):
                continue
            seeds = self._seeds[member[contexts]]
            prepared = preprocessor(seeds, rows[contexts], wanted[contexts])
            groups += _sound_groups(contexts, prepared)
            is_left[contexts] = prepared.doubtful
        return groups + self._by_tabpfn(np.flatnonzero(is_left), member, rows, wanted)

    def _by_tabpfn(
        self, contexts: np.ndarray, member: np.ndarray, rows: np.ndarray, wanted: np.ndarray
    ) -> list[Group]:
        by_width: dict[int, dict[int, np.ndarray]] = {}
        for context in contexts.tolist():
            own_member = self._ensemble.members[member[context]]
            queries = wanted[context, rows.shape[1] :]
            x = self._ensemble.features(own_member, rows[context], queries)
            by_width.setdefault(x.shape[1], {})[context] = x
        return [
            Group(np.array(list(alike)), np.stack(list(alike.values()), dtype=np.float32))
            for alike in by_width.values()
        ]


def _sound_groups(contexts: np.ndarray, prepared: Prepared) -> list[Group]:
    """Return the contexts that are not doubtful, with the regular ones apart from the others."""
    groups = []
    for regular in (True, False):
        chosen = ~prepared.doubtful & (prepared.regular == regular)
        if chosen.all():  # the usual case, which needs no copy
            return [Group(contexts, prepared.x, regular)]
        if chosen.any():
            groups.append(Group(contexts[chosen], prepared.x[chosen], regular))
    return groups
