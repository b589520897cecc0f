"""Showing a user the quotes that Hydra's grammar and the shell need around a value."""

import re
import shlex

from tabmgp.cli.hydra.insides import quoted

_LISTS = (("choice(", ")"), ("[", "]"))  # what may enclose several values


def with_value_quoted(override: str) -> str:
    """Return KEY=VALUE with the value quoted, or an override without a value as it is."""
    key, equals, value = override.partition("=")
    if not equals:
        return override
    return f"{key}={quoted(value)}"


def items(text: str) -> list[str]:
    """Split text at each comma that is outside all brackets and quotes."""
    pieces = [""]
    depth = 0
    # A token is quoted text, or else one character.
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.DOTALL):
        if token == "," and depth == 0:
            pieces.append("")
            continue
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        pieces[-1] += token
    return [item.strip() for item in pieces]


def each_quoted(value: str) -> str:
    """Return the value with each of its items quoted, as in `choice('a=1','a=2')`."""
    for opening, closing in _LISTS:
        if value.startswith(opening) and value.endswith(closing):
            inside = value.removeprefix(opening).removesuffix(closing)
            return opening + _each_quoted(inside) + closing
    return _each_quoted(value)


def _each_quoted(text: str) -> str:
    quoted_items = []
    for item in items(text):
        if not has_quotes(item):
            item = quoted(item)
        quoted_items.append(item)
    return ",".join(quoted_items)


def has_quotes(text: str) -> bool:
    """Return whether the text begins and ends with the same quotation mark."""
    return len(text) > 1 and text[0] == text[-1] and text[0] in "'\""


def for_shell(key: str, value: str) -> str:
    """Return KEY=VALUE as it must be typed for the value's own quotes to outlive the shell."""
    argument = f"{key}={value}"
    if re.search(r'["$`\\!]', argument):  # these are special inside double quotes
        return shlex.quote(argument)
    return f'"{argument}"'
