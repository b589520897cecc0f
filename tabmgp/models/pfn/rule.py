"""The predictive of one ensemble member for each rollout. Their mean is the ensemble's."""

import functools
from typing import Any

import numpy as np
from scipy.special import softmax

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context
from tabmgp.models.bars import Bars
from tabmgp.models.pfn import binning, preprocessing
from tabmgp.models.pfn.ensemble import Ensemble, Member
from tabmgp.models.pfn.network import Network, Tokens
from tabmgp.models.pfn.power import yeo_johnson
from tabmgp.models.queries import distinct

PADDING = 8  # merged contexts grow in steps of this, so that they share calls
# A product of under 4 rows is rounded differently, so an answer would depend on what else is asked.
QUERY_PADDING = 4


class MemberRule:
    """A predictive rule: each context is preprocessed for its member, and takes one pass."""

    def __init__(
        self,
        ensemble: Ensemble,
        network: Network,
        data: Data,
        temperature: float,
        batched: bool,
        blind: bool = False,
    ) -> None:
        self.ensemble, self.network, self.members = ensemble, network, len(ensemble.members)
        self.temperature, self.batched, self.blind = temperature, batched, blind
        self.present = np.unique(data.y)  # a rollout never brings a new class

    def __call__(self, context: Context, queries: np.ndarray) -> Bars | np.ndarray:
        members = [self.ensemble.members[m % self.members] for m in context.member]
        asked, places = distinct(queries, context.data.n, QUERY_PADDING)
        if context.data.classes:
            return np.take_along_axis(self._classify(context, asked, members), places[..., None], 1)
        return self._regress(context, asked, members).at(places)

    def _regress(self, context: Context, queries: np.ndarray, members: list[Member]) -> Bars:
        mean, sd = context.y.mean(1, keepdims=True), context.y.std(1, keepdims=True)
        y = (context.y - mean) / sd
        inverses = self._warp(y, members)
        x = self._features(context.rows, np.hstack([context.rows, queries]), members)
        logits = self.network.launch([Tokens(*pair, None) for pair in zip(x, y, strict=True)])
        borders = self.ensemble.borders
        rebinnings = {
            i: binning.Rebinning.between(*self.ensemble.own_borders(inverse), borders)
            for i, inverse in inverses.items()
        }
        histograms = binning.histograms(logits, self.temperature, rebinnings)
        return Bars(histograms, borders, mean + np.zeros(queries.shape), sd)

    def _warp(self, y: np.ndarray, members: list[Member]) -> dict[int, Any]:
        """Transform y in place where the member asks for it; return each transform's inverse."""
        chosen = [i for i, member in enumerate(members) if member.warps_target]
        inverses: dict[int, Any] = {}
        if chosen and self.batched and members[chosen[0]].recipe:
            warp = yeo_johnson(y[chosen], np.full(y.shape[1], 1 / y.shape[1]))
            for k in np.flatnonzero(~warp.doubtful).tolist():
                y[chosen[k]] = warp.values[k]
                inverses[chosen[k]] = functools.partial(warp.inverse, k)
        for i in set(chosen) - set(inverses):
            y[i], inverses[i] = self.ensemble.warp(members[i], y[i])
        return inverses

    def _classify(self, context: Context, queries: np.ndarray, members: list[Member]) -> np.ndarray:
        labels = np.zeros((len(members), context.data.class_count), int)  # [B, K]
        for row, member in zip(labels, members, strict=True):
            unshuffled = member.classes is None
            row[self.present] = np.arange(len(self.present)) if unshuffled else member.classes

        if all(self._is_plain(member) for member in self.ensemble.members):
            tokens = self._merged(context, queries, members, labels)
        else:
            x = self._features(context.rows, np.hstack([context.rows, queries]), members)
            y = np.take_along_axis(labels, context.y, 1)
            tokens = [Tokens(*pair, None) for pair in zip(x, y, strict=True)]
        logits = np.take_along_axis(self.network(tokens), labels[:, None, self.present], 2)
        chances = np.zeros((*queries.shape, labels.shape[1]))
        chances[..., self.present] = softmax(logits.astype(float) / self.temperature, 2)
        return chances

    def _is_plain(self, member: Member) -> bool:
        recipe = member.recipe
        if not (self.batched and recipe):
            return False
        return recipe.transform == "none" and not (recipe.fingerprint or recipe.clip_at)

    def _merged(
        self, context: Context, queries: np.ndarray, members: list[Member], labels: np.ndarray
    ) -> list[Tokens]:
        """Without a fingerprint equal rows are equal tokens: at most n × classes of them."""
        everywhere = np.tile(np.arange(context.data.n), (len(members), 1))
        tables = self._features(context.rows, everywhere, members)
        tokens = []
        for i, counts in enumerate(context.class_counts()):
            cells = np.argwhere(counts)
            filler = -len(cells) % PADDING
            weights = np.concatenate([counts[counts > 0], np.zeros(filler)])
            rows, classes = np.concatenate([cells, cells[[0] * filler]]).T
            tokens.append(Tokens(tables[i][np.r_[rows, queries[i]]], labels[i, classes], weights))
        return tokens

    def _features(
        self, rows: np.ndarray, wanted: np.ndarray, members: list[Member]
    ) -> list[np.ndarray]:
        if self.blind:
            return list(np.zeros((*wanted.shape, 1)))
        x, found, length = self.ensemble.x, {}, rows.shape[1]
        for member in self.ensemble.members if self.batched else ():
            chosen = [i for i, other in enumerate(members) if other is member]
            if chosen and (recipe := member.recipe) and preprocessing.supports(recipe, x, length):
                tables, doubtful = preprocessing.prepare(
                    recipe, x, self.ensemble.categorical, rows[chosen], wanted[chosen]
                )
                # The network standardises too, but in float32, which a column's units would move.
                tables -= np.nanmean(tables[:, : len(x)], 1, keepdims=True)
                spread = np.nanstd(tables[:, : len(x)], 1, keepdims=True)
                tables /= np.where(spread > 1e-100, spread, 1)
                found.update({chosen[k]: tables[k] for k in np.flatnonzero(~doubtful)})
        return [
            found[i] if i in found else self.ensemble.features(member, rows[i], wanted[i, length:])
            for i, member in enumerate(members)
        ]
