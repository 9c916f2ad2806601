"""Builds one episode's shard in memory, so that it can cross a network and be written in one piece."""

import hashlib
import io
import json
from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter
from typing import Any, NamedTuple

import h5py
import numpy as np

from expertgen.base.errors import ExpertgenError
from expertgen.data.format import LEAF, SAMPLE, SAMPLE_FIELDS, TABLE_FIELDS, TABLES, version_for
from expertgen.data.sample import Sample
from expertgen.features.columns import CANDIDATE
from expertgen.tree.branchings import subtree_sizes
from expertgen.tree.node import LP, Node

_COMPRESSED = {"compression": "gzip", "compression_opts": 6}  # HDF5's shuffle makes sparse records larger.


class Packed(NamedTuple):
    """A finished shard."""

    content: bytes
    samples: int
    digest: str  # of the samples' content, whatever their layout in the file
    trees: int


def _line(sample: Sample, table: str, length: int) -> np.ndarray:
    line = np.empty(length, TABLES[table])
    for field in TABLE_FIELDS[table]:
        values = attrgetter(field.source or "")(sample)
        line[field.name] = values[len(values) - length :] if table == "rows" else values[:length]
    return line


class _TreeWriter:
    """Takes one tree's samples in order. Each distinct row and each distinct incumbent is kept once."""

    def __init__(self) -> None:
        self._samples: list[tuple[Any, ...]] = []
        self._tables: dict[str, list[np.ndarray]] = {name: [] for name in TABLES}
        self._rows: dict[tuple[bytes, bytes, float, float], int] = {}
        self._row_sets: dict[tuple[int, ...], int] = {}
        self._incumbents: dict[bytes, int] = {}
        self._hash = hashlib.sha256()
        self._last: Node | None = None
        self._subtree_sizes: list[np.ndarray | None] = []
        self._own_bounds: list[float] = []
        self._row_set, self._lp_digest = -1, b""

    def __len__(self) -> int:
        return len(self._samples)

    def _adopt(self, lp: LP) -> None:
        if self._last is not None:
            known = self._last.lp
            if (
                known.names != lp.names
                or known.cost.tobytes() + known.types.tobytes() != lp.cost.tobytes() + lp.types.tobytes()
            ):
                raise ExpertgenError("the variables changed within one tree; a shard cannot hold that")
        ends, sides = lp.indptr.tolist(), zip(lp.lhs.tolist(), lp.rhs.tolist(), strict=True)
        keys = [
            (lp.indices[a:b].tobytes(), lp.data[a:b].tobytes(), *limits)
            for a, b, limits in zip(ends, ends[1:], sides, strict=False)
        ]
        members = tuple(self._rows.setdefault(key, len(self._rows)) for key in keys)
        self._row_set = self._row_sets.setdefault(members, len(self._row_sets))
        arrays = (lp.indptr, lp.indices, lp.data, lp.lhs, lp.rhs, lp.cost, lp.types)
        scalars = np.array([lp.offset, lp.file_scale, lp.file_offset])
        parts = [*(array.tobytes() for array in (*arrays, scalars)), "\n".join(lp.names).encode()]
        self._lp_digest = hashlib.sha256(b"".join(parts)).digest()

    def add(self, sample: Sample) -> None:
        node = sample.state
        if self._last is None or node.lp is not self._last.lp:
            self._adopt(node.lp)
        self._last = node
        incumbent = b"" if node.incumbent is None else node.incumbent.astype("<f4").tobytes()
        worked_out = {
            "leaf_counts": node.leaves.counts(node.tree_size) if node.leaves.counted else (-1,) * 6,
            "candidates": len(node.candidates),
            "row_set": self._row_set,
            "incumbent": self._incumbents.setdefault(incumbent, len(self._incumbents)) if incumbent else -1,
        }
        record = tuple(attrgetter(source)(sample) if source else worked_out[name] for name, source, *_ in SAMPLE_FIELDS)
        self._samples.append(record)
        self._subtree_sizes.append(sample.subtree_sizes)
        self._own_bounds += [] if sample.label.bound is None else [sample.label.bound]
        lengths = len(node.lower), len(node.duals), len(node.candidates)
        lines = [_line(sample, table, length) for table, length in zip(TABLES, lengths, strict=True)]
        self._hash.update(self._lp_digest + np.array(record, SAMPLE).tobytes() + incumbent)
        for table, line in zip(self._tables.values(), lines, strict=True):
            table.append(line)
            self._hash.update(line.tobytes())

    def add_tree(self, branchings: np.ndarray) -> None:
        sizes = dict(zip(branchings["node"].tolist(), subtree_sizes(branchings), strict=True))
        # SCIP's own rule may close a node without branching.
        self._subtree_sizes = [sizes.get(record[0], np.zeros(2, np.int64)) for record in self._samples]

    def _leaves(self) -> np.ndarray:
        return np.array(
            self._last.leaves.entries(self._last.tree_size) if self._last and self._last.leaves.counted else [], LEAF
        )

    def digest(self) -> str:
        bounds = np.array(self._own_bounds, "<f8")
        return hashlib.sha256(self._hash.digest() + self._leaves().tobytes() + bounds.tobytes()).hexdigest()

    def _static(self, lp: LP) -> dict[str, np.ndarray]:
        complete = all(sizes is not None for sizes in self._subtree_sizes)
        return {
            **({"subtree_sizes": np.array(self._subtree_sizes, "<i8")} if complete else {}),
            **({"own_bounds": np.array(self._own_bounds, "<f8")} if self._own_bounds else {}),
            "samples": np.array(self._samples, SAMPLE),
            "leaves": self._leaves(),
            "incumbents": np.frombuffer(b"".join(self._incumbents), "<f4").reshape(-1, 2, len(lp.cost)),
            "names": np.array([name.encode() for name in lp.names]),
            "cost": lp.cost,
            "types": lp.types,
            "indptr": np.cumsum([0, *(len(row[1]) // 8 for row in self._rows)]),
            "indices": np.frombuffer(b"".join(row[0] for row in self._rows), "<i4"),
            "data": np.frombuffer(b"".join(row[1] for row in self._rows), "<f8"),
            "lhs": np.array([row[2] for row in self._rows], "<f8"),
            "rhs": np.array([row[3] for row in self._rows], "<f8"),
            "row_set_indptr": np.cumsum([0, *map(len, self._row_sets)]),
            "row_set_rows": np.array([row for members in self._row_sets for row in members], "<i4"),
        }

    def write(self, group: h5py.Group) -> None:
        assert self._last is not None
        lp = self._last.lp
        for name in ("offset", "file_scale", "file_offset", "seed"):
            group.attrs[name] = getattr(lp, name)
        for name, value in (("tolerant", int(lp.tolerant)), ("restarts", self._last.restarts)):
            if value:
                group.attrs[name] = value
        for name, array in self._static(lp).items():
            chunks = (min(len(array), 1 << 20), *array.shape[1:])
            group.create_dataset(name, data=array, **({"chunks": chunks, **_COMPRESSED} if array.size else {}))
        for name, lines in self._tables.items():
            table = np.zeros((len(lines), max(1, *map(len, lines))), TABLES[name])
            for padded, line in zip(table, lines, strict=True):
                padded[: len(line)] = line
            group.create_dataset(name, data=table, chunks=(1, table.shape[1]), **_COMPRESSED)


class ShardWriter:
    """Takes an episode's samples in order."""

    def __init__(self) -> None:
        self._trees: dict[int, _TreeWriter] = defaultdict(_TreeWriter)  # by the restarts before each

    def __len__(self) -> int:
        return sum(map(len, self._trees.values()))

    def add(self, sample: Sample) -> None:
        self._trees[sample.restarts].add(sample)

    def add_tree(self, branchings: np.ndarray, restarts: int) -> None:
        """Give the samples of this complete tree the sizes of their subtrees. The digest does not cover those."""
        if restarts in self._trees:
            self._trees[restarts].add_tree(branchings)

    def digest(self) -> str:
        digests = [tree.digest() for tree in self._trees.values() or [_TreeWriter()]]
        return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()

    def pack(self, provenance: dict[str, Any]) -> Packed:
        """The shard's bytes; none without samples."""
        buffer = io.BytesIO()
        if self._trees:
            with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
                # Fixed-length text lives in the object header, which has a checksum; the heap has none.
                file.attrs["format_version"] = version_for(len(self._trees))
                file.attrs["provenance"] = np.bytes_(json.dumps(provenance))
                file.attrs["candidate_features"] = np.array(CANDIDATE._fields, "S")
                for number, tree in enumerate(self._trees.values()):
                    tree.write(file.create_group(f"later/{number}") if number else file)
        return Packed(buffer.getvalue(), len(self), self.digest(), max(len(self._trees), 1))


def pack(samples: Iterable[Sample], provenance: dict[str, Any]) -> Packed:
    """The shard of these samples of one episode."""
    writer = ShardWriter()
    for sample in samples:
        writer.add(sample)
    return writer.pack(provenance)
