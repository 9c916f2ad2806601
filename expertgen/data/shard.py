"""Reads one shard.

HDF5 is asked once, for the small tables and for where each sample's chunks lie. A sample is then three plain
reads. No handle stays open, so a reader survives a fork and any number of shards.
"""

import json
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from expertgen.base.errors import InputError
from expertgen.base.jit import compiled
from expertgen.data.format import SAMPLE_FIELDS, TABLE_FIELDS, TABLES, require_readable
from expertgen.data.migration import migrate_settings
from expertgen.data.sample import Sample
from expertgen.experts.policy import Label
from expertgen.tree.leaves import Leaves, Uncounted
from expertgen.tree.node import INTEGRALITY, LP, Node

_DAMAGE = (OSError, KeyError, ValueError, IndexError, RuntimeError, TypeError, zlib.error)


class Damaged(InputError):
    """A shard is missing or does not hold what the dataset says."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(path, str(cause))

    def __str__(self) -> str:
        return f"{self.args[0]}: damaged shard ({self.args[1]}); run the generate command again to replace it"


@compiled
def _select(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    ends = np.zeros(len(rows) + 1, np.int64)
    for i, row in enumerate(rows):
        ends[i + 1] = ends[i] + indptr[row + 1] - indptr[row]
    columns, values = np.empty(ends[-1], np.int32), np.empty(ends[-1])
    for i, row in enumerate(rows):
        to_columns, from_columns = columns[ends[i] : ends[i + 1]], indices[indptr[row] :]
        to_values, from_values = values[ends[i] :], data[indptr[row] :]
        for p in range(len(to_columns)):
            to_columns[p], to_values[p] = from_columns[p], from_values[p]
    return ends, columns, values


def _within(values: np.ndarray, end: int) -> bool:
    return not len(values) or bool(values.min() >= 0 and values.max() < end)


def _by_source(record: np.void, lines: Sequence[np.ndarray]) -> dict[str, dict[str, Any]]:
    """Copies of a sample's stored fields: those of its `state`, of its `label`, and under "" the others."""
    found: dict[str, dict[str, Any]] = {"state": {}, "label": {}, "": {}}
    for field, value in zip(SAMPLE_FIELDS, record.item(), strict=True):
        owner, _, name = (field.source or "").rpartition(".")
        found[owner][name] = tuple(np.asarray(value).tolist()) if field.shape else value
    for fields, line in zip(TABLE_FIELDS.values(), lines, strict=True):
        for field in fields:
            owner, _, name = (field.source or "").rpartition(".")
            values = np.array(line[field.name], field.read_as)
            found[owner][name] = np.concatenate([found[owner][name], values]) if name in found[owner] else values
    return found


class StoredTree:
    """The samples of one tree, which share their variables. Damage raises one of `_DAMAGE`."""

    def __init__(self, group: h5py.Group, path: Path, provenance: dict[str, Any], episode: int) -> None:
        self.path, self.provenance, self._episode = path, provenance, episode
        self._last: tuple[int, LP] | None = None
        self._scalars = [group.attrs[name].item() for name in ("offset", "file_scale", "file_offset", "seed")]
        self._scalars.append(float((provenance.get("scip_params") or {}).get("numerics/feastol", INTEGRALITY)))
        self._scalars.append("tolerant" in group.attrs or provenance.get("engine") != "textbook")
        self._restarts = int(group.attrs.get("restarts", 0))
        self._arrays = arrays = {name: group[name][()] for name in group if name not in (*TABLES, "later")}
        self._chunks: dict[str, list[tuple[int, int]]] = {}
        for name in TABLES:
            found: list[Any] = []
            group[name].id.chunk_iter(found.append)
            self._chunks[name] = [(chunk.byte_offset, chunk.size) for chunk in sorted(found)]
        self.names = tuple(name.decode() for name in arrays.pop("names").tolist())
        self._leaves = Leaves(arrays.pop("leaves").tolist())
        if not self.provenance.get("leaves", True):
            self._leaves = Uncounted(f"{self.path.parent} was generated with --no-leaves")
        self.nbytes = sum(array.nbytes for array in arrays.values()) + 70 * len(self.names)
        # Compiled code trusts these indices.
        indptr, rows = arrays["indptr"], len(arrays["lhs"])
        sound = len(indptr) == rows + 1 and indptr[0] == 0 and np.all(np.diff(indptr) >= 0)
        sound = sound and indptr[-1] == len(arrays["indices"]) == len(arrays["data"])
        if not (sound and _within(arrays["indices"], len(arrays["cost"])) and _within(arrays["row_set_rows"], rows)):
            raise ValueError("its matrix is inconsistent")

    def __len__(self) -> int:
        return len(self._arrays["samples"])

    def forget_lp(self) -> None:
        """Release the last sample's LP, which the next sample would otherwise share if it could."""
        self._last = None

    def _lp(self, row_set: int) -> LP:
        last = self._last
        if last is None or last[0] != row_set:
            arrays = self._arrays
            rows = arrays["row_set_rows"][slice(*arrays["row_set_indptr"][row_set : row_set + 2])]
            matrix = _select(arrays["indptr"], arrays["indices"], arrays["data"], rows)
            columns = arrays["cost"].copy(), arrays["types"].copy(), self.names
            last = self._last = (
                row_set,
                LP(*matrix, arrays["lhs"][rows], arrays["rhs"][rows], *columns, *self._scalars),
            )
        return last[1]

    def lines(self, index: int) -> list[np.ndarray]:
        """The sample's line of each of the `TABLES`, with its padding."""
        lines = []
        with self.path.open("rb", buffering=0) as stream:
            for name, dtype in TABLES.items():
                offset, size = self._chunks[name][index]
                stream.seek(offset)
                lines.append(np.frombuffer(zlib.decompress(stream.read(size)), dtype))
        return lines

    def record(self, index: int) -> np.void:
        """The sample's line of `samples`."""
        return self._arrays["samples"][index]

    def sample(self, index: int) -> Sample:
        record = self.record(index)
        lp = self._lp(int(record["row_set"]))
        variables, rows, candidates = self.lines(index)
        rows, candidates = rows[: len(lp.lhs)], candidates[: record["candidates"]]
        if (
            len(variables) != len(lp.cost)
            or len(rows) != len(lp.lhs)
            or not _within(candidates["variable"], len(lp.cost))
        ):
            raise ValueError("its tables do not fit its matrix")
        found = _by_source(record, (variables, rows, candidates))
        incumbent = None if record["incumbent"] < 0 else self._arrays["incumbents"][record["incumbent"]].copy()
        node = Node(lp=lp, leaves=self._leaves, incumbent=incumbent, restarts=self._restarts, **found["state"])
        stored = {name: value for name, value in found[""].items() if name in Sample.__dataclass_fields__}
        sizes = self._arrays["subtree_sizes"][index].copy() if "subtree_sizes" in self._arrays else None
        bound = float(self._arrays["own_bounds"][index]) if "own_bounds" in self._arrays else None
        label = Label(**found["label"], bound=bound)
        return Sample(self.provenance["instance"], self._episode, node, label, subtree_sizes=sizes, **stored)


class Shard:
    """The samples of one episode."""

    def __init__(self, path: Path, episode: int) -> None:
        self.path = path
        try:
            # Given a path, HDF5 would lock the file, or refuse it where this process has it open with other flags.
            with path.open("rb") as stream, h5py.File(stream, "r") as file:
                require_readable(int(file.attrs["format_version"]), path)
                self.provenance: dict[str, Any] = json.loads(file.attrs["provenance"])
                migrate_settings(self.provenance)
                groups = [file, *(file[f"later/{number + 1}"] for number in range(len(file.get("later", ()))))]
                self.trees = [StoredTree(group, path, self.provenance, episode) for group in groups]
        except InputError:
            raise
        except _DAMAGE as error:
            raise Damaged(path, "the file is missing" if not path.exists() else error) from None
        self.nbytes = sum(tree.nbytes for tree in self.trees)

    def __len__(self) -> int:
        return sum(map(len, self.trees))

    def __iter__(self) -> Iterator[Sample]:
        return map(self.sample, range(len(self)))

    def locate(self, index: int) -> tuple[StoredTree, int]:
        """The tree that has this sample, and its position there."""
        for tree in self.trees[:-1]:
            if index < len(tree):
                return tree, index
            index -= len(tree)
        return self.trees[-1], index

    def forget_lp(self) -> None:
        for tree in self.trees:
            tree.forget_lp()

    def sample(self, index: int) -> Sample:
        try:
            tree, position = self.locate(index)
            return tree.sample(position)
        except _DAMAGE as error:
            raise Damaged(self.path, error) from None
