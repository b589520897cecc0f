"""Notices: what a user is told about the data, the model or the run, short of an error.

Most are plain strings, which are only shown. One that code must treat in its own way is a `Notice`,
which has a kind. Code asks `kind_of` or `is_urgent` and never reads a notice's words, so any notice
may be reworded or moved.
"""

import enum


class Kind(enum.Enum):
    """What a notice is, as far as that changes how it is shown."""

    REMARK = enum.auto()  # every plain string
    DESCRIPTION = enum.auto()  # of the rows and columns that were used; Python does not warn of it
    TIME_ESTIMATE = enum.auto()  # Python prints it
    SLOW_MODEL = enum.auto()  # Python warns of it
    SHORT_ROLLOUTS = enum.auto()  # Python warns of it
    EXTRAPOLATION = enum.auto()  # new rows lie outside a feature's observed range
    TOO_FEW_ROWS = enum.auto()  # an interval for a new case cannot be checked at its level
    DEFINES_TARGET = enum.auto()  # a column that only the model sees gives the target away
    MODEL_DECIDES = enum.auto()  # whether an interval excludes zero; it is part of the verdict
    SEED_DECIDES = enum.auto()  # likewise
    IMPUTATION = enum.auto()  # of what was left out of a table of completed copies
    FEW_COPIES = enum.auto()  # of an imputed table, so that the intervals are too narrow
    UNUSED_ORDER = enum.auto()  # the classes seem to have an order, which the fit may not use
    GEOMETRIC = enum.auto()  # the answers were taken back from the scale of a logarithm
    NOT_POSITIVE = enum.auto()  # a ratio lacks numbers, since a mean in it may not be positive
    UNTRUSTED_CURVE = enum.auto()  # the estimand is mini's own prediction
    PASSED = enum.auto()  # a verdict that found no problem, and so is no caveat
    DETAIL = enum.auto()  # a command writes it to its log, and does not print it
    WARNING = enum.auto()  # the results may be wrong, or the run may fail
    FALLBACK = enum.auto()  # the results are mini's, since TabPFN could not be had


# The urgent kinds are in colour in the terminal, and go on top of the page and under every table.
# Such a notice begins with its label. A stored sweep keeps only the text, and is read by that
# label, so these two are part of the stored format.
LABELS = {Kind.WARNING: "WARNING", Kind.FALLBACK: "NOT TabPFN"}


class Notice(str):
    """A notice's text, which also knows its kind. An urgent one's label is put before the text."""

    kind: Kind

    def __new__(cls, kind: Kind, text: str) -> "Notice":
        if kind in LABELS:
            text = f"{LABELS[kind]}: {text}"
        notice = super().__new__(cls, text)
        notice.kind = kind
        return notice

    def __getnewargs__(self) -> tuple[Kind, str]:  # type: ignore[override]
        """Tell `pickle` and `copy` how to make it again, without a second label."""
        if self.kind in LABELS:
            return self.kind, self.removeprefix(f"{LABELS[self.kind]}: ")
        return self.kind, str(self)


def kind_of(notice: str) -> Kind:
    """Return a notice's kind. One that was read from a file has only its label to say so."""
    if isinstance(notice, Notice):
        return notice.kind
    for kind, label in LABELS.items():
        if notice.startswith(label):
            return kind
    return Kind.REMARK


def for_people(notice: str) -> str:
    """Return a notice as it is printed, where the fallback's label becomes a plain sentence."""
    if kind_of(notice) is Kind.FALLBACK:
        return "The model is not TabPFN" + notice.removeprefix(LABELS[Kind.FALLBACK])
    return notice


def is_urgent(notice: str) -> bool:
    """Return whether it is a notice that no reader of the results may miss."""
    return kind_of(notice) in LABELS
