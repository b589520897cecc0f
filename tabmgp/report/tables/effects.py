"""The tables of ratios, effects and predictions."""

from collections.abc import Iterator

import pandas as pd

from tabmgp.answers.quantities import FIVE
from tabmgp.answers.ratios import as_text
from tabmgp.report import wording
from tabmgp.report.gather import Outcome
from tabmgp.report.tables import frames, summaries
from tabmgp.report.tables.table import Table

KEYS = {  # of each CSV file's rows. A sweep may vary `level`, so a feature's is its `value`.
    "effects": ["term"],
    "predictions": ["row"],
    "means": ["feature", "value"],
    "contrasts": ["feature", "contrast"],
}


def ratios(outcome: Outcome) -> Iterator[Table]:
    """The coefficients as odds ratios or the like, if that is what they are the logarithm of."""
    if outcome.answers and len(found := outcome.answers.ratios):
        rows = [[str(name), *cells] for name, *cells in as_text(found).itertuples()]
        level = wording.percent(outcome.level)
        title = f"{outcome.name}: exp(coefficient), as medians with {level} intervals"
        yield Table("posterior", title, ["parameter", *found], [rows])


def effects(outcome: Outcome) -> Iterator[Table]:
    """The average marginal effects, if the functional has any."""
    if not (answers := outcome.answers) or not (len(answers.effects) or answers.notices):
        return
    columns = summaries.for_people(answers.effects)
    rows = summaries.summary_rows([term_title(key) for key in answers.effects.index], columns)
    rows = [[title, *("" if cell == "nan" else cell for cell in cells)] for title, *cells in rows]
    title = (
        f"{outcome.name}: average effects on {answers.response}, with "
        f"{wording.percent(outcome.level)} intervals"
    )
    note = "A number has its slope for one unit, and a [level] its difference from the baseline."
    yield Table("effects", title, ["term", *columns], [rows], notes=[note, *answers.notices])


def term_title(key: str | tuple) -> str:
    """An effect's label, with its class if it has one."""
    return f"{key[0]} (class {key[1]})" if isinstance(key, tuple) else key


def frame(outcomes: list[Outcome], name: str) -> pd.DataFrame:
    """One of the CSV files of `KEYS`: every cell's rows."""
    first = [*frames.IDS, *KEYS[name], "class", *FIVE]
    parts = [
        found.reset_index(drop=name != "effects").assign(**o.ids, **o.entry.labels)
        for o in outcomes
        if len(found := getattr(o.answers, name))
    ]
    if not parts:
        return pd.DataFrame()
    return frames.arranged(pd.concat(parts, ignore_index=True), first, ["median"])
