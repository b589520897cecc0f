"""A formula's text, as R and statsmodels users write it, taken apart into terms.

formulaic sees each column and each call as a placeholder, so that no name can be mistaken for a
function, a keyword or an attribute.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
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
        """All that is evaluated."""
        return [*self.factors.values(), *self.offsets]

    @property
    def variables(self) -> list[str]:
        """The columns that are used."""
        return list(dict.fromkeys(name for part in self.expressions for name in part.columns))

    @property
    def declared(self) -> list[str]:
        """The columns that stand in C() or its like."""
        return list(dict.fromkeys(name for part in self.expressions for name in part.declared))

    @property
    def coded(self) -> list[str]:
        """Those, and the columns that stand in interaction()."""
        return list(dict.fromkeys(name for part in self.expressions for name in part.coded))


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
            self._left = [] if self._counts else self._left
            left = self.left(_only_name(self._left))
        except SyntaxError as error:
            raise self.fault(error) from error
        self._check_operators()
        self.has_dot, self.subtracts = "." in self._pieces, "-" in self._pieces
        self.responses = left.columns if left else []
        self.response: str | None = None  # the name of the target that it gives
        if left:
            self.response = left.columns[0] if left.is_column else left.shown
        if left and (not self.responses or "." in self.responses):
            raise TabMGPError(
                f"the formula {text!r} must have a column on the left of ~; name the response"
            )
        # To R that is a sum, and to statsmodels the counts of two outcomes.
        if len(self.responses) > 1 and {"+", "|"} & _outermost(self._left):
            raise TabMGPError(
                f"the formula {text!r} seems to have several responses; fit one at a time, or "
                "write a sum as I(a + b) ~ x, or successes and failures as cbind(a, b) ~ x"
            )

    def after(self, earlier: "Formula") -> str:
        """Its text, with the response that an earlier formula computed if it has no left side."""
        if self._left or self._counts or earlier.responses in ([], [earlier.response]):
            return self.text
        text = f"{earlier.response} ~ {self.text.strip().removeprefix('~')}"
        # The earlier one may be stored, and must not reach into terms that will be run.
        return text if tokens.sides(text)[1] == tokens.sides(self.text)[1] else self.text

    def fault(self, error: Exception, cure: str | None = None) -> TabMGPError:
        """The error to raise when the formula cannot be parsed or evaluated."""
        cause = error.msg if isinstance(error, SyntaxError) else one_line(error)
        if cure and isinstance(error, TabMGPError):
            cause = cause.partition(";")[0]  # its own cure is for another fault
        cure = cure or (
            "write it like y ~ log(x) + C(site) + a:b, with arithmetic inside I() and `backticks` "
            "round names that hold spaces, or compute the term as a column"
        )
        return TabMGPError(f"cannot use the formula {self.text!r} ({cause}); {cure}")

    def left(self, known: Sequence[str]) -> Expression | None:
        """The left side, which is arithmetic throughout, as in R."""
        if not self._left:
            return None
        return Expression(self._left, known, self.as_earlier)

    def counts(self, known: Sequence[str]) -> dict[str, Expression]:
        """The hits and the misses, if the left side is cbind(hits, misses)."""
        try:
            return {
                key: Expression(part, known, self.as_earlier) for key, part in self._counts.items()
            }
        except SyntaxError as error:
            raise self.fault(error) from error

    def right(self, known: Sequence[str], dot: Sequence[str] | None = None) -> Terms:
        """The terms, where `.` stands for the columns `dot`, or else for all that are known."""
        placeholders = _Placeholders(known, self.as_earlier)
        try:
            parts = [placeholders.of(piece) for piece in self._pieces]
            typed = set(placeholders.factors)
            if "." in parts:
                parts = placeholders.without_dots(parts, known if dot is None else dot)
            terms = self._expanded(parts)
        except TabMGPError:
            raise
        except SyntaxError as error:
            raise self.fault(error) from error
        except Exception as error:  # formulaic's message would quote the placeholders
            raise self.fault(SyntaxError("an operator or a term is out of place")) from error

        factors = placeholders.factors
        nested = []
        for a, sign, b in zip(parts, parts[1:], parts[2:], strict=False):
            if a in factors and a == b and sign in ("*", ":"):
                raise _power(factors[a].shown)
            if a in factors and b in factors and sign == "/":
                nested.append((factors[a], factors[b]))
        used = [f.expr for term in terms for f in term.factors if f.expr in factors]
        offsets = {name for name, factor in factors.items() if factor.is_offset}
        if any(len(t.factors) > 1 and offsets & {f.expr for f in t.factors} for t in terms):
            raise TabMGPError("an offset cannot be in an interaction; add it as + offset(...)")
        if offsets - set(used) and not self.as_earlier:
            raise TabMGPError(
                "R adds an offset even where it is subtracted; write + offset(-z) for its "
                "negative, or take it out of the formula"
            )
        unused = [name for name in factors if name not in used]
        return Terms(
            terms=[term for term in terms if term.factors[0].expr not in offsets],
            factors={name: factors[name] for name in used if name not in offsets},
            offsets=[factors[name] for name in used if name in offsets],
            named=[column for name in used if name in typed for column in factors[name].columns],
            removed=[factors[name] for name in unused if placeholders.uses[name] == 1],
            nested=nested,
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
        for i, piece in enumerate(pieces):
            if not isinstance(piece, str) or piece == ".":
                continue
            before, after = pieces[i - 1] if i else "", pieces[i + 1 : i + 2]
            if piece in ("^", "**"):
                if not _ends_in_sum(pieces[:i]):
                    base = "".join(t.text for t in before) if isinstance(before, list) else "x"
                    raise _power(base)
            elif tokens.NUMBER.fullmatch(piece):
                scales = ":" in (before, *after)
                intercept = piece in "01" and not any(p in ("*", "/") for p in (before, *after))
                if not (scales or intercept or before in ("^", "**")):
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
        found = []
        for part in parts:
            found += in_brackets if part == "." else [part]
        return found


def _counts(left: list[Token]) -> dict[str, list[Token]]:
    if [token.text for token in left[:2]] != ["cbind", "("]:
        return {}
    parts, i = [list[Token]()], 2
    while i < len(left) - 1:
        end = tokens.closing(left, i) + 1 if left[i].text in ("(", "[") else i + 1
        parts.append([]) if left[i].text == "," else parts[-1].extend(left[i:end])
        i = end
    if len(parts) != 2 or not all(parts) or tokens.closing(left, 1) != len(left) - 1:
        raise TabMGPError("cbind takes two counts; write cbind(hits, misses) ~ x")
    return dict(zip(("hits", "misses"), parts, strict=True))


def _outermost(side: list[Token]) -> set[str]:
    """The tokens that no bracket holds."""
    depths = itertools.accumulate((t.text in "([{") - (t.text in ")]}") for t in side)
    return {token.text for token, depth in zip(side, depths, strict=True) if not depth}


def _only_name(side: list[Token]) -> list[str]:
    """The side's one name, if it has just one: that is a column, even if it is T or yield."""
    following = [token.text for token in side[1:]] + [""]
    pairs = zip(side, following, strict=False)
    found = {t.text for t, after in pairs if t.kind == "name" and after not in ("(", "=")}
    return list(found) if len(found) == 1 else []


def _power(base: str) -> TabMGPError:
    return TabMGPError(
        f"in a formula ^, ** and * cross terms, so {base} crossed with itself is only {base}; "
        f"write a power as I({base}**2) or poly({base}, 2)"
    )


def _ends_in_sum(pieces: list[_Piece]) -> bool:
    """Whether the last operand is several terms, such as (a + b) or `.`, which a power crosses."""
    if not pieces or pieces[-1] != ")":
        return pieces[-1:] == ["."]
    depth, inside = 0, []
    for piece in reversed(pieces):
        depth += (piece == ")") - (piece == "(")
        if not depth:
            break
        inside.append(piece)
    several = sum(isinstance(piece, list) for piece in inside) > 1
    return "." in inside or (several and "+" in inside)


def _pieces(right: list[Token]) -> list[_Piece]:
    pieces: list[_Piece] = []
    i = 0
    while i < len(right):
        token, end = right[i], i + 1
        if token.text == "{":
            end = tokens.closing(right, i) + 1
            pieces.append(right[i + 1 : end - 1])
        elif token.kind in ("name", "quoted") and token.text != ".":
            while end < len(right) and (right[end].text in "([" or right[end].is_attribute):
                end = end + 1 if right[end].is_attribute else tokens.closing(right, end) + 1
            pieces.append(right[i:end])
        else:
            pieces.append(token.text)
        i = end
    return pieces
