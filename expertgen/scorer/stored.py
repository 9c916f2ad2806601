"""A scorer's weights, as a policy's file and a dataset's settings hold them."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from expertgen.base.errors import InputError, require
from expertgen.base.layers import BLOCK
from expertgen.scorer.correction import NO_CORRECTION, Correction
from expertgen.scorer.inputs import INPUT
from expertgen.scorer.perceptron import Perceptron
from expertgen.tree.node import LP

_MOST = 256  # of any count in a `Sight`, and of a layer's width


@dataclass(frozen=True)
class Sight:
    """How much a scorer looks at. The fields are those of a `Correction`."""

    listed: int
    looks: int = 0
    reads_rows: bool = True
    is_exact: bool = False


def _checksums(names: Sequence[str]) -> np.ndarray:
    return np.array([zlib.crc32(name.encode(errors="surrogateescape")) for name in names], np.uint32)


def _own_keys(lp: LP) -> np.ndarray:
    return _checksums(lp.names)


def keys_of(names: Sequence[str]) -> np.ndarray:
    """For a scorer that has a bias for the variables of these names."""
    return np.unique(_checksums(names))


def places_in(keys: np.ndarray, lp: LP) -> np.ndarray:
    """(n,): where the ascending `keys` have each variable, or else their number."""
    own = lp.derived(_own_keys)
    places = np.searchsorted(keys, own)
    return np.where(np.append(keys, 0)[places] == own, places, len(keys))


def _text(array: np.ndarray, kind: str) -> str:
    return base64.b64encode(array.astype(kind).tobytes()).decode()


def _array(text: str, kind: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text, validate=True), kind)


def _floats(text: str, *shape: int) -> np.ndarray:
    values = _array(text, "<f2").astype(np.float32).reshape(shape)
    if not np.isfinite(values).all():
        raise ValueError("a weight is not finite")
    return values


@dataclass(frozen=True, eq=False)
class Scorer:
    sight: Sight
    standard: np.ndarray  # as in a `Correction`
    net: Perceptron
    keys: np.ndarray  # ascending: the checksums of the names that have a bias
    bias: np.ndarray

    def correction(self, lp: LP) -> Correction:
        bias = np.append(self.bias, np.float32(0))[places_in(self.keys, lp)]
        return NO_CORRECTION._replace(**vars(self.sight), standard=self.standard, net=self.net, bias=bias)

    @cached_property
    def table(self) -> dict[str, Any]:
        """Plain values. The weights are little-endian float16, in Base64."""
        weights = {"standard": self.standard, **self.net._asdict(), "bias": self.bias}
        texts = {name: _text(array, "<f2") for name, array in weights.items()}
        return {**vars(self.sight), "inputs": " ".join(INPUT._fields), **texts, "keys": _text(self.keys, "<u4")}

    @classmethod
    def from_table(cls, table: Mapping[str, Any], owner: str) -> Self:
        """An input that the table does not name gets no weight."""
        try:
            names, keys = table["inputs"].split(), _array(table["keys"], "<u4")
            sight = Sight(*(field.type(table[field.name]) for field in fields(Sight)))  # type: ignore[operator]
            last, count = _floats(table["last"], -1), len(names)
            width, standard = len(last) - 1, _floats(table["standard"], 2, count)
            first, second = _floats(table["first"], 2 * count + 1, width), _floats(table["second"], width + 1, width)
            direct, bias = _floats(table["direct"], 2 * count), _floats(table["bias"], len(keys))
            counts = sight.listed - 1, sight.looks, width - 1
            if width % BLOCK or not all(0 <= count < _MOST for count in counts):
                raise ValueError("a size is out of range")
        except (KeyError, ValueError, TypeError, AttributeError, OverflowError) as error:
            raise InputError(f"{owner}: its scorer is damaged ({type(error).__name__}: {error})") from None
        unknown = [name for name in names if name not in INPUT._fields]
        require(not unknown, f"{owner}: it reads {', '.join(unknown[:3])}, which this expertgen lacks; upgrade it")
        places = np.array([getattr(INPUT, name) for name in names], np.int64)
        both = np.concatenate([places, places + len(INPUT)])
        net = Perceptron(
            np.zeros((2 * len(INPUT) + 1, width), np.float32), second, last, np.zeros(2 * len(INPUT), "f4")
        )
        net.first[np.append(both, -1)], net.direct[both], today = first, direct, np.zeros((2, len(INPUT)), np.float32)
        today[:, places] = standard
        return cls(sight, today, net, keys, bias)
