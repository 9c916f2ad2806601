"""The words of an LP file."""

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

NUMBER, NAME, SIGN, RELATION, OTHER, END = range(1, 7)

_LETTER = r"[^\s+\-*^<>=:\[\]]"
_TOKEN = re.compile(
    r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    # A name may have subscripts in brackets, as in x[0,-1]. A bracket that stands first opens a quadratic part.
    rf"|((?i:semi-continuous)|(?![./]){_LETTER}(?:{_LETTER}|\[[^\s\[\]^*]*\])*+)"
    r"|(-(?!>)|\+)"
    r"|((?!<->)[<>]=?|=[<>=]?)"
    r"|(<?->|::|\S)"
)


def is_name(word: str) -> bool:
    match = _TOKEN.match(word)
    return match is not None and match.lastindex == NAME and match.end() == len(word)


class Token(NamedTuple):
    kind: int
    text: str
    line: int
    first: bool  # on its line
    indented: bool  # anywhere but in the first column


def _tokens(lines: list[str]) -> Iterator[Token]:
    number = 0
    for number, line in enumerate(lines, 1):
        first = True
        for match in _TOKEN.finditer(line.partition("\\")[0]):
            yield Token(match.lastindex or OTHER, match[0], number, first, match.start() > 0)
            first = False
    while True:
        yield Token(END, "the end of the file", number, True, False)


class Tokens:
    """`now` is the next token to be taken, and `last` the one before it."""

    def __init__(self, text: str) -> None:
        self._lines = text.split("\n")
        self._source = _tokens(self._lines)
        self._ahead = deque(next(self._source) for _ in range(4))
        self.now = self.last = self._ahead.popleft()

    def line(self) -> str:
        """The line of `now`, without its comment."""
        return self._lines[self.now.line - 1].partition("\\")[0]

    def ahead(self, steps: int = 1) -> Token:
        """Up to three tokens past `now`."""
        return self._ahead[steps - 1]

    def take(self) -> Token:
        self._ahead.append(next(self._source))
        self.last, self.now = self.now, self._ahead.popleft()
        return self.last

    def skip(self, text: str) -> bool:
        """Take the next token if it is `text`."""
        return self.now.text == text and bool(self.take())
