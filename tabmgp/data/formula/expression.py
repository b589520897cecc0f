"""One column or call of a formula, such as `log(x)`, and its value on a table."""

import ast
import difflib
import itertools
import keyword
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data.formula import earlier, factors, functions, operators, precedence, stored
from tabmgp.data.formula.formulaic_insides import is_learner, unwrapped
from tabmgp.data.formula.rewriting import rewritten
from tabmgp.data.formula.tokens import Token
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError

Memory = dict[int, Any]  # what each call learned from the observed rows, by its place
_WHOLE_TERM = -1  # the place in a memory of the levels of a term that gives words
_R_SIGNS = {"^": "**", "%%": "%", "%/%": "//"}
# As words these bind more loosely than a comparison, as R's signs do.
_LOGIC = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in"}
_KEYWORDS = {"and", "or", "not", "in", "True", "False", "None"}
_DECLARING = {"C", "factor", "as.factor", "ordered", "as.ordered", "as.character", "relevel"}
_DECLARING |= {"hashed"}
_ROWS = "it takes values from other rows; compute it as a column, leaving empty what is not known"
# For a term that fails, by the functions that it calls.
_CURES = {
    r"lag|lead|shift|diff|[LD]|pct_change|roll\w*|cum\w+|rank|ave|expanding": _ROWS,
    "Surv": "censored times are not served; model whether the event came by a fixed time instead",
    "is.na|coalesce": "rows that lack a term are left out; fill or mark the gaps in a new column",
    "s|te|lo|rcs|pspline": "write a smooth term as ns(x, 4)",
    "cluster": "name the column as cluster= (from the shell, setup.cluster)",
    "weights|freq": "name the column as weights= or frequency= (from the shell, setup.weights)",
    "trials": "write successes and failures as cbind(hits, n - hits) ~ x",
    "min|max": "for each row's own, write pmin(a, b) or pmax(a, b)",
    "C|factor|relevel|i|fe|strata|fct_relevel|reorder": "write a category as C(g), another "
    "baseline as relevel(g, 'b') or C(g, Treatment('b')), and another coding as C(g, Sum)",
}


class Expression:
    """A column or a call, translated into Python.

    A name that matches none of the `known` columns is kept as typed, for a later error.
    With `as_earlier` it has the meaning that earlier.py describes.
    """

    def __init__(self, tokens: list[Token], known: Sequence[str], as_earlier: bool = False) -> None:
        self.columns: list[str] = []
        self.declared: list[str] = []  # the columns that stand in C() or its like
        self.is_column = len(tokens) == 1 and tokens[0].kind in ("name", "quoted")
        self.is_offset = len(tokens) > 1 and tokens[0].text == "offset" and tokens[1].text == "("
        self.called = _called(tokens)  # the functions and methods
        self._known = known
        self._as_earlier = as_earlier
        self._typed: dict[str, str] = {}  # each identifier of the code, as the user wrote it

        words = [self._word(tokens, position) for position in range(len(tokens))]
        if as_earlier:
            words = earlier.with_ranges(words)
        else:
            words = precedence.bracketed(words)
        words = [_R_SIGNS.get(word, word) for word in words]
        self.code = _normal([_LOGIC.get(word, word) for word in words])
        if self.is_column and tokens[0].text.startswith("`"):
            self.shown = tokens[0].name
        else:
            self.shown = self._as_typed(words)
        crossed = _arguments_of("interaction", self.code)
        # The columns whose numbers are codes: the declared ones, and those in interaction().
        self.coded = [
            name for name in self.columns if name in self.declared or _identifier(name) in crossed
        ]

    def _as_typed(self, words: list[str]) -> str:
        """Return the code with the user's own names, and with & and | where Python has them too."""
        try:
            shown = _normal(words)
        except SyntaxError:  # R's ! or %in%
            shown = self.code
        return re.sub(r"\w+", lambda word: self._typed.get(word[0], word[0]), shown)

    @property
    def has_values(self) -> bool:
        """Whether it spells out a number or a text, as relevel(g, 'b') does and C(g) does not."""
        return any(isinstance(node, ast.Constant) for node in ast.walk(ast.parse(self.code)))

    @property
    def lags(self) -> str | None:
        """The cause and its cure, if the expression calls a function that looks at other rows."""
        if self.cure == _ROWS:
            return _ROWS
        return None

    @property
    def cure(self) -> str | None:
        """What to write instead, should it fail, if its functions tell."""
        return _cure(self.called)

    def check_stored(self) -> None:
        """Raise unless the expression only computes on columns."""
        allowed = {*map(_flat, functions.namespace()), *map(_identifier, self.columns)}
        stored.check(self.code, self.shown, allowed)

    @property
    def title(self) -> str:
        """The expression as a table shows it, without the C() or I() around it."""
        declaring_calls = tuple(f"{_flat(name)}(" for name in _DECLARING)
        if self.declared and self.code.startswith(declaring_calls):
            if len(self.columns) == 1:
                return self.declared[0]
            return self.shown
        if self.code.startswith("I(") and self.shown.count("(") == 1:
            return self.shown[2:-1].replace(" ** ", "^")
        return self.shown

    def _word(self, tokens: list[Token], position: int) -> str:
        """Return a token as Python, and note any column that it names."""
        token = tokens[position]
        if token.kind not in ("name", "quoted") or token.is_attribute:
            return token.text
        before = _text_at(tokens, position - 1)
        after = _text_at(tokens, position + 1)

        name = token.name
        attributes = ""
        if token.kind == "name" and not self.is_column:
            word = self._unless_column(name, before, after)
            if word is not None:
                return word
            name, attributes = self._split(name, is_called=after == "(")

        matches = names.matches(name, self._known)
        column = matches[0] if len(matches) == 1 else name
        if column not in self.columns:
            self.columns.append(column)
        is_first_argument = before == "(" and after in (",", ")")
        if is_first_argument and _text_at(tokens, position - 2) in _DECLARING:
            self.declared.append(column)

        if attributes:
            typed = name
        elif token.text.startswith("Q("):
            typed = f"Q({name!r})"
        else:
            typed = token.text
        self._typed[_identifier(column)] = typed
        return _identifier(column) + attributes

    def _unless_column(self, name: str, before: str, after: str) -> str | None:
        """Return as Python a name that stands between those two words, or None for a column."""
        if after == "=":
            return _argument(name)
        is_called = after == "("
        is_column = name in self._known and not is_called
        if not is_column and (name in _KEYWORDS or re.fullmatch(r"\d+L", name)):
            return name.removesuffix("L")  # R writes an integer as 3L
        # In log(T) and C(Treatment) a column is meant; in raw=T and C(g, Sum) it is not.
        if not is_called and name[0].isupper() and name in functions.VALUES:
            if before == "=":
                is_column = False
            elif before != "," and names.matches(name, self._known):
                is_column = True
        if is_column:
            return None
        return self._function(name, is_called)

    def _function(self, name: str, is_called: bool) -> str | None:
        """Return the name as Python if it is a function, a constant or a module's attribute."""
        namespace = functions.namespace()
        if "." in name and name.split(".")[0] in functions.MODULES:
            return name
        if name in namespace and (is_called or name in functions.VALUES):
            self._typed[_flat(name)] = name
            return _flat(name)
        may_be_method = "." in name and not name.startswith(("as.", "is."))
        if is_called and not may_be_method:
            raise self._no_such_function(name)
        return None

    def _no_such_function(self, name: str) -> Exception:
        """Return the error for a call of an unknown function, with the best cure that is known."""
        cure = _cure([name])
        if not cure:
            # It may be the start of a column's name, such as the mass of `mass (kg)`.
            if any(column.casefold().startswith(name.casefold()) for column in self._known):
                return SyntaxError(f"{name} is no function")
            cure = "compute it as a column"
            candidates = set(functions.namespace()) - functions.MODULES
            similar = difflib.get_close_matches(name, candidates, n=1, cutoff=0.8)
            if similar:
                cure = f"did you mean {similar[0]!r}? If not, {cure}"
        return TabMGPError(f"a formula has no function {name!r}; {cure}")

    def _split(self, name: str, is_called: bool) -> tuple[str, str]:
        """Return the column and the attributes of a dotted name such as Sepal.Length.mean."""
        parts = name.split(".")
        if is_called:  # then the last part is a method
            parts = parts[:-1]
        stems = [".".join(parts[:length]) for length in range(len(parts), 0, -1)]
        for stem in stems:
            attributes = name[len(stem) :]
            is_possible = not attributes or hasattr(pd.Series, attributes.split(".")[1])
            if is_possible and names.matches(stem, self._known):
                return stem, attributes
        longest = stems[0]
        return longest, name[len(longest) :]

    def evaluate(self, frame: pd.DataFrame, memory: Memory) -> Any:
        """Return each row's value. An empty `memory` is filled, and a filled one is followed."""
        columns = {_identifier(name): frame[name] for name in self.columns}
        if self.is_column:
            return columns[self.code]
        is_learning = not memory
        memory.setdefault(_WHOLE_TERM, {})

        def call(place: int, function: Any, /, *arguments: Any, **options: Any) -> Any:
            options.pop("na_rm", None)  # no column that is in a term has a gap
            if is_learner(function):
                return function(*arguments, **options, _state=memory.setdefault(place, {}))
            if place in memory:
                return memory[place]
            value = operators.apply(function, arguments, options)
            if is_learning and _is_summary(value, len(frame)):
                memory[place] = value
            return value

        namespace = earlier.namespace() if self._as_earlier else functions.namespace()
        scope = {_flat(name): value for name, value in namespace.items()}
        scope |= columns | {"_call": call, "_operators": operators}
        tree = rewritten(self.code, self._as_earlier)
        value = eval(compile(tree, "formula", "eval"), scope)
        if np.isscalar(value):
            raise TabMGPError(f"the term {self.shown!r} is one value for all rows; remove it")
        if isinstance(value, np.ndarray | pd.Series | pd.Categorical) and _is_words(value):
            return factors.categories(value, _state=memory[_WHOLE_TERM])
        return value


def _text_at(tokens: list[Token], position: int) -> str:
    """Return the text of the token at that position, or "" beyond either end."""
    if 0 <= position < len(tokens):
        return tokens[position].text
    return ""


def _called(tokens: list[Token]) -> list[str]:
    """Return the names of the functions and methods that are called."""
    found = []
    for token, after in itertools.pairwise(tokens):
        if token.kind != "name" or after.text != "(":
            continue
        if token.text.startswith(("as.", "is.")):
            found.append(token.text)
        else:
            found.append(token.text.rpartition(".")[2])
    return found


def _arguments_of(function: str, code: str) -> set[str]:
    """Return the code of each positional argument that `function` is called with."""
    found = set()
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == function:
            found |= {ast.unparse(argument) for argument in node.args}
    return found


def _argument(name: str) -> str:
    """Return an argument's name as Python allows it: na.rm is na_rm, and from is from_."""
    if keyword.iskeyword(name):
        return name + "_"
    return _flat(name)


def _cure(called: list[str]) -> str | None:
    """Return the first of `_CURES` that is for one of these functions."""
    for pattern, cure in _CURES.items():
        if any(re.fullmatch(pattern, function) for function in called):
            return cure
    return None


def _normal(words: list[str]) -> str:
    """Return the words as code in Python's own layout, so that equal terms have equal code."""
    return ast.unparse(ast.parse(" ".join(words), mode="eval"))


def _identifier(column: str) -> str:
    """Return a Python name for a column, whatever characters its own name has."""
    return f"_{column.encode().hex()}_"


def _flat(function: str) -> str:
    """Return a Python name for one of R's, such as as.numeric."""
    return function.replace(".", "_")


def _is_summary(value: Any, rows: int) -> bool:
    """Return whether it is a mean, a few quantiles or the like, which new rows must not change."""
    if isinstance(value, np.ndarray | pd.Series):
        return value.shape[:1] != (rows,)
    return isinstance(value, int | float | np.number)


def _is_words(value: Any) -> bool:
    return value.ndim == 1 and value.dtype.kind in "OUS" and unwrapped(value) is value
