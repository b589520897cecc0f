"""What a column is for, judged by its name and its values together."""

import re

import pandas as pd

from tabmgp.data.tables import cells, columns

ROWS_FOR_DATES = 1000  # that are looked at
ROWS_FOR_SERIALS = 100
MOST_LABELS = 10  # a column with more distinct cells is not taken for a factor without good reason
FEWEST_IDS = 5  # distinct values, under which a column is taken for groups and not for identifiers
FEWEST_SERIALS = 8  # the same where only the values, such as P001, hint at identifiers
FEWEST_CLUSTERS = 3
REPEATS_ONE_IN = 20  # rows: where fewer repeat an earlier row's id, that is taken for an accident
SPREADSHEET_DATES = (20_000, 60_000)  # days since 1900, so the years from 1954 to 2064

# Words in columns' names.
_DATES = {"date", "datum", "fecha", "dob"}
_TIMES = {"day", "month", "time", "timestamp", "datetime", "yearmonth", "ym"}
# What a column measures when it runs 1, 2, 3, ... and is no identifier.
_SCALES = {
    "t", "x", "time", "times", "trend", "period", "tick", "second", "sec", "minute", "min", "hour",
    "hr", "day", "night", "week", "wk", "month", "quarter", "qtr", "season", "year", "yr", "decade",
    "age", "trial", "session", "round", "wave", "visit", "step", "stage", "cycle", "epoch",
    "iteration", "iter", "generation", "attempt", "episode", "game", "lag", "order", "sequence",
    "rank", "position", "level", "dose", "dosage", "depth", "distance", "height", "length", "size",
    "weight", "temperature", "temp", "speed", "concentration", "count", "score", "duration",
    "tenure", "experience", "zeit", "tag", "woche", "monat", "jahr", "temps", "jour", "semaine",
    "mois", "année", "tiempo", "día", "dia", "semana", "mes", "año", "tempo",
}  # fmt: skip
_KEYS = {"id", "uuid", "guid", "identifier"}
_NUMBERINGS = {"no", "nr", "num", "number", "code", "name", "key"}
_COUNTERS = {"index", "idx", "obs", "observation", "case", "record", "serial", "no", "nr"}
_SUBJECTS = {
    "subject", "subj", "usubj", "patient", "participant", "person", "respondent", "individual",
    "pupil", "animal", "mouse", "rat", "chick", "cow", "user", "customer", "employee",
}  # fmt: skip
_GROUPS = {
    "site", "clinic", "centre", "center", "hospital", "school", "classroom", "cluster", "village",
    "household", "hh", "family", "firm", "company", "store", "plot", "block", "batch", "litter",
    "herd", "farm", "student", "child", "mother", "worker", "teacher", "doctor", "rater", "lab",
    "country", "state", "county", "district", "city",
}  # fmt: skip
# Names that are two words, though nothing in their spelling shows it: subjid, or idcode.
_BEFORE_ID = _SUBJECTS | _GROUPS | {"p", "pt", "case", "sample"}
_AFTER_ID = {"code", "num", "no"}

_BEFORE_INNER_CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])")
_LETTERS = re.compile(r"[^\W\d_]+")
_SERIAL = re.compile(r"(?P<prefix>[^\W\d]+)[ -]?\d{2,}")  # as in P001


def name_words(name: object) -> list[str]:
    """Return the words of a name such as body_mass, Body.Mass, bodyMass or subjid in lower case."""
    spaced = _BEFORE_INNER_CAPITAL.sub(" ", str(name)).casefold()
    if spaced.endswith("id") and spaced.removesuffix("id") in _BEFORE_ID:
        return [spaced.removesuffix("id"), "id"]
    if spaced.startswith("id") and spaced.removeprefix("id") in _AFTER_ID:
        return ["id", spaced.removeprefix("id")]
    return _LETTERS.findall(spaced)


def _is_key(words: list[str]) -> bool:
    """Say whether a name begins or ends with a word such as id."""
    return bool(words) and (words[0] in _KEYS or words[-1] in _KEYS)


def _names_one_of(words: list[str], nouns: set[str]) -> bool:
    """Say whether a name is one of the nouns, alone or as in `patient no`."""
    rest = [word for word in words if word not in _KEYS | _NUMBERINGS]
    return len(rest) == 1 and rest[0] in nouns


def _is_scale(name: object) -> bool:
    """Say whether a name is that of a quantity which may well run 1, 2, 3, as days do."""
    if name == "X":  # R's name for the row names that it wrote and read again
        return False
    return any(word in _SCALES or word.removesuffix("s") in _SCALES for word in name_words(name))


def names_subjects(name: object) -> bool:
    """Say whether a column of this name identifies rows or subjects, as id and patient_no do."""
    words = name_words(name)
    is_row_names = "".join(words) in ("rowname", "rownames")
    return _is_key(words) or _names_one_of(words, _SUBJECTS) or is_row_names


def holds_dates(column: pd.Series) -> bool:
    """Say whether the column holds dates or times. Seasons, ratios and versions only look so."""
    is_datetime_or_duration = column.dtype.kind in "mM"
    if is_datetime_or_duration or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if columns.is_typed(column):
        return False

    words = columns.distinct_values(columns.as_text(column.head(ROWS_FOR_DATES)))
    if sum(map(cells.is_date, words)) > len(words) / 2:
        return True
    if sum(map(cells.may_be_date, words)) <= len(words) / 2 or all(map(cells.is_season, words)):
        return False
    is_named_as_dates = bool((_DATES | _TIMES) & set(name_words(column.name)))
    return len(words) > MOST_LABELS or is_named_as_dates


def unfit(column: pd.Series, is_term: bool) -> str | None:
    """Return what a typed column looks like, if that is no feature unless the user asks for it."""
    values = column.dropna()
    if isinstance(column.dtype, pd.CategoricalDtype):
        distinct = values.nunique()
        all_differ = distinct == len(values) and distinct >= FEWEST_IDS
        if all_differ or distinct > max(MOST_LABELS, len(values) / 2):
            return "an identifier or free text"
        return None
    if _are_spreadsheet_dates(values):
        return "a spreadsheet's dates"
    if _are_identifiers(values, is_term):
        return "an identifier"
    return None


def _are_spreadsheet_dates(numbers: pd.Series) -> bool:
    """Say whether the numbers are named as dates, and lie where a spreadsheet's dates do."""
    words = name_words(numbers.name)
    is_a_day = words[-1:] == ["day"] and "per" not in words
    is_named = is_a_day or bool(_DATES & set(words))
    return is_named and bool(numbers.between(*SPREADSHEET_DATES).all())


def _are_identifiers(numbers: pd.Series, is_term: bool) -> bool:
    """Say whether the numbers only identify rows or subjects.

    A subject's number that repeats has no slope to be a term for, but can inform a rule.
    """
    if not (numbers % 1 == 0).all() or _is_scale(numbers.name):
        return False
    distinct = numbers.nunique()
    all_differ = distinct == len(numbers)
    if names_subjects(numbers.name):
        return all_differ or (is_term and distinct >= FEWEST_IDS)
    if not all_differ:
        return False

    words = name_words(numbers.name)
    counts_rows = numbers.iloc[0] in (0, 1) and (numbers.diff().iloc[1:] == 1).all()
    is_named_counter = numbers.min() <= len(numbers) and _names_one_of(words, _COUNTERS)
    return bool(counts_rows or is_named_counter or _names_one_of(words, {"row"}))


def clusters(column: pd.Series) -> int:
    """Return the number of subjects or sites, if the untyped column names them and they repeat.

    Any other column gives 0.
    """
    words = name_words(column.name)
    is_scale = _is_scale(column.name)
    names_units = _names_one_of(words, _SUBJECTS | _GROUPS) or (_is_key(words) and len(words) == 1)
    is_named = names_units or (_is_key(words) and not is_scale)
    if not is_named:
        first_cells = columns.as_text(column.head(ROWS_FOR_SERIALS)).dropna()
        if is_scale or not all(map(_SERIAL.fullmatch, first_cells)):
            return 0

    sizes = columns.as_text(column).value_counts()
    ids = list(sizes.index)
    if not _are_sizes_of_clusters(sizes):
        return 0
    if all(map(cells.is_number, ids)) and not all(map(cells.is_whole, ids)):
        return 0  # they are measurements

    if is_named:
        are_numbered = names_units and all(re.search(r"\d", label) for label in ids)
        are_ids = len(ids) >= FEWEST_IDS or are_numbered
    else:
        are_ids = len(ids) >= FEWEST_SERIALS and _are_one_series(ids)
    return len(ids) if are_ids else 0


def _are_sizes_of_clusters(sizes: pd.Series) -> bool:
    """Say whether groups of these falling sizes are several, repeat, and none holds most rows."""
    if len(sizes) < FEWEST_CLUSTERS:
        return False
    rows = sizes.sum()
    repeats = rows - len(sizes)
    return bool(repeats >= max(2, rows / REPEATS_ONE_IN) and sizes.iloc[0] <= rows / 2)


def _are_one_series(ids: list[str]) -> bool:
    """Say whether all ids are numbers after one and the same prefix, as P001 and P002 are."""
    prefixes = set()
    for label in ids:
        serial = _SERIAL.fullmatch(label)
        if serial is None:
            return False
        prefixes.add(serial["prefix"])
    return len(prefixes) == 1
