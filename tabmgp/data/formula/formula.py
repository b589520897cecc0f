"""A formula's text, as R and statsmodels users write it, taken apart into terms.

formulaic sees each column and each call as a placeholder, so that no name can be mistaken for a
function, a keyword or an attribute.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from tabmgp.data.formula import expansion, tokens
from tabmgp.data.formula.expression import Expression
from tabmgp.data.formula.stored import Stored
from tabmgp.data.formula.tokens import Token
from tabmgp.errors import TabMGPError, one_line

_OPERATORS = {"+", "-", "*", "/", ":", "^", "**", "%in%", "(", ")"}
_Piece = str | list[Token]  # an operator or a number; or a column or a call


@dataclass(frozen=True)
class Terms:
    """The right side of a formula, for given columns."""

    terms: list[Any]  # formulaic's, over the placeholders
    factors: dict[str, Expression]  # by placeholder
    offsets: list[Expression]
    named: list[str]  # the columns that are used and were typed, not reached through `.`
    removed: list[Expression]  # subtracted, though never added
    nested: list[tuple[Expression, Expression]]  # a / b

    @property
    def expressions(self) -> list[Expression]:
        """The factors and the offsets, which are all that is evaluated."""
        return [*self.factors.values(), *self.offsets]

    @property
    def variables(self) -> list[str]:
        """The columns that are used."""
        return _distinct(expression.columns for expression in self.expressions)

    @property
    def declared(self) -> list[str]:
        """The columns that stand in C() or its like."""
        return _distinct(expression.declared for expression in self.expressions)

    @property
    def coded(self) -> list[str]:
        """The declared columns, and those that stand in interaction()."""
        return _distinct(expression.coded for expression in self.expressions)


class Formula:
    """`left ~ right`, or a right side alone. What cannot mean what it seems to is refused.

    With `as_earlier` it has the meaning that earlier.py describes.
    """

    def __init__(self, text: str, as_earlier: bool = False) -> None:
        if not isinstance(text, str):
            raise TabMGPError(f"the formula is a {type(text).__name__}; give text like 'y ~ x'")
        self.text = text
        self.is_stored = isinstance(text, Stored)
        self.as_earlier = as_earlier
        try:
            self._left, right = tokens.sides(text)
            self._pieces = _pieces(right)
            self._counts = _counts(self._left)
            if self._counts:
                self._left = []
            left = self.left(_only_name(self._left))
        except SyntaxError as error:
            raise self.fault(error) from error
        self._check_operators()
        self.has_dot = "." in self._pieces
        self.subtracts = "-" in self._pieces
        self.responses: list[str] = []  # the columns on the left
        self.response: str | None = None  # the name of the target that it gives
        if left:
            self.responses = left.columns
            self.response = left.columns[0] if left.is_column else left.shown
            self._check_responses()

    def _check_responses(self) -> None:
        if not self.responses or "." in self.responses:
            raise TabMGPError(
                f"the formula {self.text!r} must have a column on the left of ~; name the response"
            )
        # To R that is a sum, and to statsmodels the counts of two outcomes.
        if len(self.responses) > 1 and {"+", "|"} & _outermost(self._left):
            raise TabMGPError(
                f"the formula {self.text!r} seems to have several responses; fit one at a time, or "
                "write a sum as I(a + b) ~ x, or successes and failures as cbind(a, b) ~ x"
            )

    def after(self, earlier: "Formula") -> str:
        """Return the text, with the response that an earlier formula computed if it has none."""
        if self._left or self._counts:
            return self.text
        if earlier.responses in ([], [earlier.response]):  # it computed none
            return self.text
        joined = f"{earlier.response} ~ {self.text.strip().removeprefix('~')}"
        # The earlier one may be stored, and must not reach into terms that will be run.
        _, joined_right = tokens.sides(joined)
        _, own_right = tokens.sides(self.text)
        if joined_right != own_right:
            return self.text
        return joined

    def fault(self, error: Exception, cure: str | None = None) -> TabMGPError:
        """Return the error to raise when the formula cannot be parsed or evaluated."""
        if isinstance(error, SyntaxError):
            cause = error.msg
        else:
            cause = one_line(error)
        if cure and isinstance(error, TabMGPError):
            cause = cause.partition(";")[0]  # its own cure is for another fault
        if not cure:
            cure = (
                "write it like y ~ log(x) + C(site) + a:b, with arithmetic inside I() and "
                "`backticks` round names that hold spaces, or compute the term as a column"
            )
        return TabMGPError(f"cannot use the formula {self.text!r} ({cause}); {cure}")

    def left(self, known: Sequence[str]) -> Expression | None:
        """Return the left side, which is arithmetic throughout, as in R."""
        if not self._left:
            return None
        return Expression(self._left, known, self.as_earlier)

    def counts(self, known: Sequence[str]) -> dict[str, Expression]:
        """Return the hits and the misses, if the left side is cbind(hits, misses)."""
        try:
            return {
                key: Expression(count, known, self.as_earlier)
                for key, count in self._counts.items()
            }
        except SyntaxError as error:
            raise self.fault(error) from error

    def right(self, known: Sequence[str], dot: Sequence[str] | None = None) -> Terms:
        """Return the terms, where `.` stands for the columns `dot`, or else for all known ones."""
        if dot is None:
            dot = known
        placeholders = _Placeholders(known, self.as_earlier)
        try:
            parts = [placeholders.of(piece) for piece in self._pieces]
            typed = set(placeholders.factors)  # before `.` adds others
            if "." in parts:
                parts = placeholders.without_dots(parts, dot)
            terms = self._expanded(parts)
        except TabMGPError:
            raise
        except SyntaxError as error:
            raise self.fault(error) from error
        except Exception as error:  # formulaic's message would quote the placeholders
            raise self.fault(SyntaxError("an operator or a term is out of place")) from error

        factors = placeholders.factors
        _check_no_square(parts, factors)
        used = []  # the placeholders of each term in turn
        for term in terms:
            used += [factor.expr for factor in term.factors if factor.expr in factors]
        offsets = {name for name, factor in factors.items() if factor.is_offset}
        self._check_offsets(terms, offsets, used)

        named = []
        for name in used:
            if name in typed:
                named += factors[name].columns
        unused = [name for name in factors if name not in used]
        return Terms(
            terms=[term for term in terms if term.factors[0].expr not in offsets],
            factors={name: factors[name] for name in used if name not in offsets},
            offsets=[factors[name] for name in used if name in offsets],
            named=named,
            removed=[factors[name] for name in unused if placeholders.uses[name] == 1],
            nested=_joined_by(["/"], parts, factors),
        )

    def _check_offsets(self, terms: list[Any], offsets: set[str], used: list[str]) -> None:
        """Raise unless each offset is added, as a term of its own."""
        for term in terms:
            if len(term.factors) > 1 and any(factor.expr in offsets for factor in term.factors):
                raise TabMGPError("an offset cannot be in an interaction; add it as + offset(...)")
        if offsets - set(used) and not self.as_earlier:
            raise TabMGPError(
                "R adds an offset even where it is subtracted; write + offset(-z) for its "
                "negative, or take it out of the formula"
            )

    def _expanded(self, parts: list[str]) -> list[Any]:
        """Return formulaic's terms for these placeholders and operators, by rising order."""
        import formulaic

        if self.as_earlier:
            return list(formulaic.Formula(" ".join(parts)))
        terms = [":".join(term) for term in expansion.expanded(parts)]
        return list(formulaic.Formula(" + ".join(["0", *terms])))

    def _check_operators(self) -> None:
        """Outside a call, an operator combines terms and does no arithmetic."""
        pieces = self._pieces
        if "|" in pieces or "||" in pieces:
            raise TabMGPError(
                f"the formula {self.text!r} has a |, but random effects, absorbed fixed effects "
                "and instruments are not supported; for related rows, name their group as cluster= "
                "(from the shell, setup.cluster), and for fixed effects, add + C(group)"
            )
        padded: list[_Piece] = ["", *pieces, ""]
        for position, piece in enumerate(pieces):
            if not isinstance(piece, str) or piece == ".":
                continue
            before = padded[position]
            after = padded[position + 2]
            if piece in ("^", "**"):
                if not _ends_in_sum(pieces[:position]):
                    base = "x"
                    if isinstance(before, list):
                        base = "".join(token.text for token in before)
                    raise _power_error(base)
            elif tokens.NUMBER.fullmatch(piece):
                if not _is_number_allowed(piece, before, after):
                    raise self.fault(SyntaxError(f"the number {piece} stands among the terms"))
            elif piece not in _OPERATORS:
                raise self.fault(SyntaxError(f"{piece} stands among the terms"))


class _Placeholders:
    """The name that stands for each distinct column or call of a right side, such as _f0_."""

    def __init__(self, known: Sequence[str], as_earlier: bool) -> None:
        self.factors: dict[str, Expression] = {}  # by placeholder
        self.uses: Counter[str] = Counter()
        self._by_code: dict[str, str] = {}
        self._known = known
        self._as_earlier = as_earlier

    def of(self, piece: _Piece) -> str:
        """Return the placeholder of a column or a call. An operator or a number is its own."""
        if isinstance(piece, str):
            return piece
        factor = Expression(piece, self._known, self._as_earlier)
        name = self._by_code.setdefault(factor.code, f"_f{len(self._by_code)}_")
        self.factors.setdefault(name, factor)
        self.uses[name] += 1
        return name

    def without_dots(self, parts: list[str], columns: Sequence[str]) -> list[str]:
        """Return the parts with the sum of `columns` in place of each dot."""
        names = [self.of([Token("quoted", f"`{column}`")]) for column in columns]
        if not names and self._as_earlier:
            names = ["1"]
        in_brackets = ["(", *" + ".join(names).split(), ")"]
        expanded = []
        for part in parts:
            if part == ".":
                expanded += in_brackets
            else:
                expanded.append(part)
        return expanded


def _distinct(groups: Iterable[list[str]]) -> list[str]:
    """Return the names of all the groups, each once, in their order."""
    names = []
    for group in groups:
        names += group
    return list(dict.fromkeys(names))


def _joined_by(
    signs: list[str], parts: list[str], factors: dict[str, Expression]
) -> list[tuple[Expression, Expression]]:
    """Return the pairs of factors that stand on either side of one of those signs."""
    pairs = []
    for left, sign, right in zip(parts, parts[1:], parts[2:], strict=False):
        if sign in signs and left in factors and right in factors:
            pairs.append((factors[left], factors[right]))
    return pairs


def _check_no_square(parts: list[str], factors: dict[str, Expression]) -> None:
    """Raise for x * x or x:x, which look like a square and are only x."""
    for left, right in _joined_by(["*", ":"], parts, factors):
        if left is right:
            raise _power_error(left.shown)


def _is_number_allowed(number: str, before: _Piece, after: _Piece) -> bool:
    """Return whether a number among the terms is an exponent, a term's scale or the intercept."""
    if before in ("^", "**") or ":" in (before, after):
        return True
    is_in_product = before in ("*", "/") or after in ("*", "/")
    return number in "01" and not is_in_product


def _counts(left: list[Token]) -> dict[str, list[Token]]:
    """Return the tokens of the hits and of the misses, if the left side is cbind(hits, misses)."""
    if [token.text for token in left[:2]] != ["cbind", "("]:
        return {}
    arguments: list[list[Token]] = [[]]
    last = len(left) - 1
    position = 2
    while position < last:
        end = position
        if left[position].text in ("(", "["):
            end = tokens.closing(left, position)
        if left[position].text == ",":
            arguments.append([])
        else:
            arguments[-1] += left[position : end + 1]
        position = end + 1
    if len(arguments) != 2 or not all(arguments) or tokens.closing(left, 1) != last:
        raise TabMGPError("cbind takes two counts; write cbind(hits, misses) ~ x")
    return {"hits": arguments[0], "misses": arguments[1]}


def _outermost(side: list[Token]) -> set[str]:
    """Return the text of the tokens that no bracket holds."""
    outermost = set()
    depth = 0
    for token in side:
        if token.text in ("(", "[", "{"):
            depth += 1
        elif token.text in (")", "]", "}"):
            depth -= 1
        if depth == 0:
            outermost.add(token.text)
    return outermost


def _only_name(side: list[Token]) -> list[str]:
    """Return the side's one name, if it has just one. That is a column, even if it is T."""
    following = [token.text for token in side[1:]] + [""]
    names = set()
    for token, after in zip(side, following, strict=False):
        if token.kind == "name" and after not in ("(", "="):  # no function, and no argument's name
            names.add(token.text)
    if len(names) != 1:
        return []
    return list(names)


def _power_error(base: str) -> TabMGPError:
    return TabMGPError(
        f"in a formula ^, ** and * cross terms, so {base} crossed with itself is only {base}; "
        f"write a power as I({base}**2) or poly({base}, 2)"
    )


def _ends_in_sum(pieces: list[_Piece]) -> bool:
    """Return whether the last operand is several terms, such as (a + b) or `.`."""
    if not pieces:
        return False
    if pieces[-1] != ")":
        return pieces[-1] == "."
    inside = []
    depth = 0
    for piece in reversed(pieces):
        if piece == ")":
            depth += 1
        elif piece == "(":
            depth -= 1
        if depth == 0:
            break
        inside.append(piece)
    factor_count = sum(isinstance(piece, list) for piece in inside)
    return "." in inside or (factor_count > 1 and "+" in inside)


def _pieces(right: list[Token]) -> list[_Piece]:
    """Return the right side with the tokens of each column or call gathered into one piece."""
    pieces: list[_Piece] = []
    start = 0
    while start < len(right):
        token = right[start]
        if token.text == "{":  # formulaic's way to write I()
            end = tokens.closing(right, start) + 1
            pieces.append(right[start + 1 : end - 1])
        elif token.kind in ("name", "quoted") and token.text != ".":
            end = _end_of_factor(right, start)
            pieces.append(right[start:end])
        else:
            end = start + 1
            pieces.append(token.text)
        start = end
    return pieces


def _end_of_factor(right: list[Token], start: int) -> int:
    """Return the position after the name at `start` and its calls, subscripts and attributes."""
    end = start + 1
    while end < len(right):
        if right[end].is_attribute:
            end += 1
        elif right[end].text in ("(", "["):
            end = tokens.closing(right, end) + 1
        else:
            break
    return end
