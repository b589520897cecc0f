"""A formula's words and signs. Malformed text raises SyntaxError."""

import ast
import re
from dataclasses import dataclass

_LETTER = r"(?:[\w.]|[^\x00-\x7f\s])"
_TEXT = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_TOKEN = re.compile(
    rf"(?P<quoted>`[^`]+`|Q\(\s*{_TEXT}\s*\))|(?P<text>{_TEXT})|(?P<package>\w+::)"
    rf"|(?P<number>{NUMBER.pattern}(?!{_LETTER}))|(?P<name>{_LETTER}+)"
    r"|(?P<sign>\*\*|[<>=!]=|&&|\|\||//|%in%|%/%|%%|\S)"
)
_BRACKETS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Token:
    """A name, a quoted name, a text, a number or a sign."""

    kind: str  # the name of the group of `_TOKEN` that it matches
    text: str
    is_attribute: bool = False  # as the .abs of (x - 1).abs()

    @property
    def name(self) -> str:
        """The token's text, without `backticks` or Q("")."""
        if self.kind != "quoted":
            return self.text
        if self.text.startswith("`"):
            return self.text[1:-1]
        return ast.literal_eval(self.text.removeprefix("Q"))


def sides(text: str) -> tuple[list[Token], list[Token]]:
    """Return the tokens to the left of ~, if there is one, and those to its right."""
    tokens = _split(text)
    tildes = []  # those outside all brackets
    position = 0
    while position < len(tokens):
        if tokens[position].text == "~":
            tildes.append(position)
        elif tokens[position].text in _BRACKETS:
            position = closing(tokens, position)
        position += 1
    if any(token.text == "$" for token in tokens):
        raise SyntaxError("it has a $, but a column goes by its name alone, without its table's")
    if len(tildes) > 1:
        raise SyntaxError("it has more than one ~")
    if not tildes:
        return [], tokens
    return tokens[: tildes[0]], tokens[tildes[0] + 1 :]


def closing(tokens: list[Token], start: int) -> int:
    """Return the position at which the bracket that opens at `start` closes."""
    opening = tokens[start].text
    depth = 0
    for position in range(start, len(tokens)):
        if tokens[position].text == opening:
            depth += 1
        elif tokens[position].text == _BRACKETS[opening]:
            depth -= 1
        if depth == 0:
            return position
    raise SyntaxError(f"a {opening} is not closed")


def _split(text: str) -> list[Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        if kind == "package":  # R's splines::bs is bs
            continue
        follows_value = text[: match.start()].endswith((")", "]", "`"))
        is_attribute = kind == "name" and match[0].startswith(".") and follows_value
        tokens.append(Token(kind, match[0], is_attribute))
    return tokens
