"""The tables of ratios, effects and predictions, for a fit to a user's table as a whole."""

import pandas as pd

from tabmgp.answers.quantities import DEFAULT_COLUMNS
from tabmgp.report import wording
from tabmgp.report.answers import Answers
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames, summaries
from tabmgp.report.tables.table import Table

# By each CSV file's name, the columns that tell its rows apart. A sweep may vary `level`, so a
# feature's level is called its `value`.
KEYS = {
    "effects": ["term"],
    "predictions": ["row"],
    "means": ["feature", "value"],
    "contrasts": ["feature", "contrast"],
}
_EFFECTS_NOTE = (
    "A number has its slope for one unit, and a [level] its difference from the baseline."
)


def ratio_table(outcome: Outcome) -> Table | None:
    """Return the coefficients as odds ratios or the like, if they are the logarithms of such."""
    if outcome.answers is None or len(outcome.answers.ratios) == 0:
        return None
    ratios = summaries.ratio_frame(outcome.answers.ratios, outcome.answers.data_only_ratios)
    rows = [[str(name), *cells] for name, *cells in ratios.itertuples()]
    level = wording.percent(outcome.level)
    what = "exp(coefficient)"
    if outcome.answers.ratio_scale and outcome.answers.ratio_scale.log_base != 1:
        what = "the coefficients as ratios"
    title = f"{outcome.name}: {what}, as medians with {level} intervals"
    return Table("posterior", title, ["parameter", *ratios.columns], [rows])


def effect_table(outcome: Outcome) -> Table | None:
    """Return the average marginal effects, if the functional has any or a notice says why not."""
    answers = outcome.answers
    if answers is None:
        return None
    if len(answers.effects) == 0 and not answers.notices:
        return None
    columns = summaries.for_people(answers.effects)
    terms = [term_title(key) for key in answers.effects.index]
    rows = []
    for term, *cells in summaries.summary_rows(terms, columns):
        estimable = ["" if cell == "nan" else cell for cell in cells]
        rows.append([term, *estimable])
    level = wording.percent(outcome.level)
    title = f"{outcome.name}: average effects on {answers.response}, with {level} intervals"
    notes = [_EFFECTS_NOTE, *answers.notices]
    return Table("effects", title, ["term", *columns], [rows], notes=notes)


def effect_titles(answers: Answers) -> dict[str | tuple, str]:
    """Return how readers name each average effect, by its key in `answers.effects`."""
    labels = answers.effect_labels
    titles: dict[str | tuple, str] = {}
    for key in answers.effects.index:
        if isinstance(key, tuple):  # a term and a class
            titles[key] = term_title((labels.get(key[0], key[0]), key[1]))
        else:
            titles[key] = labels.get(key, key)
    return titles


def term_title(key: str | tuple) -> str:
    """Return an effect's label, with its class if it has one."""
    if isinstance(key, tuple):
        return f"{key[0]} (class {key[1]})"
    return key


def frame(outcomes: list[Outcome], name: str) -> pd.DataFrame:
    """Return the CSV file of that name in `KEYS`, which holds every cell's rows."""
    index_is_key = name == "effects"  # the others have their keys as columns
    of_cells = []
    for outcome in outcomes:
        rows = getattr(outcome.answers, name)
        if len(rows):
            rows = rows.reset_index(drop=not index_is_key)
            of_cells.append(rows.assign(**outcome.ids, **outcome.entry.labels))
    if not of_cells:
        return pd.DataFrame()
    first = [*frames.IDS, *KEYS[name], "class", *DEFAULT_COLUMNS]
    return frames.arranged(pd.concat(of_cells, ignore_index=True), first, ["median"])
