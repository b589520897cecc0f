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

from tabmgp import files
from tabmgp.config import Config, FunctionalConfig, from_plain, validate
from tabmgp.data.user import design, names
from tabmgp.errors import TabMGPError, TabMGPWarning
from tabmgp.methods import METHODS
from tabmgp.report import canvas, density_figures, summaries
from tabmgp.rules.pfn.checkpoints import MODELS
from tabmgp.study import compute, formats, plan
from tabmgp.study.result import Result
from tabmgp.study.rollouts import Shelf
from tabmgp.study.store import Batch, Store
from tabmgp.study.unit import Unit, settle


class Posterior:
    """Made by `tabmgp.posterior` and `tabmgp.load`."""

    def __init__(self, result: Result) -> None:
        self._result = result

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
        series = [density_figures.Series(self._title, result, result.marginals(level), ids)]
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
        q: float = 0.5,
        parameters: Sequence[str] | None = None,
        tail: bool | None = None,
    ) -> "Posterior":
        """Another functional, formula or tail on the same rollouts, with no pass of the model."""
        old, sample, notices = self._result, self._result.sample, list[str]()
        assert sample
        config = from_plain(old.about["config"])
        if functional is not None or q != 0.5 or parameters:
            config.functional = functional_config(
                functional or config.functional.name, q, parameters
            )
        if tail is not None:
            config.rollout.tail = tail
        validate(config)
        if formula:
            terms, target = design.Formula(formula), sample.data.target
            if terms.response and not names.matches(terms.response.strip("`"), [target]):
                raise TabMGPError(f"the rollouts are of {target!r}; keep that on the left of ~")
            sample, config.setup.formula = design.build(sample.data, terms, notices), formula

        unit = Unit(settle(config, sample, sample.data.n), sample, old.about["rep"])
        shelf = Shelf(unit)
        if old.rollouts:
            shelf.add(Batch(range(len(old.draws)), unit.steps, old.about["seconds"], old.rollouts))
        elif unit.keeps_rollouts:
            raise TabMGPError(
                "this file's rollouts are not beside it; load it from inside its store"
            )
        notices += plan.separation(unit.functional())
        for notice in notices:
            warnings.warn(notice, TabMGPWarning, stacklevel=2)
        origin = old.about | {"notices": list(dict.fromkeys(self.notices + notices))}
        return Posterior(
            dataclasses.replace(compute.posterior(shelf, origin=origin), rollouts=old.rollouts)
        )

    @property
    def _title(self) -> str:
        method = METHODS[self._result.about["method"]].title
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
        folded = (textwrap.fill(note, 100, subsequent_indent="  ") for note in notes)
        return "\n".join([heading, table.to_string(), "", *folded])

    def _repr_html_(self) -> str:
        heading, table, notes = self._shown()
        items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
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
        unit = Unit(from_plain(result.about["config"]), result.sample, result.about["rep"])
        shelf, draws = Shelf(unit), range(len(result.draws))
        for batch in Store(path.parents[3], warnings.warn, mend=False).batches(
            result.about["rollouts"]
        ):
            shelf.add(batch)
        if unit.keeps_rollouts and not shelf.missing(draws):
            result = dataclasses.replace(result, rollouts=shelf.get(draws, unit.steps))
    return Posterior(result)


def functional_config(
    functional: str | Callable | None, q: float, parameters: Sequence[str] | None
) -> FunctionalConfig:
    listed = None if parameters is None else [str(name) for name in parameters]
    if callable(functional) or ":" in (functional or ""):
        return FunctionalConfig("custom", q, functional, listed)
    return FunctionalConfig(functional or "auto", q, None, listed)
