"""One Python file as its top-level statements, each with its hash, its words and its imports."""

import ast
import functools
import hashlib
import re
import types
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

_DEFINITIONS = ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef
_HOLDS_CODE = {ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda}
_FIELDS_WITHOUT_MEANING = {"ctx", "kind", "type_comment", "type_params"}
_FIELDS = {  # of each type of node
    kind: [name for name in kind._fields if name not in _FIELDS_WITHOUT_MEANING]
    for kind in vars(ast).values()
    if isinstance(kind, type) and issubclass(kind, ast.AST)
}
_NOTED = {ast.Attribute, ast.Constant, ast.Call, ast.Import, ast.ImportFrom, *_HOLDS_CODE}
_END_OF_LIST = object()
_WORD = re.compile(r"\w+")

# With these, code can use a definition whose name it never spells out.
_READS_GLOBALS = {"globals", "locals", "eval", "exec"}
_READS_ATTRIBUTES = {"getattr", "vars", "dir", "getmembers", "attrgetter", "methodcaller"}
_IMPORTS = {"import_module", "__import__"}


class Import(NamedTuple):
    """`from ..module import names`, with a `level` of 2. A plain import has no names."""

    module: str
    level: int = 0
    names: tuple[str, ...] = ()


@dataclass
class Summary:
    """What one top-level statement consists of, apart from its comments and its layout."""

    digest: str = ""
    docstrings: list[str] = field(default_factory=list)
    words: set[str] = field(default_factory=set)  # the names that it reads, and those in strings
    imports: list[Import] = field(default_factory=list)
    holds_code: bool = False  # a function, which runs later than the import
    reads_globals: bool = False  # by a computed name, as in globals()[name]
    reads_attributes: bool = False  # by a computed name, as in getattr(module, name)
    imports_any: bool = False  # by a computed name, as in import_module(name)


class Statement:
    """A statement at the top level of a file."""

    def __init__(self, node: ast.stmt) -> None:
        self.node = node

    @functools.cached_property
    def optional_name(self) -> str | None:
        """The name of a function or class that has no effect unless some code uses it."""
        node = self.node
        if not isinstance(node, _DEFINITIONS) or node.name.startswith("__"):
            return None
        # Any other decorator may put it into a registry.
        if all(_last_name(decorator) == "dataclass" for decorator in node.decorator_list):
            return node.name
        return None

    @functools.cached_property
    def is_for_scripts(self) -> bool:
        """Whether it is an `if __name__ == "__main__":`, which an import skips."""
        node = self.node
        if not isinstance(node, ast.If) or node.orelse:
            return False
        return ast.unparse(node.test) == "__name__ == '__main__'"

    @functools.cached_property
    def summary(self) -> Summary:
        """Its hash and what it refers to."""
        return _summarise(self.node)


class Syntax:
    """The content of one file."""

    def __init__(self, source: bytes) -> None:
        with warnings.catch_warnings(action="ignore"):  # the import has given them already
            tree = ast.parse(source)
            compiled = compile(source, "", "exec", dont_inherit=True)
        self.statements = [Statement(node) for node in tree.body]
        self.functions: dict[str, list[types.CodeType]] = {}  # by their qualified names
        waiting = [compiled]
        for code in waiting:
            self.functions.setdefault(code.co_qualname, []).append(code)
            waiting += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]

    @functools.cached_property
    def imported_names(self) -> dict[str, tuple[Import, str | None]]:
        """Each name that an unconditional import binds, with the module and its attribute."""
        found: dict[str, tuple[Import, str | None]] = {}
        for statement in self.statements:
            node = statement.node
            if isinstance(node, ast.Import):
                for alias in node.names:
                    package = alias.name.partition(".")[0]
                    module = alias.name if alias.asname else package
                    found[alias.asname or package] = Import(module), None
            elif isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    origin = Import(node.module or "", node.level)
                    found[alias.asname or alias.name] = origin, alias.name
        return found

    def defines(self, name: str) -> bool:
        """Return whether the file has a function or a class of that name at its top level."""
        return name in self.functions


@functools.lru_cache(maxsize=256)  # a rule and a loss often share their files
def parse(source: bytes) -> Syntax:
    """Return the syntax of a file's content. Raises SyntaxError if it has none."""
    return Syntax(source)


def words_of(text: str) -> list[str]:
    """Return all in that text that could be the name of a function."""
    return _WORD.findall(text)


def _summarise(statement: ast.stmt) -> Summary:
    """Walk the tree breadth first, and list each node's type and each leaf's value.

    This is `ast.dump` and `ast.walk` in one pass, since most of the time of an address goes here.
    """
    summary = Summary()
    listed: list[Any] = []
    waiting: list[Any] = [statement]
    for node in waiting:
        kind = type(node)
        if kind is ast.Name:  # the commonest node by far
            listed.append([node.id])
            if type(node.ctx) is not ast.Store:
                summary.words.add(node.id)
        elif kind is list:
            waiting += node
            waiting.append(_END_OF_LIST)
        elif node is _END_OF_LIST:
            listed.append(())
        elif kind not in _FIELDS:
            listed.append(node)
        elif kind is ast.Expr and _is_text(node.value):
            summary.docstrings.append(node.value.value)
        elif kind is not ast.Pass:  # a docstring may stand in for a `pass`
            listed.append(kind.__name__)
            for name in _FIELDS[kind]:
                waiting.append(getattr(node, name))
            if kind in _NOTED:
                _note(node, summary)
    if listed:
        summary.digest = hashlib.sha256(ascii(listed).encode()).hexdigest()
    return summary


def _note(node: Any, summary: Summary) -> None:
    """Add what that one node refers to."""
    kind = type(node)
    if kind is ast.Attribute:
        summary.words.add(node.attr)
        if node.attr == "__dict__" and not _is_self(node.value):
            summary.reads_attributes = True
        if node.attr in ("__globals__", "f_globals"):
            summary.reads_globals = True
    elif kind is ast.Constant:
        if _is_text(node):
            summary.words.update(words_of(node.value))
    elif kind is ast.Call:
        _note_call(node, summary)
    elif kind is ast.Import:
        for alias in node.names:
            summary.imports.append(Import(alias.name))
            summary.words.update(alias.name.split("."))
    elif kind is ast.ImportFrom:
        names = tuple(alias.name for alias in node.names)
        summary.imports.append(Import(node.module or "", node.level, names))
        summary.words.update(names)
    else:
        summary.holds_code = True


def _note_call(call: ast.Call, summary: Summary) -> None:
    """Note a call that looks up a module or a definition by its name."""
    called = _last_name(call.func)
    arguments = call.args
    if called in _IMPORTS:
        name: Any = arguments[0] if arguments else None
        if _is_text(name) and not name.value.startswith("."):
            summary.imports.append(Import(name.value))
        else:
            summary.imports_any = True
    elif called in _READS_GLOBALS or (called == "vars" and not arguments):
        if isinstance(call.func, ast.Name):  # and not a network's eval()
            summary.reads_globals = True
    elif called in _READS_ATTRIBUTES and arguments and not _is_self(arguments[0]):
        is_spelt_out = called == "getattr" and _is_text(arguments[1:2] and arguments[1])
        if not is_spelt_out:
            summary.reads_attributes = True


def _last_name(node: ast.expr) -> str | None:
    """Return "c" for `c`, `a.b.c` and `a.b.c(...)`."""
    if isinstance(node, ast.Call):
        return _last_name(node.func)
    if isinstance(node, ast.Attribute):
        return node.attr
    if isinstance(node, ast.Name):
        return node.id
    return None


def _is_text(node: Any) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _is_self(node: ast.expr) -> bool:
    return isinstance(node, ast.Name) and node.id in ("self", "cls")
