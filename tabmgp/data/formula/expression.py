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

Memory = dict[int, Any]  # what each call learned from the observed rows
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

        words = [self._word(tokens, i) for i in range(len(tokens))]
        words = earlier.with_ranges(words) if as_earlier else precedence.bracketed(words)
        words = [_R_SIGNS.get(word, word) for word in words]
        self.code = _normal([_LOGIC.get(word, word) for word in words])
        if self.is_column and tokens[0].text.startswith("`"):
            self.shown = tokens[0].name
        else:
            self.shown = self._as_typed(words)
        crossed = _arguments_of("interaction", self.code)
        # The columns whose numbers are codes: the declared ones, and those in interaction().
        self.coded = [c for c in self.columns if c in self.declared or _identifier(c) in crossed]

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
        """If it calls a function that looks at other rows, that cause with its cure."""
        return _ROWS if _cure(self.called) == _ROWS else None

    @property
    def cure(self) -> str | None:
        """What to write instead, should it fail, if its functions tell."""
        return _cure(self.called)

    def check_stored(self) -> None:
        """Raises unless it only computes on columns."""
        allowed = {*map(_flat, functions.namespace()), *map(_identifier, self.columns)}
        stored.check(self.code, self.shown, allowed)

    @property
    def title(self) -> str:
        """For a table: without the C() or I() around it."""
        if self.declared and self.code.startswith(tuple(f"{_flat(name)}(" for name in _DECLARING)):
            return self.declared[0] if len(self.columns) == 1 else self.shown
        is_wrapped = self.code.startswith("I(") and self.shown.count("(") == 1
        return self.shown[2:-1].replace(" ** ", "^") if is_wrapped else self.shown

    def _word(self, tokens: list[Token], i: int) -> str:
        """A token as Python."""
        token = tokens[i]
        before, after = (tokens[j].text if 0 <= j < len(tokens) else "" for j in (i - 1, i + 1))
        if token.kind not in ("name", "quoted") or token.is_attribute:
            return token.text
        name, attributes = token.name, ""
        if token.kind == "name" and not self.is_column:
            if after == "=":
                return _argument(name)
            is_known = name in self._known and after != "("
            if not is_known and (name in _KEYWORDS or re.fullmatch(r"\d+L", name)):
                return name.removesuffix("L")
            # In log(T) and C(Treatment) a column is meant; in raw=T and C(g, Sum) it is not.
            if after != "(" and name[0].isupper() and name in functions.VALUES:
                is_operand = before not in (",", "=") and bool(names.matches(name, self._known))
                is_known = before != "=" and (is_known or is_operand)
            if not is_known and (word := self._function(name, after == "(")):
                return word
            name, attributes = self._split(name, after == "(")
        found = names.matches(name, self._known)
        column = found[0] if len(found) == 1 else name
        if column not in self.columns:
            self.columns.append(column)
        if i > 1 and tokens[i - 2].text in _DECLARING and before == "(" and after in (",", ")"):
            self.declared.append(column)
        typed = f"Q({name!r})" if token.text.startswith("Q(") else token.text
        self._typed[_identifier(column)] = name if attributes else typed
        return _identifier(column) + attributes

    def _function(self, name: str, called: bool) -> str | None:
        """A function, a constant or a module's attribute, if the name is one."""
        known = functions.namespace()
        if name.split(".")[0] in functions.MODULES and "." in name:
            return name
        if name in known and (called or name in functions.VALUES):
            self._typed[_flat(name)] = name
            return _flat(name)
        if called and ("." not in name or name.startswith(("as.", "is."))):
            cure = _cure([name])
            if not cure and any(k.casefold().startswith(name.casefold()) for k in self._known):
                raise SyntaxError(f"{name} is no function")
            near = difflib.get_close_matches(name, set(known) - functions.MODULES, 1, 0.8)
            guess = f"did you mean {near[0]!r}? If not, " if near else ""
            raise TabMGPError(
                f"a formula has no function {name!r}; {cure or guess + 'compute it as a column'}"
            )
        return None

    def _split(self, name: str, called: bool) -> tuple[str, str]:
        """The column and the attributes of a dotted name such as Sepal.Length.mean."""
        parts = name.split(".")
        longest = len(parts) - 1 if called else len(parts)
        stems = [".".join(parts[:k]) for k in range(longest, 0, -1)]
        for stem in stems:
            rest = name[len(stem) :]
            is_attribute = not rest or hasattr(pd.Series, rest.split(".")[1])
            if is_attribute and names.matches(stem, self._known):
                return stem, rest
        return stems[0], name[len(stems[0]) :]

    def evaluate(self, frame: pd.DataFrame, memory: Memory) -> Any:
        """Its value for each row. An empty `memory` is filled, and a filled one is followed."""
        columns = {_identifier(name): frame[name] for name in self.columns}
        if self.is_column:
            return columns[self.code]
        learning = not memory
        memory.setdefault(-1, {})

        def call(place: int, function: Any, /, *arguments: Any, **options: Any) -> Any:
            options.pop("na_rm", None)  # no column that is in a term has a gap
            if is_learner(function):
                return function(*arguments, **options, _state=memory.setdefault(place, {}))
            if place in memory:
                return memory[place]
            value = operators.apply(function, arguments, options)
            if learning and _is_summary(value, len(frame)):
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
            return factors.categories(value, _state=memory[-1])
        return value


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
    fitting = (c for form, c in _CURES.items() if any(re.fullmatch(form, f) for f in called))
    return next(fitting, None)


def _normal(words: list[str]) -> str:
    return ast.unparse(ast.parse(" ".join(words), mode="eval"))


def _identifier(column: str) -> str:
    return f"_{column.encode().hex()}_"


def _flat(function: str) -> str:
    return function.replace(".", "_")


def _is_summary(value: Any, rows: int) -> bool:
    """Whether it is a mean, a few quantiles or the like, which new rows must not change."""
    if isinstance(value, np.ndarray | pd.Series):
        return value.shape[:1] != (rows,)
    return isinstance(value, int | float | np.number)


def _is_words(value: Any) -> bool:
    return value.ndim == 1 and value.dtype.kind in "OUS" and unwrapped(value) is value
