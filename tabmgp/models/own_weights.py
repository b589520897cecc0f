"""A user's model reads its weights itself, so the file is watched while the model runs."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tabmgp.engine.rule import Context, Predictive, Rule
from tabmgp.models import checkpoints

KEY = "the model's `weights`"  # where the user names the file


def watched(build: Callable[[], Rule], path: Path | None, sha256: str) -> Rule:
    """Build the rule. It gives no answer once the file at `path` has lost that hash."""
    if path is None:
        return build()
    _check(path, sha256)
    rule = build()
    _check(path, sha256)
    return _WatchedRule(rule, path, sha256)


class _WatchedRule:
    """A rule whose file is checked after each call, since it may read the file only then."""

    def __init__(self, rule: Rule, path: Path, sha256: str) -> None:
        self._rule = rule
        self._path = path
        self._sha256 = sha256

    def __call__(self, context: Context, queries: np.ndarray) -> Predictive:
        predictive = self._rule(context, queries)
        if self._path.exists():  # a file that is gone cannot have given other weights
            _check(self._path, self._sha256)
        return predictive

    def __getattr__(self, name: str) -> Any:
        """Pass on the rule's optional attributes, such as `members`."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._rule, name)


def _check(path: Path, sha256: str) -> None:
    if checkpoints.sha256(path, KEY) != sha256:
        raise checkpoints.changed(path)
