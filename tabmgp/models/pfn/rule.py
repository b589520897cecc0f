"""The predictive of one ensemble member for each rollout. Their mean is the ensemble's.

A pass is a fixed number of operations on the whole batch. The host preprocesses, the device runs
the network and builds the histograms, and the host waits once, for the answer.

Shapes: B contexts of N rows, m queries of which U are distinct, n observed rows, K classes.
"""

import numpy as np
import torch
from scipy.special import softmax

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context
from tabmgp.models import devices, transfer
from tabmgp.models.bars import Bars
from tabmgp.models.pfn import binning, merging, targets
from tabmgp.models.pfn.ensemble import Ensemble
from tabmgp.models.pfn.features import Features
from tabmgp.models.pfn.network import Network, Tokens
from tabmgp.models.queries import distinct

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
        self.ensemble = ensemble
        self.network = network
        self.members = len(ensemble.members)
        self.temperature = temperature
        self.batched = batched
        self.features = Features(ensemble, batched, blind)
        self.present = np.unique(data.y)  # a rollout never brings a new class
        if data.classes:
            self._labels = self._class_labels(data.class_count)
        else:
            self._borders = self._borders_on_device()

    def __call__(self, context: Context, queries: np.ndarray) -> Bars | np.ndarray:
        member = context.member % self.members
        asked, places = distinct(queries, context.data.n, QUERY_PADDING)
        with transfer.own_stream(self.network.device):
            if context.data.classes:
                chances = self._classify(context, asked, member)
                return np.take_along_axis(chances, places[..., None], axis=1)
            return self._regress(context, asked, member).at(places)

    def _regress(self, context: Context, queries: np.ndarray, member: np.ndarray) -> Bars:
        mean = context.y.mean(1, keepdims=True)
        sd = context.y.std(1, keepdims=True)
        y = (context.y - mean) / sd
        warped = targets.warp(self.ensemble, member, y, self.batched)
        for group in warped:
            y[group.contexts] = group.y

        logits = self.network.launch(self._tokens(context, queries, member, y))
        histograms = binning.histograms(logits, self.temperature, self._borders, warped)
        return Bars(histograms, self.ensemble.borders, mean + np.zeros(queries.shape), sd)

    def _classify(self, context: Context, queries: np.ndarray, member: np.ndarray) -> np.ndarray:
        """Return the class probabilities [B, U, K]."""
        labels = self._labels[member]  # [B, K]
        if self.features.are_plain:
            tokens = self._merged_tokens(context, queries, member, labels)
        else:
            y = np.take_along_axis(labels, context.y, axis=1)
            tokens = self._tokens(context, queries, member, y)

        by_label = transfer.to_host(self.network.launch(tokens))
        logits = np.take_along_axis(by_label, labels[:, None, self.present], axis=2)
        chances = np.zeros((*queries.shape, labels.shape[1]))
        chances[..., self.present] = softmax(logits.astype(float) / self.temperature, axis=2)
        return chances

    def _tokens(
        self, context: Context, queries: np.ndarray, member: np.ndarray, y: np.ndarray
    ) -> list[Tokens]:
        groups = self.features(member, context.rows, np.hstack([context.rows, queries]))
        return [Tokens(contexts, x, y[contexts], None, regular) for contexts, x, regular in groups]

    def _merged_tokens(
        self, context: Context, queries: np.ndarray, member: np.ndarray, labels: np.ndarray
    ) -> list[Tokens]:
        every_row = np.tile(np.arange(context.data.n), (len(member), 1))
        one_size = self.network.device.type == "cuda"
        tokens = []
        for tables in self.features(member, context.rows, every_row):
            tokens += merging.merged(context, queries, tables, labels, one_size)
        return tokens

    def _class_labels(self, class_count: int) -> np.ndarray:
        """Return the label [members, K] by which each member shows each class to the network."""
        labels = np.zeros((self.members, class_count), int)
        for own_labels, member in zip(labels, self.ensemble.members, strict=True):
            if member.classes is None:
                own_labels[self.present] = np.arange(len(self.present))
            else:
                own_labels[self.present] = member.classes
        return labels

    def _borders_on_device(self) -> torch.Tensor:
        device = self.network.device
        if device.type == "mps":  # it has no float64, so its histograms are built on the host
            device = devices.CPU
        with transfer.for_every_stream(device):
            return transfer.to_device(self.ensemble.borders, device)
