"""The figures that open the report on a user's table: coefficients, effects and curves."""

import itertools
import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tabmgp.answers.curves import Curve
from tabmgp.answers.quantities import COLUMNS
from tabmgp.report import tails
from tabmgp.report.answers import Answers
from tabmgp.report.figures import canvas, curves, forest, grouping
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables.effects import effect_titles

MOST_FITS = 3  # that get a set of these figures
MOST_CELLS = 6  # in one figure
MOST_PANELS = 48  # of curves


def plots(outcomes: list[Outcome]) -> Iterator[Plot]:
    """Yield a set of figures for each of a few fits, with the methods side by side.

    A fit is a table with a formula, a functional and a level. All the cells must have answers.
    """
    fits = grouping.by_fit(outcomes)
    for number, cells in enumerate(fits[:MOST_FITS], 1):
        suffix = f"_{number}" if len(fits) > 1 else ""
        heading = _heading(cells)
        shown = cells[:MOST_CELLS]
        answers = _answers(shown[0])
        yield _coefficients(f"coefficients{suffix}", heading, shown)
        if len(answers.effects):
            yield _effects(f"effects{suffix}", heading, shown)
        if answers.curves:
            yield _curves(f"curves{suffix}", heading, shown)


def _answers(outcome: Outcome) -> Answers:
    assert outcome.answers
    return outcome.answers


def _heading(outcomes: list[Outcome]) -> str:
    """Return the table's name, with those swept values that all the cells share."""
    heading = ", ".join([outcomes[0].setup_title, *grouping.shared_variant(outcomes)])
    if len(outcomes) > MOST_CELLS:
        heading += f" ({MOST_CELLS} of {len(outcomes)} cells)"
    return heading


def _coefficients(name: str, heading: str, outcomes: list[Outcome]) -> Plot:
    """Return the forest plot of the slopes, or of all parameters if there is no slope."""
    tables = [_coefficient_table(outcome) for outcome in outcomes]
    answers = _answers(outcomes[0])
    titles = outcomes[0].parameter_titles
    slopes = {key: title for key, title in titles.items() if not _is_intercept(title)}
    for key in slopes.keys() & answers.terms.keys():
        slopes[key] = answers.terms[key].label
        if answers.terms[key].is_intercept:  # as are the cuts of an ordinal fit
            del slopes[key]

    log_base = None
    if answers.ratio_scale and len(answers.ratios):
        quantity, log_base = answers.ratio_scale
    elif answers.response:
        quantity = "coefficient"
    else:
        quantity = "parameter"
    heading = f"{heading}: {plural(quantity)}"
    return forest.plot(name, heading, quantity, outcomes, tables, slopes or titles, log_base)


def _coefficient_table(outcome: Outcome) -> pd.DataFrame:
    """Return the cell's summary, with NaN for a parameter that is not estimable."""
    first = outcome.done[0]
    columns = vars(first.marginals) | {"estimate": first.estimate}
    table = pd.DataFrame(columns, pd.Index(outcome.parameters, name="parameter"))[COLUMNS]
    table.loc[_answers(outcome).mixed] = np.nan
    return table


def _is_intercept(title: str) -> bool:
    return title.split(" (class")[0] == "intercept"


def plural(quantity: str) -> str:
    """Return the plural of a quantity such as `odds ratio` or `ratio of means`."""
    if " of " in quantity:
        return quantity.replace("ratio of", "ratios of")
    return f"{quantity}s"


def _effects(name: str, heading: str, outcomes: list[Outcome]) -> Plot:
    """Return the forest plot of the average marginal effects."""
    tables = [_answers(outcome).effects for outcome in outcomes]
    titles = effect_titles(_answers(outcomes[0]))
    heading = f"{heading}: average marginal effects"
    x_label = f"average change in {_answers(outcomes[0]).response}"
    return forest.plot(name, heading, x_label, outcomes, tables, titles)


def _curves(name: str, heading: str, outcomes: list[Outcome]) -> Plot:
    """Return the predictions, with a panel for each feature and class."""
    answers = _answers(outcomes[0])
    first_curves = list(answers.curves.values())
    panels = []
    for curve in first_curves:
        panels += [(curve.feature, of_class) for of_class in curves.classes_of(curve)]
    panels = panels[:MOST_PANELS]

    has_groups = any(curve.by for curve in first_curves)
    lines, legend = _curve_lines(outcomes, has_groups)
    labels = ("", textwrap.fill(answers.response, 40, max_lines=2))
    size = None
    if len(panels) > 2:
        size = (3.2, 2.7)
    no_titles = [""] * len(panels)
    figure, axes = canvas.panels(no_titles, f"{heading}: predictions", labels, legend, size)
    for ax, (feature, of_class) in zip(axes, panels, strict=True):
        of_cells = [_answers(outcome).curves[feature] for outcome in outcomes]
        curves.draw(ax, list(zip(of_cells, lines, strict=True)), of_class)

    limits = np.array([ax.get_ylim() for ax in axes])  # [panels, 2]
    for ax in axes:
        ax.set_ylim(limits[:, 0].min(), limits[:, 1].max())
    caption = " ".join([curves.caption(first_curves, outcomes[0].level), *tails.notes(outcomes)])
    return Plot(name, caption, figure, _curve_numbers(outcomes))


def _curve_lines(outcomes: list[Outcome], has_groups: bool) -> tuple[list[dict], canvas.Legend]:
    """Return the style of each cell's line, and the legend."""
    by_label = canvas.line_styles({outcome.label: outcome.colour for outcome in outcomes})
    if not has_groups:
        return [by_label[outcome.label] for outcome in outcomes], list(by_label.items())

    # Colours then tell the groups apart, so dashes must tell the cells apart.
    lines = []
    legend = []
    for outcome, dash in zip(outcomes, itertools.cycle(canvas.DASHES)):
        line = by_label[outcome.label] | {"linestyle": dash}
        lines.append(line)
        legend.append((outcome.label, line))
    return lines, legend


def _curve_numbers(outcomes: list[Outcome]) -> pd.DataFrame:
    """Return the CSV file of all the cells' curves."""
    of_curves = []
    for outcome in outcomes:
        for feature, curve in _answers(outcome).curves.items():
            rows = _with_numeric_values(curve)
            of_curves.append(
                rows.assign(feature=feature, **outcome.ids, **outcome.entry.labels, by=curve.by)
            )
    numbers = pd.concat(of_curves)
    last = ["median", "by", "by_value", "label"]
    return numbers[[*numbers.columns.drop(last), *last]].reset_index(drop=True)


def _with_numeric_values(curve: Curve) -> pd.DataFrame:
    """Return the curve's table with numbers alone in `value`, and a category's level in `label`."""
    values = curve.table["value"]
    if pd.api.types.is_numeric_dtype(values) and values.dtype != bool:
        return curve.table.assign(label=None)
    return curve.table.assign(value=np.nan, label=values)
