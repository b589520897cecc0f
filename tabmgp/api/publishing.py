"""Tables, figures and words for a paper: `tabmgp.table`, and what a posterior's methods call."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from tabmgp.answers.curves import Curve
from tabmgp.api import arguments
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError, TabMGPWarning
from tabmgp.report.figures import canvas, curves, forest
from tabmgp.report.publication import caveats, estimates, formats, frames, notes, paragraph, tables
from tabmgp.report.publication import labels as labelling
from tabmgp.report.publication.estimates import Estimates
from tabmgp.report.publication.fit import Fit
from tabmgp.report.publication.labels import Labels

if TYPE_CHECKING:
    from tabmgp.api.results import Posterior

_DEFAULT_LEVEL = 0.95


def table(
    posteriors: "Mapping[str, Posterior]",
    format: str = "markdown",
    level: float | None = None,
    *,
    rows: Callable | Mapping[str, pd.DataFrame] | None = None,
    labels: Mapping[Any, str] | None = None,
) -> str:
    """Return several fits side by side, as text to paste into a paper.

    Parameters
    ----------
    posteriors : dict
        Each column's heading, with its posterior.
    format : {"markdown", "latex", "html"}, default "markdown"
        The language of the text.
    level : float, optional
        The posterior probability that each interval holds: 0.95, or that of `rows`.
    rows : callable or dict, optional
        What to show in place of the coefficients: a function from a posterior to a frame of its
        answers, or such a frame under each heading.
    labels : dict, optional
        New names for columns, levels, rows or headings, as `{old: new}`.

    Returns
    -------
    str
        A table of medians and intervals, with a note of the facts of each fit. A fit that has odds
        ratios or rate ratios shows those.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import tabmgp
    >>> x, z, noise = np.random.default_rng(0).normal(size=(3, 60))
    >>> frame = pd.DataFrame({"x": x, "z": z, "y": x + z + noise})
    >>> crude = tabmgp.posterior(frame, formula="y ~ x", method="hc3")
    >>> adjusted = tabmgp.posterior(frame, formula="y ~ x + z", method="hc3")
    >>> tabmgp.table({"crude": crude, "adjusted": adjusted}).splitlines()[0]
    '| Term | crude | adjusted |'
    """
    from tabmgp.api.results import Posterior

    formats.check(format)
    is_dict = isinstance(posteriors, Mapping) and len(posteriors) > 0
    if not is_dict or not all(isinstance(post, Posterior) for post in posteriors.values()):
        raise TabMGPError('give a dict of posteriors by name, as in {"crude": a, "adjusted": b}')
    is_by_name = isinstance(rows, Mapping) and set(rows) == set(posteriors)
    if rows is not None and not callable(rows) and not is_by_name:
        raise TabMGPError(
            "rows must serve every posterior; give a function, as in lambda post: post.effects(), "
            "or a dict of frames under the same names"
        )

    renaming = Labels(labels)
    columns = {}
    for name, post in posteriors.items():
        frame = None
        if isinstance(rows, Mapping):
            frame = rows[name]
        elif rows is not None:
            frame = rows(post)
        fit = post._fit()
        columns[str(name)] = fit, _estimates(post, fit, frame, level, renaming)
    text = formats.written(tables.side_by_side(columns, renaming), format)
    _warn(renaming.notices(fit for fit, _ in columns.values()), stacklevel=3)
    return text


def table_of(
    post: "Posterior", form: str, level: float | None, rows: Any, labels: Mapping | None
) -> str:
    """Return what `Posterior.table` does."""
    formats.check(form)
    renaming = Labels(labels)
    fit = post._fit()
    shown = _estimates(post, fit, rows, level, renaming)
    if rows is None:
        cells = tables.of_all_parameters(fit, shown, renaming)
        _warn(_not_estimable(fit))
    else:
        cells = tables.of_estimates(fit, shown, renaming)
    _warn(renaming.notices([fit]))
    return formats.written(cells, form)


def forest_of(post: "Posterior", level: float | None, rows: Any, labels: Mapping | None) -> Any:
    """Return what `Posterior.plot_intervals` does."""
    from matplotlib import pyplot

    renaming = Labels(labels)
    fit = post._fit()
    shown = _estimates(post, fit, rows, level, renaming).as_reported()
    if shown.scale.is_set:
        raise TabMGPError("sets of labels have no intervals to plot; use table(rows=) for them")
    if rows is None:
        shown = shown.without_intercept()
    if len(shown.rows) > forest.MOST_ROWS:
        raise TabMGPError(
            f"{len(shown.rows)} intervals are too many for one figure; give at most "
            f"{forest.MOST_ROWS} as rows=, as in post.summary().head({forest.MOST_ROWS})"
        )
    footnote = [notes.what_is_shown(fit, shown), *shown.remarks, *notes.origin_of(fit, shown)]
    if caveats.of_estimates(fit, shown, renaming):
        footnote.append("The note of its table has warnings.")
    x_label = renaming.of(shown.scale.quantity)
    _warn(renaming.notices([fit]))
    with canvas.style():
        return forest.alone(shown, x_label, " ".join(footnote), pyplot.figure)


def figure_of(post: "Posterior", curve: Curve, level: float, labels: Mapping | None) -> Any:
    """Return what `Posterior.plot_predictions` does, given its curve."""
    from matplotlib import pyplot

    renaming = Labels(labels)
    fit = post._fit()
    response = estimates.response(fit, renaming)
    source = " ".join(notes.method(fit))
    with canvas.style():
        figure = curves.alone(curve, response, source, level, renaming, pyplot.figure)
    _warn(curve.notices + renaming.notices([fit]))
    return figure


def parameter_labels(post: "Posterior", labels: Mapping | None) -> dict[str, str]:
    """Return the label of each parameter, by its name."""
    renaming = Labels(labels)
    fit = post._fit()
    terms = labelling.terms(fit, renaming)
    _warn(renaming.notices([fit]))
    return {name: term.label for name, term in terms.items()}


def paragraph_of(post: "Posterior", level: float, labels: Mapping | None) -> str:
    """Return what `Posterior.methods_paragraph` does."""
    arguments.check_level(level)
    renaming = Labels(labels)
    fit = post._fit()
    text = paragraph.written(fit, level, renaming)
    _warn(renaming.notices([fit]))
    return text


def _estimates(
    post: "Posterior", fit: Fit, rows: Any, level: float | None, labels: Labels
) -> Estimates:
    """Return the estimates in the frame `rows`, or without one those of the parameters."""
    if level is not None:
        arguments.check_level(level)
    if rows is None:
        return estimates.of_posterior(fit, level or _DEFAULT_LEVEL, labels)
    return frames.read(fit, rows, level, labels, post._receipts)


def _not_estimable(fit: Fit) -> list[str]:
    """Return a notice of the coefficients that a table leaves empty."""
    terms = labelling.terms(fit, Labels()).values()
    empty = [term.title for term in terms if not term.is_estimable]
    if not fit.design or not empty:
        return []
    return [fit.design.undetermined(names.listed(empty))]


def _warn(notices: Iterable[str], stacklevel: int = 4) -> None:
    """Warn of each notice at the user's own line."""
    for notice in notices:
        warnings.warn(notice, TabMGPWarning, stacklevel=stacklevel)
