"""A large text's words as arrays, so that reading it takes no Python object for each."""

import ctypes
from typing import NamedTuple

import numpy as np

from expertgen.base.foreign import call_real
from expertgen.base.jit import compiled
from expertgen.problems.formats.content import INFINITY
from expertgen.problems.problem import LONGEST_NAME

INNER, INDENTED, FLUSH = range(3)
"""Where a word is: after another one on its line, first after blanks, or in the first column."""

# Not a plain number, which would be part of the cache's digest and differs between processes.
_STRTOD = ctypes.cast(ctypes.CDLL(None).strtod, ctypes.c_void_p)
_SPACE, _TAB, _NEWLINE = b" \t\n"
_IN_NUMBERS = np.isin(np.arange(256), list(b"0123456789+-.eE"))


class Unusual(Exception):
    """The text is for the reader that knows every dialect, and has the messages."""


def expect(condition: object) -> None:
    """All of it, for an array."""
    if not np.all(np.asarray(condition)):
        raise Unusual


def expect_distinct(values: np.ndarray) -> None:
    expect(np.diff(np.sort(values)))


@compiled
def _split(text: np.ndarray, comment: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    most = len(text) // 2 + 1
    starts, lengths, places = np.empty(most, np.int64), np.empty(most, np.uint8), np.empty(most, np.uint8)
    at, count, place = 0, 0, FLUSH
    while at < len(text):
        first = at
        if text[at] == _NEWLINE:
            at, place = at + 1, FLUSH
        elif text[at] == _SPACE or text[at] == _TAB:
            at, place = at + 1, min(place, INDENTED)
        elif text[at] == comment and place == FLUSH:
            while text[at] != _NEWLINE:
                at += 1
        else:
            while _SPACE < text[at] < 127:
                at += 1
            if not 0 < at - first <= LONGEST_NAME:
                return starts[:0], lengths[:0], places[:0]
            starts[count], lengths[count], places[count] = first, at - first, place
            count, place = count + 1, INNER
    return starts[:count], lengths[:count], places[:count]


@compiled
def _number(text: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct words. Returns each word's number, and where each number first comes."""
    size = 1024
    while size < len(starts) * 5 // 4:
        size *= 2
    table, numbers = np.zeros(size, np.int32), np.empty(len(starts), np.int32)
    firsts, count = np.empty(len(starts), np.int64), 0
    for k in range(len(starts)):
        slot = 0
        for i in range(lengths[k]):
            slot = (slot ^ text[starts[k] + i]) * 0x100000001B3
        slot = (slot ^ slot >> 29) * 0x5851F42D4C957F2D >> 32 & size - 1
        while table[slot]:
            other = firsts[table[slot] - 1]
            same = lengths[other] == lengths[k]
            for i in range(lengths[k] if same else 0):
                same &= text[starts[other] + i] == text[starts[k] + i]
            if same:
                break
            slot = (slot + 1) & size - 1
        if not table[slot]:
            firsts[count], table[slot] = k, count + 1
            count += 1
        numbers[k] = table[slot] - 1
    return numbers, firsts[:count]


@compiled
def _parse(text: np.ndarray, starts: np.ndarray, lengths: np.ndarray, allowed: np.ndarray, strtod: int) -> np.ndarray:
    values, end = np.empty(len(starts)), np.zeros(1, np.int64)
    for k in range(len(starts)):
        address = np.int64(text.ctypes.data) + starts[k]
        value = call_real(strtod, (address, np.int64(end.ctypes.data)))
        plain = end[0] == address + lengths[k]
        for i in range(lengths[k]):
            plain &= allowed[text[starts[k] + i]]
        values[k] = np.nan if not plain else value if abs(value) < INFINITY else value * np.inf
    return values


class Words(NamedTuple):
    """The methods take the positions of words."""

    text: np.ndarray  # uint8
    starts: np.ndarray
    lengths: np.ndarray
    places: np.ndarray

    def spelt(self, at: np.ndarray) -> list[str]:
        text, spans = self.text.data, zip(self.starts[at].tolist(), self.lengths[at].tolist(), strict=True)
        return [str(text[start : start + length], "ascii") for start, length in spans]

    def numbered(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A number for each word, in the order of first mention, and the positions of those mentions."""
        numbers, firsts = _number(self.text, self.starts[at], self.lengths[at])
        return numbers, at[firsts]

    def among(self, declared: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Which of the `declared` words, all distinct, each of these is."""
        numbers, firsts = self.numbered(np.concatenate([declared, at]))
        expect(np.array_equal(firsts, declared))
        return numbers[len(declared) :]

    def values(self, at: np.ndarray) -> np.ndarray:
        """NaN for what is no decimal number."""
        return _parse(self.text, self.starts[at], self.lengths[at], _IN_NUMBERS, _STRTOD.value or 0)


def words_of(text: bytes, comment: bytes = b"\0") -> Words:
    """Of a text that ends its last line. A line that begins with `comment` is skipped."""
    characters = np.frombuffer(text, np.uint8)
    words = Words(characters, *_split(characters, comment[0]))
    expect(len(words.starts))
    return words
