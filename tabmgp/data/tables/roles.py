"""What a column is for, judged by its name and its values together."""

import re

import pandas as pd

from tabmgp.data.tables import cells, columns


def _set(words: str) -> set[str]:
    return set(words.split())


_DATES = _set("date datum fecha day month time timestamp datetime yearmonth ym dob")
_SCALES = _set(  # what a column measures when it runs 1, 2, 3, ... and is no identifier
    """t x time times trend period tick second sec minute min hour hr day night week wk month
    quarter qtr season year yr decade age trial session round wave visit step stage cycle epoch
    iteration iter generation attempt episode game lag order sequence rank position level dose
    dosage depth distance height length size weight temperature temp speed concentration count score
    duration tenure experience zeit tag woche monat jahr temps jour semaine mois année tiempo día
    dia semana mes año tempo"""
)
_SERIAL = re.compile(r"([^\W\d]+)[ -]?\d{2,}")  # as in P001
_KEYS = _set("id uuid guid identifier")
_NUMBERINGS = _set("no nr num number code name key")
_COUNTERS = _set("index idx obs observation case record serial no nr")
_SUBJECTS = _set(
    """subject subj usubj patient participant person respondent individual pupil animal mouse rat
    chick cow user customer employee"""
)
_GROUPS = _set(
    """site clinic centre center hospital school classroom cluster village household hh family firm
    company store plot block batch litter herd farm student child mother worker teacher doctor
    rater lab country state county district city"""
)


def name_words(name: object) -> list[str]:
    """The words of body_mass, Body.Mass, bodyMass or subjid, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold()
    units = "|".join(sorted(_SUBJECTS | _GROUPS | {"p", "pt", "case", "sample"}))
    spaced = re.sub(rf"^({units})(id)$|^(id)(code|num|no)$", r"\1\3 \2\4", spaced)
    return re.findall(r"[^\W\d_]+", spaced)


def _is_key(words: list[str]) -> bool:
    return bool(words) and bool({words[0], words[-1]} & _KEYS)


def _names(words: list[str], units: set[str]) -> bool:
    """Whether the name is one of the units, alone or as in `patient no`."""
    rest = [word for word in words if word not in _KEYS | _NUMBERINGS]
    return len(rest) == 1 and rest[0] in units


def _is_scale(name: object) -> bool:
    if name == "X":  # R's name for the row names that it wrote and read again
        return False
    return any(word in _SCALES or word.removesuffix("s") in _SCALES for word in name_words(name))


def names_subjects(name: object) -> bool:
    """Whether a column of this name identifies rows or subjects, as id and patient_no do."""
    words = name_words(name)
    return _is_key(words) or _names(words, _SUBJECTS) or "".join(words) in ("rowname", "rownames")


def holds_dates(column: pd.Series) -> bool:
    """Whether it holds dates or times. Seasons, ratios and versions only look so."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    words = [] if columns.is_typed(column) else columns.words_of(columns.as_text(column.head(1000)))
    if sum(map(cells.is_date, words)) > len(words) / 2:
        return True
    if sum(map(cells.may_be_date, words)) <= len(words) / 2 or all(map(cells.is_season, words)):
        return False
    return len(words) > 10 or bool(_DATES & set(name_words(column.name)))


def unfit(column: pd.Series, is_term: bool) -> str | None:
    """What a typed column looks like, if that is no feature unless the user asks for it.

    A subject's number that repeats has no slope to be a term for, but can inform a rule.
    """
    values, words = column.dropna(), name_words(column.name)
    distinct = values.nunique()
    if isinstance(column.dtype, pd.CategoricalDtype):
        many = distinct == len(values) > 4 or distinct > max(10, len(values) / 2)
        return "an identifier or free text" if many else None
    dated = {"date", "datum", "fecha", "dob"} & set(words) or (
        words[-1:] == ["day"] and "per" not in words
    )
    if dated and values.between(20_000, 60_000).all():
        return "a spreadsheet's dates"
    if not (values % 1 == 0).all() or _is_scale(column.name):
        return None
    if names_subjects(column.name):
        is_unfit = distinct == len(values) or (is_term and distinct >= 5)
        return "an identifier" if is_unfit else None
    if distinct < len(values):
        return None
    counts_rows = values.iloc[0] in (0, 1) and (values.diff().iloc[1:] == 1).all()
    is_dense = values.min() <= len(values) and _names(words, _COUNTERS)
    return "an identifier" if counts_rows or is_dense or _names(words, {"row"}) else None


def clusters(column: pd.Series) -> int:
    """The number of subjects or sites, if the untyped column names them and they repeat; else 0."""
    words = name_words(column.name)
    is_unit = _names(words, _SUBJECTS | _GROUPS) or (_is_key(words) and len(words) == 1)
    is_key = _is_key(words) and not _is_scale(column.name)
    if not (is_unit or is_key):
        start = columns.as_text(column.head(100)).dropna()
        if _is_scale(column.name) or not all(map(_SERIAL.fullmatch, start)):
            return 0
    counts = columns.as_text(column).value_counts()
    rows, labels = counts.sum(), list(counts.index)
    if len(counts) < 3 or rows - len(counts) < max(2, rows / 20) or counts.iloc[0] > rows / 2:
        return 0
    if all(map(cells.is_number, labels)) and not all(map(cells.is_whole, labels)):
        return 0
    if is_unit or is_key:
        is_numbered = is_unit and all(re.search(r"\d", label) for label in labels)
        return len(counts) if len(counts) >= 5 or is_numbered else 0
    prefixes = {match and match[1] for match in map(_SERIAL.fullmatch, labels)}
    is_serial = len(prefixes) == 1 and None not in prefixes
    return len(counts) if is_serial and len(counts) >= 8 else 0
