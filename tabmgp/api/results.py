"""A posterior in the user's hands."""

import dataclasses
import html
import os
import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tabmgp import choices, files
from tabmgp.config import Config, FunctionalConfig, from_plain, validate
from tabmgp.data.user import design, names
from tabmgp.errors import TabMGPError, TabMGPWarning
from tabmgp.functionals.base import Functional
from tabmgp.report import canvas, density_figures, summaries
from tabmgp.rules.pfn.checkpoints import MODELS
from tabmgp.study import compute, formats
from tabmgp.study.result import Result
from tabmgp.study.rollouts import RolloutCache, with_stored_rollouts
from tabmgp.study.store import Store
from tabmgp.study.unit import Unit, with_defaults


class Posterior:
    """Made by `tabmgp.posterior` and `tabmgp.load`."""

    def __init__(self, result: Result, config: Config | None = None) -> None:
        self._result = result
        self._config = config  # with the user's own functions, which a file cannot hold

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw and a column for each parameter."""
        return pd.DataFrame(self._result.draws.copy(), columns=self._result.parameters)

    @property
    def model(self) -> str:
        """What made the draws: v2, mini, file, a rule's name, or none."""
        return self._result.about["model"]

    @property
    def notices(self) -> list[str]:
        """What was inferred about the table, and what was left out of it."""
        return list(self._result.about.get("notices", []))

    @property
    def verdict(self) -> list[str]:
        """Whether the draws can be trusted, and what to do if not."""
        return self._result.verdict(0.95)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """θ(F_n), and each parameter's mean, sd and equal-tailed interval."""
        validate(Config(level=level))
        found = self._result.marginals(level)
        columns = {name: getattr(found, name) for name in ("mean", "sd", "lower", "upper")}
        index = pd.Index(self._result.parameters, name="parameter")
        return pd.DataFrame({"estimate": self._result.estimate, **columns}, index)

    def plot(self, level: float = 0.95) -> Any:
        """Each parameter's density and interval, as a matplotlib figure."""
        from matplotlib import pyplot

        validate(Config(level=level))
        result = self._result
        ids = {"method": result.about["method"]}
        marginals = result.marginals(level)
        series = [density_figures.Series(self._title, result, marginals, ids, "#0072B2")]
        panels = [(name, name, series) for name in result.parameters]
        with canvas.style():
            return density_figures.draw(
                "", "Marginal posteriors", panels, level, pyplot.figure
            ).figure

    def save(self, path: str | os.PathLike) -> None:
        """A netCDF file with the draws, the data and the rollouts. ArviZ opens it too."""
        files.write_atomically(Path(path).expanduser(), formats.posterior_bytes(self._result))

    def refit(
        self,
        functional: str | Callable | None = None,
        formula: str | None = None,
        *,
        q: float | None = None,
        parameters: Sequence[str] | None = None,
        tail: bool | None = None,
    ) -> "Posterior":
        """Another functional, formula or tail on the same rollouts, with no pass of the model."""
        old, sample, notices = self._result, self._result.sample, list[str]()
        assert sample
        config = dataclasses.replace(self._config or from_plain(old.about["config"]))
        config.functional = _changed(config.functional, functional, q, parameters)
        if tail is not None:
            config.rollout = dataclasses.replace(config.rollout, tail=tail)
        validate(config)
        choices.refuse_unused(config)
        if q is not None and functional is None and not choices.uses(config, "functional.q"):
            raise TabMGPError('q has no effect here; add functional="quantile"')
        if formula:
            terms, target = design.Formula(formula), sample.data.target
            if terms.response and not names.matches(terms.response.strip("`"), [target]):
                raise TabMGPError(f"the rollouts are of {target!r}; keep that on the left of ~")
            sample = design.build(sample.data, terms, notices)
            config.setup = dataclasses.replace(config.setup, formula=formula)

        unit = Unit(with_defaults(config, sample), sample, old.about["rep"])
        if tail and not unit.config.rollout.tail:
            raise TabMGPError(f"{old.about['title']} has no tail here; leave out tail=True")
        if unit.stores_rollouts and not old.rollouts:
            raise TabMGPError(
                "this file's rollouts are not beside it; load it from inside its store"
            )
        notices += unit.functional().notices()
        for notice in notices:
            warnings.warn(notice, TabMGPWarning, stacklevel=2)
        origin = old.about | {"notices": list(dict.fromkeys(self.notices + notices))}
        cache = RolloutCache.of(old, unit)
        return Posterior(
            cache.attached_to(compute.posterior(unit, cache, origin=origin)), unit.config
        )

    @property
    def _title(self) -> str:
        method = self._result.about["title"]
        return (
            method if self.model == "none" else f"{method} ({MODELS.get(self.model, self.model)})"
        )

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        summary = self.summary()
        rows = summaries.summary_rows(
            list(summary.index), {k: v.to_numpy() for k, v in summary.items()}
        )
        table = pd.DataFrame([row[1:] for row in rows], list(summary.index), summary.columns)
        heading = f"{self._title}: {len(self._result.draws)} draws, 95% intervals"
        return heading, table, self.notices + self.verdict

    def __repr__(self) -> str:
        heading, table, notes = self._shown()
        folded = (
            textwrap.fill(line, 100, subsequent_indent="  ")
            for note in notes
            for line in note.splitlines()
        )
        return "\n".join([heading, table.to_string(), "", *folded])

    def _repr_html_(self) -> str:
        heading, table, notes = self._shown()
        items = "".join(
            f'<li style="white-space: pre-wrap">{html.escape(note)}</li>' for note in notes
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'  # or a notebook reads $ as mathematics
            f"<p><strong>{html.escape(heading)}</strong></p>{table.to_html()}<ul>{items}</ul></div>"
        )


def load(path: str | os.PathLike) -> Posterior:
    """A saved posterior, or any `.nc` file of a store."""
    path = Path(path).expanduser().resolve()
    try:
        result = formats.read_posterior(path, whole=True)
    except FileNotFoundError:
        raise TabMGPError(f"there is no file {path}; check the path") from None
    if result.rollouts is None and result.sample and len(path.parents) > 3:
        result = with_stored_rollouts(
            result, Store(path.parents[3], warnings.warn, set_aside=False)
        )
    return Posterior(result)


def functional_config(
    functional: str | Callable | None, q: float, parameters: Sequence[str] | None
) -> FunctionalConfig:
    """From the arguments of that name."""
    listed = None if parameters is None else [str(name) for name in parameters]
    if isinstance(functional, type) and issubclass(functional, Functional):
        return FunctionalConfig(functional.__name__, q, None, listed, _target_=functional)
    if callable(functional) or ":" in (functional or ""):
        return FunctionalConfig("custom", q, functional, listed)
    return FunctionalConfig(functional or "auto", q, None, listed)


def _changed(
    old: FunctionalConfig,
    functional: str | Callable | None,
    q: float | None,
    parameters: Sequence[str] | None,
) -> FunctionalConfig:
    """A new functional starts from the defaults; otherwise all that is not given stays."""
    if functional is not None:
        return functional_config(functional, FunctionalConfig.q if q is None else q, parameters)
    for code in (old.loss, old._target_):
        if isinstance(code, str) and not {":", "."} & set(code):
            raise TabMGPError(f"a file keeps only the name of {code}; pass it as functional= again")
    names = old.parameters if parameters is None else [str(name) for name in parameters]
    return dataclasses.replace(old, q=old.q if q is None else q, parameters=names)
