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

    kind: str
    text: str
    is_attribute: bool = False  # as the .abs of (x - 1).abs()

    @property
    def name(self) -> str:
        """Without `backticks` or Q("")."""
        if self.kind != "quoted":
            return self.text
        return self.text[1:-1] if self.text[0] == "`" else ast.literal_eval(self.text[1:])


def sides(text: str) -> tuple[list[Token], list[Token]]:
    """The tokens to the left of ~, if there is one, and those to its right."""
    found: list[Token] = []
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), match[0]
        if kind != "package":  # R's splines::bs is bs
            follows = text[: match.start()].endswith((")", "]", "`"))
            found.append(Token(kind, word, kind == "name" and word[0] == "." and follows))
    tildes, i = [], 0
    while i < len(found):
        if found[i].text == "~":
            tildes.append(i)
        i = closing(found, i) + 1 if found[i].text in _BRACKETS else i + 1
    if any(token.text == "$" for token in found):
        raise SyntaxError("it has a $, but a column goes by its name alone, without its table's")
    if len(tildes) > 1:
        raise SyntaxError("it has more than one ~")
    return (found[: tildes[0]], found[tildes[0] + 1 :]) if tildes else ([], found)


def closing(tokens: list[Token], start: int) -> int:
    """Where the bracket that opens at `start` closes."""
    opening, depth = tokens[start].text, 0
    for i in range(start, len(tokens)):
        depth += (tokens[i].text == opening) - (tokens[i].text == _BRACKETS[opening])
        if not depth:
            return i
    raise SyntaxError(f"a {opening} is not closed")
