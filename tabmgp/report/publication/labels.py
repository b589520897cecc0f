"""The names that readers get for parameters and answers, such as "Treat: CBT vs Cont"."""

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from tabmgp.answers.changes import Changes
from tabmgp.answers.meaning import Meaning, Question, as_text
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError
from tabmgp.functionals.predictive import Predictive
from tabmgp.report import wording
from tabmgp.report.publication.fit import Fit

MOST_FEATURES_IN_A_LABEL = 4  # with more, a prediction is known by its row's number
_SUM_CONTRAST = re.compile(r"(.*)\[S\.(.*)\]", re.DOTALL)  # as in arm[S.a], from C(arm, Sum)


class Labels:
    """A user's `labels={old: new}`.

    An old name is a column, a level, a heading, a row as a frame names it, or a row's whole label.
    A pair `(column, level)` names the level in that column alone.
    """

    def __init__(self, given: Mapping[Any, str] | None = None) -> None:
        if given is None:
            given = {}
        if not isinstance(given, Mapping):
            raise TabMGPError(
                f"labels is a {type(given).__name__}; give a dict such as {{'lwt': 'Weight'}}"
            )
        self._new = {_key(old): str(new) for old, new in given.items()}
        self._used: set[str] = set()
        self._columns_by_level: dict[str, set[str]] = {}  # where a plain key renamed a level

    def of(self, old: object, default: str | None = None) -> str:
        """Return the user's name for something, or else the `default`, or else its own."""
        text = as_text(old)
        if text in self._new:
            self._used.add(text)
            return self._new[text]
        if default is None:
            return text
        return default

    def of_level(self, column: object, level: object, default: str | None = None) -> str:
        """Return the user's name for a level of that column, as `of` does."""
        pair = _key((column, level))
        if pair in self._new:
            return self.of(pair)
        text = as_text(level)
        if text in self._new:
            self._columns_by_level.setdefault(text, set()).add(as_text(column))
        return self.of(level, default)

    def of_row(self, key: str, label: str, *other_labels: str) -> str:
        """Return the user's name for the row that a frame calls `key`, and readers `label`."""
        by_key = self.of(key, default=label)
        for text in (label, *other_labels):
            if self.whole(text) != text:
                return self.whole(text)
        return by_key

    def whole(self, label: str) -> str:
        """Return the user's name for a label whose parts have been renamed already.

        One that is itself a new name stays, or `{"a": "b", "b": "a"}` would undo itself.
        """
        if label in self._new.values():
            return label
        return self.of(label)

    def within(self, text: str, columns: Iterable[str]) -> str:
        """Return a text such as "log(dose)" with the user's names for the columns in it."""
        renamed = sorted(set(columns) & set(self._new), key=len, reverse=True)
        if text in self._new or not renamed:
            return self.of(text)
        either = "|".join(map(re.escape, renamed))
        return re.sub(rf"(?<![\w.])({either})(?![\w.(])", lambda name: self.of(name[0]), text)

    def target(self, fit: Fit) -> str:
        """Return the fit's response, such as "log(price)"."""
        return self.within(fit.target, fit.responses)

    def level(self, column: str, level: object) -> str:
        """Return a column's level, as in "arm: drug"."""
        return f"{self.of(column)}: {self.of_level(column, level)}"

    def comparison(self, column: str, level: object, baseline: object) -> str:
        """Return one level against another, as in "arm: drug vs placebo"."""
        return f"{self.level(column, level)} vs {self.of_level(column, baseline)}"

    def notices(self, fits: Iterable[Fit]) -> list[str]:
        """Return notices of the old names that renamed nothing, or perhaps too much."""
        return self._about_unmet_names(fits) + self._about_shared_codes()

    def _about_shared_codes(self) -> list[str]:
        """Return a notice for each number that was renamed as a level of several columns.

        A word such as "yes" means the same in every column, but a code such as 1 seldom does.
        """
        notices = []
        for level, columns in self._columns_by_level.items():
            if len(columns) > 1 and level.removeprefix("-").isdecimal():
                notices.append(
                    f"labels= renamed {level} to {self._new[level]!r} in each of "
                    f"{names.listed(sorted(columns))}. To rename it in one, use a key such as "
                    f"({max(columns)!r}, {level})."
                )
        return notices

    def _about_unmet_names(self, fits: Iterable[Fit]) -> list[str]:
        """Return a notice of the old names that were not met, and are nothing of these fits.

        One dict may serve several tables, so a column that this one does not show is no mistake.
        """
        unmet = set(self._new) - self._used
        for fit in fits:
            unmet -= _known_names(fit)
        if not unmet:
            return []
        return [
            f"labels= renamed nothing for {names.listed(sorted(unmet))}. Name a column, a level, "
            "a heading, or a row as the table shows it."
        ]


def _key(old: object) -> str:
    """Return an old name as text, so that 1, 1.0 and "1" are one level."""
    if isinstance(old, tuple):
        return f"({', '.join(map(as_text, old))})"
    return as_text(old)


def _known_names(fit: Fit) -> set[str]:
    known: list = [*fit.result.parameters, *fit.classes, *fit.responses]
    known += [(fit.target, of_class) for of_class in fit.classes]
    if fit.sample:
        known += fit.sample.data.features
        for column, levels in fit.sample.data.levels.items():
            known += levels
            known += [(column, level) for level in levels]
    return set(map(_key, known))


class Term(NamedTuple):
    """How a parameter is named."""

    label: str  # where it stands alone, as in "arm: drug vs placebo"
    title: str  # where its factor's reference level has a row too, as in "arm: drug"
    reference: str = ""  # the title of that row, if it goes before this one
    is_intercept: bool = False
    is_estimable: bool = True


def terms(fit: Fit, labels: Labels) -> dict[str, Term]:
    """Return how each parameter is named, by the name that the draws give it."""
    parameters = fit.result.parameters
    coefficients = _coefficients(fit, labels)
    others = [_other_parameter(fit, name, labels) for name in parameters[len(coefficients) :]]
    named = {}
    for name, term in zip(parameters, coefficients + others, strict=True):
        # A user may rename the row by either of its labels, or by the parameter's name.
        label = labels.of_row(name, term.label, term.title)
        title = labels.of_row(name, term.title, term.label)
        reference = labels.whole(term.reference)
        named[name] = term._replace(label=label, title=title, reference=reference)
    return named


def of_quoted(fit: Fit, labels: Labels) -> dict[str, str]:
    """Return the label of each term that a notice may quote, even one that was left out."""
    named = {name: term.label for name, term in terms(fit, labels).items()}
    if not fit.sample or not fit.design:
        return named
    columns = dict(zip(fit.sample.columns, fit.design.terms(), strict=True))
    for column, factors in (columns | fit.design.left_out_terms()).items():
        titles = [_factor_title(name, level, fit.design, labels) for name, level in factors]
        named.setdefault(column, " × ".join(titles) or column)
    return named


def _coefficients(fit: Fit, labels: Labels) -> list[Term]:
    """Return the terms of the leading parameters, as far as those are a design's coefficients."""
    if not fit.sample or not fit.design:
        return []
    columns = fit.sample.columns
    if fit.result.parameters == columns:
        return _of_design(fit, fit.design, labels, "")
    if wording.is_ordinal(fit.result):
        _, *slopes = _of_design(fit, fit.design, labels, "")
        return slopes + _cuts(fit, labels)
    if not wording.class_note(fit.result):
        return []

    coefficients = []
    for of_class in fit.classes[1:]:
        suffix = ""
        if len(fit.classes) > 2:
            suffix = f" ({labels.level(fit.target, of_class)})"
        coefficients += _of_design(fit, fit.design, labels, suffix)
    return coefficients


def _cuts(fit: Fit, labels: Labels) -> list[Term]:
    """Return the terms of an ordinal fit's cuts, which stand for its intercept."""
    assert fit.design
    is_estimable = not fit.design.identities.mixed[0]
    cuts = []
    for lower, upper in itertools.pairwise(fit.classes):
        below = labels.of_level(fit.target, lower)
        above = labels.of_level(fit.target, upper)
        label = f"{labels.of('Cut')}: {below} / {above}"
        cuts.append(Term(label, label, is_intercept=True, is_estimable=is_estimable))
    return cuts


def _other_parameter(fit: Fit, name: str, labels: Labels) -> Term:
    label = name
    if "treated" in fit.result.checks:
        label = f"{name} ({fit.result.checks['treated']})"
    if isinstance(fit.functional, Predictive):
        label = _with_features(name, fit.functional, labels)
    if fit.sample:  # its name may hold columns, as "dose=2" does
        label = labels.within(label, fit.sample.data.features)
    return Term(label, label)


def _with_features(name: str, functional: Predictive, labels: Labels) -> str:
    """Return a parameter such as "row 2" with that row's features, unless they are many."""
    row, colon, of_class = name.partition(": ")
    is_numbered = row.startswith("row ") and row in functional.at.index
    if not is_numbered or len(functional.columns) > MOST_FEATURES_IN_A_LABEL:
        return name
    cells = []
    for column in functional.at:
        value = functional.at.loc[row, column]
        if pd.isna(value):
            continue
        text = f"{value:g}" if isinstance(value, float) else labels.of_level(column, value)
        cells.append(f"{column} = {text}")
    return f"{row} ({', '.join(cells)}){colon}{of_class}"


def _of_design(fit: Fit, design: FittedDesign, labels: Labels, suffix: str) -> list[Term]:
    """Return a term for each column. A factor's reference level goes with its first main effect."""
    assert fit.sample
    baselines = design.baselines()
    references_to_show = dict(baselines)
    has_formula = bool(fit.config.setup.formula)
    columns = zip(fit.sample.columns, design.terms(), design.identities.mixed, strict=True)

    of_columns = []
    for column, factors, is_mixed in columns:
        titles = []
        comparisons = []
        for name, level in factors:
            title = _factor_title(name, level, design, labels)
            titles.append(title)
            # Within an interaction a factor may keep all its levels, and then none is compared.
            is_compared = level is not None and (not has_formula or f"[T.{level}" in column)
            if is_compared and name in baselines:
                title = f"{title} vs {labels.of_level(name, baselines[name])}"
                if len(factors) > 1:
                    title = f"({title})"
            comparisons.append(title)

        reference = ""
        if len(factors) == 1 and factors[0][0] in references_to_show:
            name, _ = factors[0]
            reference = _factor_title(name, references_to_show.pop(name), design, labels) + suffix
        intercept = labels.of("Intercept") if not factors else ""
        label = intercept + " × ".join(comparisons) + suffix
        title = intercept + " × ".join(titles) + suffix
        of_columns.append(Term(label, title, reference, not factors, not is_mixed))
    return of_columns


def _factor_title(name: str, level: object, design: FittedDesign, labels: Labels) -> str:
    against_average = _SUM_CONTRAST.fullmatch(name)
    if level is None and against_average and name not in design.in_terms:
        column, own_level = against_average.groups()
        return f"{labels.level(column, own_level)} vs the average of its levels"
    title = labels.within(name, design.in_terms)
    if level is None:
        return title
    return f"{title}: {labels.of_level(name, level)}"


def of_answers(fit: Fit, meaning: Meaning, labels: Labels) -> dict[str, str]:
    """Return the label of each row that a question can have, by its name in the frame's index."""
    if meaning.question is Question.PARAMETERS:
        return {name: term.label for name, term in terms(fit, labels).items()}
    if meaning.question is Question.EFFECTS:
        return of_effects(fit, labels)
    if meaning.feature is None:
        return {}

    levels = [as_text(level) for level in fit.regression.levels(meaning.feature)]
    if meaning.question is Question.MEANS:
        return {level: labels.level(meaning.feature, level) for level in levels}
    sign = "/" if meaning.ratio else "-"
    of_pairs = {}
    for earlier, later in itertools.combinations(levels, 2):
        of_pairs[f"{later} {sign} {earlier}"] = labels.comparison(meaning.feature, later, earlier)
    return of_pairs


def of_effects(fit: Fit, labels: Labels) -> dict[str, str]:
    """Return the labels of the effects of levels. That of a slope is just its feature."""
    regression = fit.regression
    changes = Changes(regression.sample, regression.design)
    of_levels = {}
    for feature in regression.design.in_terms:
        if feature not in regression.design.levels and regression.column(feature).nunique() != 2:
            continue
        try:
            levels = regression.design.levels.get(feature) or regression.levels(feature)
            baseline, *others = changes.levels(feature, levels)
        except TabMGPError:  # the effects left that feature out too
            continue
        for level in others:
            of_levels[f"{feature}[{as_text(level)}]"] = labels.comparison(feature, level, baseline)
    return of_levels
