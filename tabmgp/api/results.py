"""A posterior as its user sees it in Python: its draws, and what can be asked of them."""

import collections
import dataclasses
import numbers
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tabmgp import choices, files
from tabmgp.answers import (
    bands,
    curves,
    derived,
    effects,
    fixed,
    means,
    new_cases,
    predictions,
    reopening,
)
from tabmgp.answers.meaning import KEY, Meaning, Question, Receipt
from tabmgp.answers.quantities import COLUMNS, DEFAULT_COLUMNS, Answer, Quantities
from tabmgp.answers.regression import Regression, functional_of
from tabmgp.api import arguments, imagined, printing, publishing, without_model
from tabmgp.config import Config, from_plain
from tabmgp.errors import TabMGPError, TabMGPWarning, unknown
from tabmgp.models.checkpoints import TITLES
from tabmgp.report import progress
from tabmgp.report.figures import canvas, settling
from tabmgp.report.figures import densities as density_figures
from tabmgp.report.publication.fit import Fit
from tabmgp.store import formats
from tabmgp.store.result import Result
from tabmgp.store.store import Store
from tabmgp.study import compute, refit

_BLUE = "#0072B2"  # of the Okabe–Ito palette, which colour-blind readers can tell apart
_INTERVALS = ("confidence", "prediction")
_RECEIPTS_KEPT = 50
_REPEAT_TOLERANCE = 1e-6  # relative to a draw, and to the posterior's sd


class Posterior:
    """The posterior draws of a fit's parameters, and the answers that follow from them.

    `tabmgp.posterior` and `tabmgp.load` make one. Print it for the medians, the 95% intervals and
    any problem that the checks found.

    `summary`, `predict`, `effects`, `means`, `contrasts` and `derive` return a frame with these
    columns:

    - `estimate`, the plain fit to the observed rows;
    - `mean` and `sd`, of the draws (for `hc3`, a linear quantity's `sd` is its standard error);
    - `lower` and `upper`, the ends of the equal-tailed interval;
    - `median`, if it is asked for. That is the number to publish with the interval.

    Examples
    --------
    The examples of the methods continue this one. It uses the Bayesian bootstrap, which is quick.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import tabmgp
    >>> rng = np.random.default_rng(0)
    >>> trial = pd.DataFrame({"dose": rng.uniform(0, 10, 60), "site": ["north", "west"] * 30})
    >>> trial["response"] = 10 + 2 * trial.dose + 3 * (trial.site == "west") + rng.normal(size=60)
    >>> post = tabmgp.posterior(trial, "response", method="bb")
    >>> post.summary()["estimate"].round().tolist()
    [10.0, 2.0, 3.0]
    """

    def __init__(self, result: Result, config: Config | None = None) -> None:
        self._result = result
        self._config = config  # with the user's own functions, which a file cannot hold
        # Those of its latest answers, since `pandas.concat` drops the ones that frames carry.
        self._receipts: collections.deque[str] = collections.deque(maxlen=_RECEIPTS_KEPT)

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, as a frame with a row for each draw and a column for each parameter.

        Examples
        --------
        >>> post.draws.shape
        (100, 3)
        >>> float((post.draws["dose"] > 0).mean())  # the chance that the slope is positive
        1.0
        """
        return pd.DataFrame(self._result.draws.copy(), columns=self._result.parameters)

    @property
    def model(self) -> str:
        """The name of what made the draws: "v2", "mini", "file", a rule's name, or "none".

        Examples
        --------
        >>> post.model
        'none'
        """
        return self._result.about["model"]

    @property
    def notices(self) -> list[str]:
        """A list of what was inferred about the table or left out, and any clash with the model.

        Examples
        --------
        >>> print(post.notices[0])
        Regression of 'response' on 60 of 60 rows.
          Target: response (numeric)
          Numeric: dose
          Categorical: site (baseline north)
        """
        notices = self._result.about.get("notices", []) + self._result.findings
        return list(dict.fromkeys(notices))

    @property
    def verdict(self) -> list[str]:
        """A list of every check on the draws in words, with what to do about any that failed.

        Examples
        --------
        >>> any("Monte Carlo error" in line for line in post.verdict)
        True
        """
        return self._result.verdict(printing.LEVEL)

    @property
    def full_rollouts(self) -> int:
        """The number of rollouts that the rule itself made.

        Under adaptive stopping, the model's other draws come from its control variates. A method
        without rollouts has 0.

        Examples
        --------
        >>> post.full_rollouts
        100
        """
        return self._result.full_rollouts

    @property
    def data_only(self) -> pd.Series:
        """A series that says, for each row of `draws`, whether it comes from the data alone.

        The guard mixes such draws with the model's. Without the guard, all values are False.

        Examples
        --------
        >>> post.draws[~post.data_only].shape
        (100, 3)
        """
        rows = range(len(self._result.draws))
        if self._result.data_only is None:
            return pd.Series(False, rows, name="data_only")
        return pd.Series(self._result.data_only.copy(), rows, name="data_only")

    def sample(self, n: int) -> pd.DataFrame:
        """Return any number of draws, whose quantiles are those of `summary`.

        The intervals rest on thousands of extra draws, so the quantiles of `draws` differ from
        them a little. Use a sample for a histogram, or for the chance of an event. It runs no
        model, and is the same at every call. Its Monte Carlo error stays that of the intervals,
        however large it is, and some of its rows repeat.

        Parameters
        ----------
        n : int
            The number of draws.

        Returns
        -------
        pandas.DataFrame
            Like `draws`, with `n` rows.

        Examples
        --------
        >>> post.sample(10_000)["dose"].quantile([0.025, 0.975]).round(1).tolist()
        [1.9, 2.1]
        """
        if isinstance(n, bool) or not isinstance(n, numbers.Integral) or n < 1:
            raise TabMGPError(f"n is {n!r}; give a whole number of draws, such as 10_000")
        draws = self._result.sampled(int(n))
        functional = functional_of(self._result, self._config)
        if functional is not None:
            draws = functional.constrained(draws)
        return pd.DataFrame(draws, columns=self._result.parameters)

    def without_model(self) -> "Posterior":
        """Return the posterior from the data alone, which shows what the model has changed.

        It is the one that `method="jackknife"` gives with the same arguments. No model is run.

        Returns
        -------
        Posterior
            A new one, all of whose draws are data-only. This one is unchanged.

        Examples
        --------
        >>> alone = post.without_model()
        >>> alone.model, bool(alone.data_only.all())
        ('none', True)
        """
        result, config = without_model.posterior(self._result, self._config)
        for notice in result.findings:
            if notice not in self.notices:
                warnings.warn(notice, TabMGPWarning, stacklevel=2)
        return Posterior(result, config)

    def summary(
        self, level: float = 0.95, simultaneous: bool = False, *, median: bool = False
    ) -> pd.DataFrame:
        """Return each parameter's plain fit, posterior mean, sd and equal-tailed interval.

        Parameters
        ----------
        level : float, default 0.95
            The posterior probability that each interval holds.
        simultaneous : bool, default False
            Widen the intervals by one factor until all hold at once, which gives a sup-t band.
        median : bool, default False
            Add the posterior's median, which is the number to publish with the interval.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with the columns `estimate`, `mean`, `sd`, `lower`, `upper`.

        Examples
        --------
        >>> summary = post.summary(level=0.9, median=True)
        >>> summary.loc["dose", ["lower", "median", "upper"]].round(1).tolist()
        [1.9, 2.0, 2.1]
        """
        arguments.check_level(level)
        result = self._result
        columns = vars(result.marginals(level)) | {"estimate": result.estimate}
        table = pd.DataFrame(columns, pd.Index(result.parameters, name="parameter"))
        if simultaneous:
            quantities = Quantities(result)
            table = bands.widened(table, quantities, quantities.theta, level)
        meaning = Meaning(Question.PARAMETERS, level, simultaneous)
        return self._handed_over(Answer(table), median, meaning)

    def predict(
        self,
        newdata: Any = None,
        level: float = 0.95,
        *,
        interval: str = "confidence",
        median: bool = False,
    ) -> pd.DataFrame:
        """Return the mean response at each row, or an interval for the response of a new case.

        The mean response is a probability, a rate, a mean or a quantile.

        Parameters
        ----------
        newdata : frame, dict or path, optional
            The rows to predict at, in the units and labels of the fitted table: a pandas or polars
            frame, a dict of columns or a file. In a dict, a single value stands for all rows. By
            default, the fitted rows.
        level : float, default 0.95
            The probability that each interval holds.
        interval : {"confidence", "prediction"}, default "confidence"
            "confidence" is the posterior's interval for the mean response. "prediction" is for the
            response of one new case. That runs the model again, on all the features that `newdata`
            has, and widens its interval if cross-validation shows that it must. Without a model it
            comes from the fit's residuals, with each row or cluster left out.
        median : bool, default False
            Add a column of medians.

        Returns
        -------
        pandas.DataFrame
            A row for each of those, with the columns of `summary`. With two classes it is the
            probability of the second; with more, each class has a row. For new cases, all columns
            but `estimate` describe the case's own response. Classes then have one row for each
            case, with a tuple of `labels` and their total `probability`.

        Examples
        --------
        >>> post.predict({"dose": [2, 8], "site": "west"})["mean"].round().tolist()
        [17.0, 29.0]
        >>> case = post.predict({"dose": 2, "site": "west"}, interval="prediction")
        >>> case[["lower", "upper"]].round().to_numpy().tolist()
        [[15.0, 19.0]]
        """
        if not isinstance(interval, str) or interval not in _INTERVALS:
            raise unknown("interval", str(interval), _INTERVALS)
        regression = self._regression(level)
        if interval == "confidence":
            if newdata is None:
                rows = predictions.observed_rows(regression)
            else:
                rows = regression.design.read(newdata, regression.config.setup)
            answer = predictions.predict(regression, rows, level)
            meaning = Meaning(Question.PREDICTIONS, level)
            return self._handed_over(answer, median, meaning, rows.frame)

        if regression.sample.data.classes and median:
            raise TabMGPError("a set of labels has no median; leave out median=True")
        open_rule = reopening.rule_of(self._result, regression.functional, self._config)
        with progress.bar(1, logged=False) as advance:
            cases = new_cases.predict(regression, newdata, level, open_rule, advance)
        return self._handed_over(cases.answer, median, cases.meaning, cases.features)

    def effects(
        self,
        level: float = 0.95,
        *,
        by: str | None = None,
        at: Mapping[str, Any] | None = None,
        median: bool = False,
    ) -> pd.DataFrame:
        """Return the average marginal effects, on the scale of the response.

        Parameters
        ----------
        level : float, default 0.95
            The posterior probability that each interval holds.
        by : str, optional
            A feature. The effects are then averaged within the rows of each of its levels.
        at : dict, optional
            A value of some features, as in `{"age": 40}`, which every row is given first.
        median : bool, default False
            Add a column of the posterior's medians.

        Returns
        -------
        pandas.DataFrame
            With the columns of `summary`. A number `x` has a row for its average slope, and a level
            `g[high]` one for its difference from the baseline.

        Examples
        --------
        >>> post.effects()["mean"].round().to_dict()
        {'dose': 2.0, 'site[west]': 3.0}
        """
        regression = self._regression(level)
        by = _grouping(regression, by)
        held = fixed.read(regression, at, by)
        answer = effects.effects(regression, level, by, held)
        return self._handed_over(answer, median, Meaning(Question.EFFECTS, level, at=held.values))

    def means(
        self,
        feature: str,
        by: str | None = None,
        level: float = 0.95,
        *,
        at: Mapping[str, Any] | None = None,
        geometric: bool = False,
        median: bool = False,
    ) -> pd.DataFrame:
        """Return the mean response if every row had each level of a feature in turn.

        Parameters
        ----------
        feature : str
            A categorical feature, or a number with at most 12 values.
        by : str, optional
            Another feature. The average is then over the rows of each of its levels.
        level : float, default 0.95
            The posterior probability that each interval holds.
        at : dict, optional
            A value of some features, as in `{"age": 40}`, which every row is given first.
        geometric : bool, default False
            After a formula such as "log(y) ~ x", give geometric means of y, in y's own units.
        median : bool, default False
            Add a column of the posterior's medians.

        Returns
        -------
        pandas.DataFrame
            A row for each level of the feature, with the columns of `summary`.

        Examples
        --------
        >>> post.means("site")["mean"].round().to_dict()
        {'north': 20.0, 'west': 23.0}
        >>> post.means("site", at={"dose": 2})["mean"].round().to_dict()
        {'north': 14.0, 'west': 17.0}
        """
        regression = self._regression(level)
        by = _grouping(regression, by)
        feature = regression.feature(feature)
        held = fixed.read(regression, at, feature, by)
        answer = means.means(regression, feature, by, level, held, geometric)
        meaning = Meaning(
            Question.MEANS, level, feature=feature, geometric=geometric, at=held.values
        )
        return self._handed_over(answer, median, meaning)

    def contrasts(
        self,
        feature: str,
        by: str | None = None,
        simultaneous: bool = False,
        level: float = 0.95,
        *,
        ratio: bool = False,
        at: Mapping[str, Any] | None = None,
        median: bool = False,
    ) -> pd.DataFrame:
        """Return the differences or the ratios between the means that `means` gives.

        Parameters
        ----------
        feature : str
            A categorical feature, or a number with at most 12 values.
        by : str, optional
            Another feature. The differences are then taken within each of its levels.
        simultaneous : bool, default False
            Widen the intervals until all hold at once.
        level : float, default 0.95
            The posterior probability that each interval holds.
        ratio : bool, default False
            Give ratios, such as risk ratios or rate ratios, in rows `b / a`. After a formula such
            as "log(y) ~ x" they are ratios of geometric means of y.
        at : dict, optional
            A value of some features, as in `{"age": 40}`, which every row is given first.
        median : bool, default False
            Add a column of the posterior's medians.

        Returns
        -------
        pandas.DataFrame
            A row `b - a` for each level a and each later level b, with the columns of `summary`.

        Examples
        --------
        >>> post.contrasts("site")["mean"].round().to_dict()
        {'west - north': 3.0}
        >>> post.contrasts("site", ratio=True, at={"dose": 2})["mean"].round(1).to_dict()
        {'west / north': 1.2}
        """
        regression = self._regression(level)
        by = _grouping(regression, by)
        feature = regression.feature(feature)
        held = fixed.read(regression, at, feature, by)
        answer = means.contrasts(regression, feature, by, level, simultaneous, held, ratio)
        geometric = ratio and regression.logged is not None
        meaning = Meaning(
            Question.CONTRASTS, level, simultaneous, feature, ratio, geometric, held.values
        )
        return self._handed_over(answer, median, meaning)

    def derive(self, /, level: float = 0.95, **functions: Callable | bool) -> pd.DataFrame:
        """Return the posterior of any functions of the parameters.

        Parameters
        ----------
        level : float, default 0.95
            The posterior probability that each interval holds.
        **functions : callable
            Each gets a frame like `draws`, and returns a finite number for each of its rows. It
            must treat each row on its own. `median=True` is no function, and adds that column.

        Returns
        -------
        pandas.DataFrame
            A row for each function, under its name, with the columns of `summary`.

        Examples
        --------
        >>> post.derive(five_doses=lambda t: 5 * t["dose"])["mean"].round().to_dict()
        {'five_doses': 10.0}
        """
        arguments.check_level(level)
        median = False
        if isinstance(functions.get("median"), bool):  # a function may have that name too
            median = bool(functions.pop("median"))
        table = derived.derive(self._result, functions, level)
        return self._handed_over(Answer(table), median, Meaning(Question.DERIVED, level))

    def table(
        self,
        format: str = "markdown",
        level: float | None = None,
        *,
        rows: pd.DataFrame | None = None,
        labels: Mapping[Any, str] | None = None,
    ) -> str:
        """Return the coefficients, or any other answers, as text to paste into a paper.

        Parameters
        ----------
        format : {"markdown", "latex", "html"}, default "markdown"
            The language of the text.
        level : float, optional
            The posterior probability that each interval holds: 0.95, or that of `rows`.
        rows : pandas.DataFrame, optional
            A frame from `effects`, `means`, `contrasts`, `predict`, `derive` or `summary` of this
            posterior. It may have been sliced, sorted or joined to another.
        labels : dict, optional
            New names for columns, levels, rows or headings, as `{old: new}`.

        Returns
        -------
        str
            A table of medians and intervals, with a note of the facts that they depend on. Without
            `rows` it has each term, the chance that it is positive, and any odds ratio or the like.

        Examples
        --------
        >>> "tabular" in post.table("latex")
        True
        >>> post.table(rows=post.contrasts("site"), labels={"site": "Site"}).splitlines()[2][:23]
        '| Site: west vs north |'
        """
        return publishing.table_of(self, format, level, rows, labels)

    def plot_intervals(
        self,
        rows: pd.DataFrame | None = None,
        level: float | None = None,
        *,
        labels: Mapping[Any, str] | None = None,
    ) -> Any:
        """Draw a forest plot of what `table` shows, in the same units.

        Ratios are drawn on a logarithmic axis, with a line at 1.

        Parameters
        ----------
        rows : pandas.DataFrame, optional
            A frame of answers, as for `table`. By default, the coefficients but the intercept.
        level : float, optional
            The posterior probability that each interval holds: 0.95, or that of `rows`.
        labels : dict, optional
            New names for columns, levels, rows or headings, as `{old: new}`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = post.plot_intervals(post.means("site"))
        """
        return publishing.forest_of(self, level, rows, labels)

    def methods_paragraph(
        self, level: float = 0.95, *, labels: Mapping[Any, str] | None = None
    ) -> str:
        """Return what was done for this result, in sentences for a paper, with the citation.

        Parameters
        ----------
        level : float, default 0.95
            The level of the intervals that the paper reports.
        labels : dict, optional
            New names for columns and levels, as `{old: new}`.

        Returns
        -------
        str
            Plain text on the fit, its rows, the method, any model that ran, and any warning.

        Examples
        --------
        >>> post.methods_paragraph().split(". ")[0]
        'We fitted a linear regression of response on dose and site'
        """
        return publishing.paragraph_of(self, level, labels)

    def plot(self, level: float = 0.95, *, labels: Mapping[Any, str] | None = None) -> Any:
        """Plot each parameter's posterior density and interval.

        Parameters
        ----------
        level : float, default 0.95
            The posterior probability that each interval holds.
        labels : dict, optional
            New names for columns, levels, rows or headings, as `{old: new}`.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each parameter.

        Examples
        --------
        >>> figure = post.plot(level=0.9)
        """
        from matplotlib import pyplot

        arguments.check_level(level)
        result = self._result
        ids = {"method": result.about["method"]}
        plotted = density_figures.for_plotting(result)
        series = density_figures.Series(self._title, plotted, result.marginals(level), ids, _BLUE)
        titles = publishing.parameter_labels(self, labels)
        panels = [(titles[name], name, [series]) for name in result.parameters]
        with canvas.style():
            plot = density_figures.draw("", "Marginal posteriors", panels, level, pyplot.figure)
        return plot.figure

    def plot_predictions(
        self,
        x: str,
        by: str | None = None,
        level: float = 0.95,
        *,
        labels: Mapping[Any, str] | None = None,
    ) -> Any:
        """Plot the mean response along one feature, over the data.

        Parameters
        ----------
        x : str
            The feature on the horizontal axis.
        by : str, optional
            Another feature. There is then a line for each of its levels, or for three of its
            quantiles. Each ends where the rows of its group do.
        level : float, default 0.95
            The posterior probability that the band holds at each point.
        labels : dict, optional
            New names for columns, levels, rows or headings, as `{old: new}`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = post.plot_predictions("dose", by="site")
        """
        regression = self._regression(level)
        by = _grouping(regression, by)
        curve = curves.curve(regression, regression.feature(x), level, by)
        return publishing.figure_of(self, curve, level, labels)

    def rollout(self, i: int) -> pd.DataFrame:
        """Return the rows that one draw imagined after the observed ones.

        Without a tail, the draw is the fit to the observed rows and these together. With one, it is
        that fit under random weights.

        Parameters
        ----------
        i : int
            The draw's row in `draws`. `paths` shows which draws have a rollout. One that comes from
            the data alone or from control variates has none, and the error says so.

        Returns
        -------
        pandas.DataFrame
            A row for each step, with the features and the target in the table's own units. Its
            label is that of the observed row whose features it repeats, unless they were generated.

        Examples
        --------
        >>> post.rollout(0).columns.tolist()
        ['dose', 'site', 'response']
        """
        return imagined.rollout(self._result, i)

    def paths(self) -> pd.DataFrame:
        """Return the fit along each rollout, from the observed rows to the draw.

        The fits are made anew, as by `refit`, so this imports any code that a loaded file names.

        Returns
        -------
        pandas.DataFrame
            With the columns `draw`, `rows`, and one for each parameter. Each draw that has a
            rollout has about 15 rows here. With a tail, its last has `rows` of infinity.

        Examples
        --------
        >>> ends = post.paths().groupby("draw").last()
        >>> bool(np.allclose(ends["dose"], post.draws["dose"]))
        True
        """
        return imagined.paths(self._result, self._config)

    def plot_paths(self, *, labels: Mapping[Any, str] | None = None) -> Any:
        """Plot how each parameter moves as the rollouts grow. The paths should level off.

        Parameters
        ----------
        labels : dict, optional
            New names for columns, levels or parameters, as `{old: new}`.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each parameter.

        Examples
        --------
        >>> figure = post.plot_paths()
        """
        from matplotlib import pyplot

        paths = self.paths()
        sizes = paths["rows"].unique()
        parameters = self._result.parameters
        theta = paths.iloc[:, 2:].to_numpy().reshape(-1, len(sizes), len(parameters))
        titles = publishing.parameter_labels(self, labels)
        heading = f"{self._title}: the fit along each rollout"
        with canvas.style():
            return settling.draw(
                sizes, theta, [titles[name] for name in parameters], heading, pyplot.figure
            )

    def save(self, path: str | os.PathLike) -> None:
        """Write the draws, the data and the rollouts to a netCDF file.

        `tabmgp.load` opens that file, and so does ArviZ.

        Parameters
        ----------
        path : str or path
            The file to write, whose name usually ends in ".nc". An existing one is replaced.

        Examples
        --------
        >>> post.save("trial.nc")
        >>> tabmgp.load("trial.nc").draws.equals(post.draws)
        True
        """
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
        steps: int | None = None,
    ) -> "Posterior":
        """Fit the same rollouts in another way, with no pass of the model.

        What is not given stays as it is, but a new functional starts from its own defaults. A refit
        imports any code that a loaded file names, so use it only on files that you trust.

        Parameters
        ----------
        functional : str, callable or class, optional
            As in `tabmgp.posterior`. A treatment effect has no rollouts, and so no refit.
        formula : str, optional
            The terms of the fit. Its response must be the same, and may be left out.
        q : float, optional
            The quantile to fit, for `functional="quantile"`.
        parameters : list of str, optional
            The names of the parameters, for a loss of your own.
        tail : bool, optional
            Whether to add the variance of all the steps beyond a rollout's last.
        statistic : callable, optional
            In place of a functional, `f(frame, weights)` that gives a number or a dict of them.
        steps : int, optional
            Fit only the first so many rows of each rollout.

        Returns
        -------
        Posterior
            A new one, which is guarded if this one is. This one is unchanged.

        Examples
        --------
        >>> post.refit(formula="response ~ dose").draws.columns.tolist()
        ['intercept', 'dose']
        """
        old = self._result
        config = self._config or from_plain(old.about["config"])
        choice = arguments.changed_functional(
            config.functional, functional, q, parameters, statistic
        )
        config = refit.changed_config(config, choice, tail)
        if steps is not None:
            config = refit.with_steps(old, config, steps)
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
        # What was said of the table still holds. What was found in the old draws does not.
        still_true = [notice for notice in self.notices if notice not in old.findings]
        about = result.about | {"notices": list(dict.fromkeys(still_true + notices))}
        return Posterior(dataclasses.replace(result, about=about), planned.spec.config)

    def _handed_over(
        self, answer: Answer, median: bool, meaning: Meaning, new_rows: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Warn of the answer's notices at the user's own line, and return the columns asked for.

        The frame carries its receipt, from which a table or a plot learns what it means.
        """
        for notice in answer.notices:
            warnings.warn(notice, TabMGPWarning, stacklevel=3)
        frame = answer.table
        if meaning.question is not Question.LABEL_SETS:
            frame = frame[COLUMNS if median else DEFAULT_COLUMNS]
        receipt = Receipt.of(answer.table, meaning, self._result, answer.notices, new_rows)
        frame.attrs[KEY] = receipt.encoded()
        self._receipts.append(frame.attrs[KEY])
        return frame

    def _fit(self) -> Fit:
        """Return the result with what is needed to put it into words."""
        return Fit(self._result, self._config)

    def _regression(self, level: float) -> Regression:
        """Check the level, and return the result as a regression that can predict."""
        arguments.check_level(level)
        return Regression(self._result, self._config)

    @property
    def _title(self) -> str:
        """The method's title, with that of the model if it has one."""
        method = self._result.about["title"]
        if self.model == "none":
            return method
        return f"{method} ({TITLES.get(self.model, self.model)})"

    def _printout(self) -> printing.Printout:
        """Return what a printed posterior consists of."""
        functional = functional_of(self._result, self._config)
        return printing.printout(self._result, functional, self._title, self.notices)

    def __repr__(self) -> str:
        return self._printout().text()

    def _repr_html_(self) -> str:
        return self._printout().html()


def load(path: str | os.PathLike) -> Posterior:
    """Return the posterior in a saved file, or in any `.nc` file of a store."""
    path = Path(path).expanduser().resolve()
    try:
        result = formats.read_posterior(path, whole=True)
    except FileNotFoundError:
        raise TabMGPError(f"there is no file {path}; check the path") from None
    # A store keeps the rollouts apart from OUT/store/posteriors/ab/KEY.nc, whose parents[3] is OUT.
    if result.rollouts is None and result.sample and len(path.parents) > 3:
        store = Store(path.parents[3], warnings.warn, set_aside=False)
        result = result.with_rollouts(store.cache(result.about["rollouts"]))
    return Posterior(result)


def _grouping(regression: Regression, by: str | None) -> str | None:
    """Return the feature that the argument `by` names, if it was given."""
    if by is None:
        return None
    return regression.feature(by)


def _fails_to_repeat(old: Result, new: Result) -> bool:
    """Return whether a refit asks what a stored result did, and yet gives other draws."""
    question = _question(old)
    if question is None or question != _question(new):
        return False
    absolute = _REPEAT_TOLERANCE * old.draws.std(0)
    return not np.allclose(new.draws, old.draws, rtol=_REPEAT_TOLERANCE, atol=absolute)


def _question(result: Result) -> tuple | None:
    """Return what the draws depend on beside the rollouts, or None if a user's code is among it."""
    functional = functional_of(result)
    if functional is None or result.sample is None:
        return None
    steps = result.about["config"]["rollout"]["steps"]
    return functional.identity, result.sample.digest, result.checks.get("tail"), steps
