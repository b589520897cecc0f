"""A posterior in the user's hands."""

import dataclasses
import html
import numbers
import os
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tabmgp import choices, files
from tabmgp.answers import bands, curves, derived, effects, means, predictions, ratios
from tabmgp.answers.quantities import COLUMNS, FIVE, Answer, Quantities
from tabmgp.answers.regression import Regression, functional_of
from tabmgp.config import Config, FunctionalConfig, from_plain, validate
from tabmgp.errors import TabMGPError, TabMGPWarning, one_line
from tabmgp.functionals.base import Functional
from tabmgp.models.checkpoints import TITLES
from tabmgp.report import wording
from tabmgp.report.figures import canvas
from tabmgp.report.figures import curves as curve_figures
from tabmgp.report.figures import densities as density_figures
from tabmgp.report.tables import publication, summaries
from tabmgp.store import formats
from tabmgp.store.result import Result
from tabmgp.store.store import Store
from tabmgp.study import compute, refit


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
        """What was inferred about the table or left out of it, and any clash with the model."""
        return list(dict.fromkeys(self._result.about.get("notices", []) + self._result.findings))

    @property
    def verdict(self) -> list[str]:
        """Every check on the draws, and what to do about any that failed."""
        return self._result.verdict(0.95)

    @property
    def full_rollouts(self) -> int:
        """How many rollouts the rule itself made. Its other draws come from their twins."""
        return self._result.full_rollouts

    @property
    def data_only(self) -> pd.Series:
        """For each row of `draws`, whether it comes from the data alone and not from the model."""
        alone = self._result.data_only
        count = len(self._result.draws)
        return pd.Series(False if alone is None else alone.copy(), range(count), name="data_only")

    def summary(
        self, level: float = 0.95, simultaneous: bool = False, *, median: bool = False
    ) -> pd.DataFrame:
        """The plain fit, and each parameter's mean, sd and equal-tailed interval.

        With `simultaneous` the intervals are widened until all hold at once: a sup-t band.
        `median` adds the posterior's median, which is the number to publish with the interval.
        """
        _check_level(level)
        result = self._result
        index = pd.Index(result.parameters, name="parameter")
        table = pd.DataFrame(vars(result.marginals(level)) | {"estimate": result.estimate}, index)
        if simultaneous:
            quantities = Quantities(result)
            table = bands.widened(table, quantities, quantities.theta, level)
        return _told(Answer(table), median)

    def predict(
        self, newdata: Any = None, level: float = 0.95, *, median: bool = False
    ) -> pd.DataFrame:
        """The mean response at each row: a probability, a rate, a mean or a quantile.

        newdata:  a pandas or polars frame, a dict of columns or a file's path, in the units and
                  labels of the fitted table; by default, the fitted rows

        The interval is for that mean, not for a new observation.
        """
        _check_level(level)
        regression = Regression(self._result, self._config)
        if newdata is None:
            rows = predictions.observed_rows(regression)
        else:
            rows = regression.design.read(_as_table(newdata), regression.config.setup)
        return _told(predictions.predict(regression, rows, level), median)

    def effects(
        self, level: float = 0.95, *, by: str | None = None, median: bool = False
    ) -> pd.DataFrame:
        """Average marginal effects on the response's scale.

        A number `x` has its average slope, and a level `g[high]` its difference from the baseline.
        With `by`, they are averaged within the rows of each level of that column.
        """
        regression, by = self._regression(level, by)
        return _told(effects.effects(regression, level, by), median)

    def means(
        self, feature: str, by: str | None = None, level: float = 0.95, *, median: bool = False
    ) -> pd.DataFrame:
        """The mean response if all rows, or all of a `by` group, had each level of a feature."""
        regression, by = self._regression(level, by)
        return _told(means.means(regression, regression.feature(feature), by, level), median)

    def contrasts(
        self,
        feature: str,
        by: str | None = None,
        simultaneous: bool = False,
        level: float = 0.95,
        *,
        median: bool = False,
    ) -> pd.DataFrame:
        """The differences between those means. With `simultaneous`, all intervals hold at once."""
        regression, by = self._regression(level, by)
        found = means.contrasts(regression, regression.feature(feature), by, level, simultaneous)
        return _told(found, median)

    def table(self, format: str = "markdown", level: float = 0.95) -> str:
        """The coefficients as text to paste into a paper: markdown, latex or html."""
        _check_level(level)
        result = self._result
        functional, formula = (
            functional_of(result, self._config),
            result.about["config"]["setup"]["formula"],
        )
        text, notices = publication.table(result, functional, formula, level, format, self._title)
        for notice in notices:
            warnings.warn(notice, TabMGPWarning, stacklevel=2)
        return text

    def plot_predictions(self, x: str, by: str | None = None, level: float = 0.95) -> Any:
        """The mean response along one feature, over the data, as a matplotlib figure.

        `by` gives a line for each level of another feature, or for three of its quantiles.
        """
        from matplotlib import pyplot

        regression, by = self._regression(level, by)
        curve = curves.curve(regression, regression.feature(x), level, by)
        for notice in curve.notices:
            warnings.warn(notice, TabMGPWarning, stacklevel=2)
        response = regression.functional.response_in_words
        with canvas.style():
            return curve_figures.alone(curve, response, self._title, level, pyplot.figure)

    def _regression(self, level: float, by: str | None = None) -> tuple[Regression, str | None]:
        _check_level(level)
        regression = Regression(self._result, self._config)
        return regression, None if by is None else regression.feature(by)

    def derive(self, /, level: float = 0.95, **functions: Callable | bool) -> pd.DataFrame:
        """Any functions of the parameters, as in `derive(ratio=lambda t: t["a"] / t["b"])`.

        `t` is a frame like `draws`. A function must treat each of its rows on its own.
        `median=True` adds that column.
        """
        _check_level(level)
        median = isinstance(functions.get("median"), bool) and bool(functions.pop("median"))
        return _told(Answer(derived.derive(self._result, functions, level)), median)

    def plot(self, level: float = 0.95) -> Any:
        """Each parameter's density and interval, as a matplotlib figure."""
        from matplotlib import pyplot

        _check_level(level)
        result = self._result
        ids = {"method": result.about["method"]}
        marginals = result.marginals(level)
        series = [density_figures.Series(self._title, result, marginals, ids, "#0072B2")]
        titles = wording.parameter_titles(result)
        panels = [(titles[name], name, series) for name in result.parameters]
        with canvas.style():
            plot = density_figures.draw("", "Marginal posteriors", panels, level, pyplot.figure)
        return plot.figure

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
        statistic: Callable | None = None,
    ) -> "Posterior":
        """Another functional, formula or tail on the same rollouts, with no pass of the model."""
        old = self._result
        config = self._config or from_plain(old.about["config"])
        choice = _changed(config.functional, functional, q, parameters, statistic)
        config = refit.changed_config(config, choice, tail)
        if q is not None and functional is None and not choices.uses(config, "functional.q"):
            raise TabMGPError('q has no effect here; add functional="quantile"')
        planned = refit.plan(old, config, formula, needs_tail=bool(tail))
        result = compute.posterior(planned.spec, planned.inputs, origin=old.about)
        result = result.with_rollouts(planned.inputs.cache)
        notices = planned.notices
        if old.first_pass and _fails_to_repeat(old, result):
            notices.append(
                "This refit does not repeat the stored draws: the release that made them ended "
                "its rollouts in another way. The stored posterior itself is unchanged."
            )
        for notice in notices + result.findings:
            warnings.warn(notice, TabMGPWarning, stacklevel=2)
        earlier = [notice for notice in self.notices if notice not in old.findings]
        about = result.about | {"notices": list(dict.fromkeys(earlier + notices))}
        return Posterior(dataclasses.replace(result, about=about), planned.spec.config)

    @property
    def _title(self) -> str:
        method = self._result.about["title"]
        model = TITLES.get(self.model, self.model)
        return method if model == "none" else f"{method} ({model})"

    def _shown(self) -> tuple[str, list[pd.DataFrame], list[str]]:
        result, found = self._result, self._result.marginals(0.95)
        columns = summaries.for_people(vars(found) | {"estimate": result.estimate})
        rows = summaries.summary_rows(result.parameters, columns)
        tables = [pd.DataFrame([row[1:] for row in rows], result.parameters, list(columns))]
        if len(exponentiated := ratios.ratios(functional_of(result, self._config), found)):
            tables.append(ratios.as_text(exponentiated))
        heading = f"{self._title}\nMedians with 95% intervals, from {result.whose}"
        return heading, tables, list(dict.fromkeys(self.notices + result.verdict(0.95, brief=True)))

    def __repr__(self) -> str:
        heading, tables, notes = self._shown()
        lines = (line for note in notes for line in note.splitlines())
        folded = (textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)
        return "\n".join([heading, *(table.to_string() + "\n" for table in tables), *folded])

    def _repr_html_(self) -> str:
        heading, tables, notes = self._shown()
        items = "".join(
            f'<li style="white-space: pre-wrap">{html.escape(note)}</li>' for note in notes
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'  # or a notebook reads $ as mathematics
            f'<p style="white-space: pre-wrap"><strong>{html.escape(heading)}</strong></p>'
            f"{''.join(table.to_html() for table in tables)}<ul>{items}</ul></div>"
        )


def _fails_to_repeat(old: Result, new: Result) -> bool:
    """Whether a refit asks what a stored result did, and yet gives other draws."""

    def question(result: Result) -> tuple:
        functional, tail = functional_of(result), result.checks.get("tail")
        return functional and functional.identity, result.sample and result.sample.digest, tail

    same = question(old)[0] and question(old) == question(new)
    return bool(same) and not np.allclose(new.draws, old.draws, 1e-6, 1e-6 * old.draws.std(0))


def _check_level(level: float) -> None:
    if not isinstance(level, numbers.Real):
        raise TabMGPError(f"level is a {type(level).__name__}; give a number such as 0.95")
    validate(Config(level=float(level)))


def _as_table(newdata: Any) -> Any:
    """A dict of columns as a frame, in which a single value stands for all rows."""
    if not isinstance(newdata, Mapping):
        return newdata
    try:
        single = all(np.ndim(column) == 0 for column in newdata.values())
        return pd.DataFrame(dict(newdata), index=[0] if single else None)
    except ValueError as error:
        raise TabMGPError(
            f"cannot make a table of the new data ({one_line(error)}); give columns of one length"
        ) from error


def _told(answer: Answer, median: bool) -> pd.DataFrame:
    for notice in answer.notices:
        warnings.warn(notice, TabMGPWarning, stacklevel=3)
    return answer.table[COLUMNS if median else FIVE]


def load(path: str | os.PathLike) -> Posterior:
    """A saved posterior, or any `.nc` file of a store."""
    path = Path(path).expanduser().resolve()
    try:
        result = formats.read_posterior(path, whole=True)
    except FileNotFoundError:
        raise TabMGPError(f"there is no file {path}; check the path") from None
    if result.rollouts is None and result.sample and len(path.parents) > 3:
        store = Store(path.parents[3], warnings.warn, set_aside=False)
        result = result.with_rollouts(store.cache(result.about["rollouts"]))
    return Posterior(result)


def functional_config(
    functional: str | Callable | None,
    q: float,
    parameters: Sequence[str] | None,
    statistic: Callable | None = None,
) -> FunctionalConfig:
    """From the arguments of that name."""
    listed = None if parameters is None else [str(name) for name in parameters]
    if statistic is not None:
        if functional not in (None, "statistic"):
            raise TabMGPError(
                "functional and statistic both say what is estimated; give one of them"
            )
        return FunctionalConfig("statistic", q, None, listed, statistic=statistic)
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
    statistic: Callable | None,
) -> FunctionalConfig:
    """A new functional starts from the defaults; otherwise all that is not given stays."""
    if functional is not None or statistic is not None:
        return functional_config(
            functional, FunctionalConfig.q if q is None else q, parameters, statistic
        )
    for code in (old.loss, old.statistic, old._target_):
        if isinstance(code, str) and not {":", "."} & set(code):
            raise TabMGPError(f"a file keeps only the name of {code}; pass it to refit again")
    names = old.parameters if parameters is None else [str(name) for name in parameters]
    return dataclasses.replace(old, q=old.q if q is None else q, parameters=names)
