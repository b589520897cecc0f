"""R's precedence of operators inside a call such as I(), made plain with brackets.

A term is run as Python, whose table of precedence is R's (?Syntax) but for four things. In R,
`%%`, `%/%` and `%in%` bind more tightly than a product, `a:b` is a range that binds more tightly
still, and `!` may follow any operator. `bracketed` puts brackets round just those. Python's own
`%`, `//` and `in` keep Python's precedence.
"""

import re
from enum import IntEnum


class _Binding(IntEnum):
    """How tightly an operator binds, from the loosest to the tightest."""

    ANY = 0
    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    SPECIAL = 7  # R's word for the operators between two percent signs
    RANGE = 8
    SIGN = 9
    POWER = 10


_INFIX = {
    **dict.fromkeys(["|", "||", "or"], _Binding.OR),
    **dict.fromkeys(["&", "&&", "and"], _Binding.AND),
    **dict.fromkeys(["<", ">", "<=", ">=", "==", "!=", "in", "not in"], _Binding.COMPARISON),
    **dict.fromkeys(["+", "-"], _Binding.SUM),
    **dict.fromkeys(["*", "/", "%", "//", "@"], _Binding.PRODUCT),
    **dict.fromkeys(["%%", "%/%", "%in%"], _Binding.SPECIAL),
    ":": _Binding.RANGE,
    **dict.fromkeys(["^", "**"], _Binding.POWER),
}
_PREFIX = {
    **dict.fromkeys(["!", "not"], _Binding.NOT),
    **dict.fromkeys(["+", "-", "~"], _Binding.SIGN),
}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_SEPARATORS = {",", "=", ":", "*", "**"}  # the last three as in Python's x[1:] and f(*a, **b)
_ATTRIBUTE = re.compile(r"\.[^\W\d]")


def bracketed(words: list[str]) -> list[str]:
    """Return the words of an expression, with brackets where R and Python would group them apart.

    For example, `a * k %% 2` becomes `a * (k %% 2)`, and `0:4/4` becomes `seq(0, 4) / 4`.
    """
    return _Parser(words).items(closing=None)


class _Parser:
    """A precedence-climbing parser. Each method reads some words and returns them rewritten."""

    def __init__(self, words: list[str]) -> None:
        self._unread = words[::-1]

    def _peek(self) -> str | None:
        if not self._unread:
            return None
        return self._unread[-1]

    def _take(self) -> str:
        if not self._unread:
            raise SyntaxError("an operand or a bracket is missing")
        return self._unread.pop()

    def items(self, closing: str | None) -> list[str]:
        """Read all that stands before the bracket `closing`, such as the arguments of a call."""
        has_ranges = closing not in ("]", "}")  # in those, a colon is Python's slice or dict
        found = []
        while self._peek() != closing:
            if self._peek() in _SEPARATORS:
                found.append(self._take())
            else:
                found += self._expression(_Binding.ANY, has_ranges)
        return found

    def _expression(self, loosest: int, has_ranges: bool) -> list[str]:
        """Read an operand, and each operator after it that binds at least as tightly as that."""
        left = self._operand(has_ranges)
        while True:
            if self._unread[-2:] == ["in", "not"]:
                self._unread[-2:] = ["not in"]
            binding = _INFIX.get(self._peek() or "")
            if binding is None or binding < loosest:
                return left
            if binding == _Binding.RANGE and not has_ranges:
                return left
            operator = self._take()
            if binding == _Binding.POWER:  # the one operator that groups from the right
                right = self._expression(binding, has_ranges)
            else:
                right = self._expression(binding + 1, has_ranges)
            left = _joined(left, operator, right)

    def _operand(self, has_ranges: bool) -> list[str]:
        """Read a value with the signs before it and the calls and subscripts after it."""
        if self._peek() in _PREFIX:
            operator = self._take()
            found = [operator, *self._expression(_PREFIX[operator], has_ranges)]
            if _PREFIX[operator] == _Binding.NOT:
                return ["(", *found, ")"]
            return found
        found = self._word_or_brackets()
        while self._peek() in ("(", "[") or _ATTRIBUTE.match(self._peek() or ""):
            found += self._word_or_brackets()
        return found

    def _word_or_brackets(self) -> list[str]:
        word = self._take()
        if word in _INFIX or word in _CLOSING.values():
            raise SyntaxError(f"{word} is out of place")
        if word not in _CLOSING:
            return [word]
        inside = self.items(_CLOSING[word])
        return [word, *inside, self._take()]


def _joined(left: list[str], operator: str, right: list[str]) -> list[str]:
    if operator == ":":
        return ["seq", "(", *left, ",", *right, ")"]
    if _INFIX[operator] == _Binding.SPECIAL:
        return ["(", *left, operator, *right, ")"]
    return [*left, operator, *right]
