"""The operators between a formula's terms, expanded as R's ?formula defines them.

From the tightest to the loosest they are `^`, `:`, `%in%`, then `*` and `/`, then `+` and `-`.
formulaic's own parser is not used for this: it takes `a %in% b` for `b / a`, and it overlooks a
`0` or a `- 1` that stands in brackets.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field

from tabmgp.errors import TabMGPError

Term = tuple[str, ...]  # the factors that are multiplied, each by its placeholder
_INTERCEPT = ("1",)
_PRODUCTS = [("*", "/"), ("%in%",), (":",)]  # from the loosest to the tightest
_SIGNS = {"+", "-", "*", "/", ":", "^", "**", "%in%", ")"}
_OUT_OF_PLACE = "an operator or a term is out of place"


def expanded(parts: list[str]) -> list[Term]:
    """Return the terms of a right side, given as placeholders, numbers and operators.

    The intercept, if there is one, comes first as ("1",). Malformed input raises SyntaxError.
    """
    parser = _Parser(parts)
    terms = parser.whole()
    if parser.has_intercept:
        return [_INTERCEPT, *terms]
    return terms


@dataclass
class _Operand:
    """The terms of a part of the formula. The intercept is not among them."""

    terms: list[Term] = field(default_factory=list)
    adds_one: bool = False  # as (1 + x) does


class _Parser:
    """A recursive-descent parser. As in R, the last 0 or 1 at any depth decides the intercept."""

    def __init__(self, parts: list[str]) -> None:
        self._unread = parts[::-1]
        self._is_subtracting = False
        self.has_intercept = True

    def _peek(self) -> str | None:
        if not self._unread:
            return None
        return self._unread[-1]

    def _take(self) -> str:
        if not self._unread:
            raise SyntaxError(_OUT_OF_PLACE)
        return self._unread.pop()

    def whole(self) -> list[Term]:
        """Read all the parts."""
        found = self._sum()
        if self._unread:
            raise SyntaxError(_OUT_OF_PLACE)
        return found.terms

    def _sum(self) -> _Operand:
        found = _Operand()
        if self._peek() not in ("+", "-", ")", None):
            found = self._product()
        while self._peek() in ("+", "-"):
            if self._read_signs() == "+":
                added = self._product()
                found.terms = _distinct(found.terms + added.terms)
                found.adds_one |= added.adds_one
            else:
                self._is_subtracting = not self._is_subtracting
                removed = set(map(frozenset, self._product().terms))
                self._is_subtracting = not self._is_subtracting
                found.terms = [term for term in found.terms if frozenset(term) not in removed]
        return found

    def _read_signs(self) -> str:
        """Read a run of signs, such as those of `x + -1`, and return the one that they come to."""
        signs = []
        while self._peek() in ("+", "-"):
            signs.append(self._take())
        if "-" in signs[1:] and self._peek() not in ("0", "1"):
            raise TabMGPError(
                "R ignores a term that follows + - or - -, whatever it seems to say; write one "
                "sign, as in a + b - c, or put arithmetic inside I()"
            )
        if signs.count("-") % 2:
            return "-"
        return "+"

    def _product(self, depth: int = 0) -> _Operand:
        """Read a chain of the operators `_PRODUCTS[depth]`, and those that bind more tightly."""
        if depth == len(_PRODUCTS):
            return self._power()
        found = self._product(depth + 1)
        while self._peek() in _PRODUCTS[depth]:
            operator = self._take()
            found = _Operand(_combined(found, operator, self._product(depth + 1)))
        return found

    def _power(self) -> _Operand:
        base = self._operand()
        if self._peek() not in ("^", "**"):
            return base
        self._take()
        terms = base.terms
        highest_order = min(self._exponent(), len(base.terms))
        for _ in range(highest_order - 1):
            terms = _interactions(terms, base.terms)
        return _Operand(terms, base.adds_one)

    def _exponent(self) -> int:
        word = self._take()
        if not word.isdecimal() or int(word) < 1:
            raise SyntaxError("a power of terms must be a whole number, as in (a + b)^2")
        return int(word)

    def _operand(self) -> _Operand:
        word = self._take()
        if word in _SIGNS:
            raise SyntaxError(_OUT_OF_PLACE)
        if word == "(":
            found = self._sum()
            if self._take() != ")":
                raise SyntaxError(_OUT_OF_PLACE)
            return found
        if word in ("0", "1"):
            self.has_intercept = (word == "1") != self._is_subtracting
            return _Operand(adds_one=word == "1")
        return _Operand([(word,)])


def _combined(left: _Operand, operator: str, right: _Operand) -> list[Term]:
    if not left.terms or not right.terms:
        raise SyntaxError(f"one side of {operator} has no terms")
    if operator == "*":
        return _distinct(left.terms + right.terms + _interactions(left.terms, right.terms))
    if operator == "/":
        return _distinct(left.terms + _nested(right.terms, within=left.terms))
    if operator == "%in%":
        return _nested(left.terms, within=right.terms)
    if left.adds_one or right.adds_one:
        raise TabMGPError(
            "a:(1 + b) is a:b in R, but a + a:b in statsmodels; write out the terms that you mean"
        )
    return _interactions(left.terms, right.terms)


def _interactions(left: list[Term], right: list[Term]) -> list[Term]:
    """Multiply each term on the left by each on the right."""
    return _distinct(_multiplied(pair) for pair in itertools.product(left, right))


def _nested(terms: list[Term], within: list[Term]) -> list[Term]:
    """Multiply each of `terms` by all the factors of `within` at once."""
    return _interactions([_multiplied(within)], terms)


def _multiplied(terms: Iterable[Term]) -> Term:
    return tuple(dict.fromkeys(itertools.chain(*terms)))


def _distinct(terms: Iterable[Term]) -> list[Term]:
    """Keep the first spelling of each term, so that a:b stands for b:a too."""
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    return list(found.values())
