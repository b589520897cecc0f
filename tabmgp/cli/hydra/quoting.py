"""Showing a user the quotes that Hydra's grammar and the shell need around a value."""

import re
import shlex

from hydra.core.override_parser.types import Quote, QuotedString

_LISTS = (("choice(", ")"), ("[", "]"))  # what may enclose several values


def quoted(text: str) -> str:
    """Return any text as one value of Hydra's grammar."""
    return QuotedString(text, Quote.single).with_quotes()


def with_value_quoted(override: str) -> str:
    """Return KEY=VALUE with the value quoted, or an override without a value as it is."""
    key, equals, value = override.partition("=")
    if not equals:
        return override
    return f"{key}={quoted(value)}"


def items(text: str) -> list[str]:
    """Split text at each comma that is outside all brackets and quotes."""
    found = [""]
    depth = 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.DOTALL):
        if token == "," and depth == 0:
            found.append("")
            continue
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        found[-1] += token
    return [item.strip() for item in found]


def each_quoted(value: str) -> str:
    """Return the value with each of its items quoted, as in `choice('a=1','a=2')`."""
    for opening, closing in _LISTS:
        if value.startswith(opening) and value.endswith(closing):
            inside = value.removeprefix(opening).removesuffix(closing)
            return opening + _each_quoted(inside) + closing
    return _each_quoted(value)


def _each_quoted(text: str) -> str:
    found = []
    for item in items(text):
        has_quotes = len(item) > 1 and item[0] == item[-1] and item[0] in "'\""
        found.append(item if has_quotes else quoted(item))
    return ",".join(found)


def for_shell(key: str, value: str) -> str:
    """Return KEY=VALUE as it must be typed for the value's own quotes to outlive the shell."""
    argument = f"{key}={value}"
    if re.search(r'["$`\\!]', argument):  # these are special inside double quotes
        return shlex.quote(argument)
    return f'"{argument}"'
