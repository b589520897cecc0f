"""The mathematics that a method's title asks for between dollar signs, as in `GP, $\\ell = 2$`.

All other words of a figure, such as the names in a user's table, stay as they are written.
"""

import re
import textwrap
from collections.abc import Iterable
from typing import Any

# A dollar sign after a backslash, or a closing one before a digit, is money: `$5 to $10`.
_FORMULA = re.compile(r"(?<!\\)\$[^$\n]+(?<!\\)\$(?!\d)")
_LONGEST_UNBROKEN = 30  # characters; longer text between dollar signs is wrapped like any other
# While a text is wrapped, these characters stand for a formula's first and further symbols.
_FIRST_SYMBOL = "\ue000"
_FURTHER_SYMBOL = "\ue001"


def wrap(text: str, characters: int, max_lines: int | None = None) -> str:
    """Return the text in lines of at most that many characters, with no formula broken."""
    formulas: list[str] = []

    def hide(match: re.Match) -> str:
        commands_as_letters = re.sub(r"\\[A-Za-z]+", "x", match[0])
        symbols = len(re.sub(r"[${}^_]", "", commands_as_letters))
        if symbols > _LONGEST_UNBROKEN:
            return match[0]
        formulas.append(match[0])
        return _FIRST_SYMBOL.ljust(symbols, _FURTHER_SYMBOL)

    wrapped = textwrap.fill(_FORMULA.sub(hide, text), characters, max_lines=max_lines)
    for formula in formulas:
        wrapped = wrapped.replace(_FIRST_SYMBOL, formula, 1)
    return wrapped.replace(_FURTHER_SYMBOL, "")


def is_faulty(title: str) -> bool:
    """Return whether a title asks for mathematics that matplotlib cannot set."""
    return not all(_can_be_set(formula) for formula in _FORMULA.findall(title))


def typeset(figure: Any, titles: Iterable[str]) -> None:
    """Set the formulas of those titles as mathematics, wherever the figure shows such a title."""
    from matplotlib.text import Text

    asking = {title for title in titles if _FORMULA.search(title) and not is_faulty(title)}
    if not asking:
        return
    # A title may have been wrapped after any character, and may be the start of a longer one.
    patterns = []
    for title in sorted(asking, key=len, reverse=True):
        patterns.append(r"\s*".join(map(re.escape, "".join(title.split()))))
    any_title = re.compile("|".join(patterns))

    for text in figure.findobj(Text):
        words = text.get_text()
        if not any_title.search(words):
            continue
        escaped = _escape_other_dollars(words, any_title)
        if all(_can_be_set(line) for line in escaped.splitlines()):
            text.set_text(escaped)
            text.set_parse_math(True)


def _escape_other_dollars(words: str, any_title: re.Pattern) -> str:
    """Return the words with a backslash before each dollar sign that no title's formula has."""
    of_formulas: set[int] = set()
    for title in any_title.finditer(words):
        for formula in _FORMULA.finditer(words, title.start(), title.end()):
            of_formulas.update([formula.start(), formula.end() - 1])

    characters = []
    for position, character in enumerate(words):
        if character == "$" and position not in of_formulas:
            characters.append("\\")
        characters.append(character)
    return "".join(characters)


def _can_be_set(line: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    if not _FORMULA.search(line):
        return True
    try:
        MathTextParser("path").parse(line)
    except Exception:  # mostly a ValueError, but deep or odd formulas raise others
        return False
    return True
