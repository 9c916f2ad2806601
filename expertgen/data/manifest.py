"""`dataset.json`: the settings, and which shards make up the dataset. Only a listed shard counts."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from expertgen.base.errors import InputError, require
from expertgen.base.files import read_text, write_atomically
from expertgen.data.format import require_readable, version_for
from expertgen.data.migration import migrate_settings

MANIFEST = "dataset.json"
DATASET_FILES = re.compile(r"dataset\.json|shard-\d{6,}-\d+\.h5")
_SHOWN = 80  # characters of a setting, around the place where it differs


@dataclass
class Episode:
    """One episode. Without samples it has no shard."""

    episode: int
    instance: str
    status: str  # the search's, or "sample_limit", "skipped" (a bad file) or "failed"
    samples: int = 0
    decisions: int = 0
    instance_hash: str = ""
    seed: int = 0
    digest: str = ""
    sha256: str = ""
    size: int = 0  # of the shard, in bytes
    seconds: float = 0.0
    fault: str = ""
    partial: bool = False  # cut short because the dataset was full
    pending: bool = False  # finished before its turn, and not yet part of the dataset
    trees: int = 1  # that its samples are from; a restart begins another
    reads: dict[str, str] = field(default_factory=dict)  # on its way to the manifest's

    @property
    def file(self) -> str:
        return f"{'pending/' if self.pending else ''}shard-{self.episode:06d}-{self.samples}.h5"

    def store(self, folder: Path, content: bytes) -> None:
        """Write the shard, and note its checksum."""
        if content:
            write_atomically(folder / self.file, content)
            self.sha256, self.size = hashlib.sha256(content).hexdigest(), len(content)

    def intact(self, folder: Path) -> bool:
        """Whether the shard has the bytes that were written."""
        path = folder / self.file
        return not self.samples or (path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256)


@dataclass
class Manifest:
    """A dataset's table of contents."""

    settings: dict[str, Any]  # all that determines the samples
    versions: dict[str, str]
    requested: int = 0
    episodes: dict[int, Episode] = field(default_factory=dict)
    reads: dict[str, str] = field(default_factory=dict)  # the checksums of the files that the user's code has read

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / MANIFEST
        require(folder.exists(), f"{folder}: no such folder")
        require(path.is_file(), f"{folder}: not a dataset: it has no {MANIFEST}")
        text = read_text(path)
        try:
            content = json.loads(text)
            require_readable(content["format_version"], path)
            episodes = {entry["episode"]: Episode(**entry) for entry in content["episodes"]}
            if not all(type(e.episode) is type(e.samples) is int for e in episodes.values()):
                raise TypeError("an episode's numbers are not whole numbers")
            for generation in generations(content["settings"]):
                migrate_settings(generation)
            return cls(
                dict(content["settings"]),
                content["versions"],
                content["requested"],
                episodes,
                dict(content.get("reads", {})),
            )
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path}: damaged: {type(error).__name__}: {error}") from None

    def write(self, folder: Path) -> None:
        episodes = [
            {
                key: value
                for key, value in vars(self.episodes[index]).items()
                if key != "reads" and (key, value) != ("trees", 1)
            }
            for index in sorted(self.episodes)
        ]
        content = {"format_version": self.format_version, **vars(self), "episodes": episodes}
        if not self.reads:
            del content["reads"]
        write_atomically(folder / MANIFEST, json.dumps(content) + "\n")

    @property
    def format_version(self) -> int:
        return version_for(max((episode.trees for episode in self.episodes.values()), default=1))

    def listed(self) -> list[Episode]:
        """The episodes that are part of the dataset, in order."""
        return [episode for _, episode in sorted(self.episodes.items()) if not episode.pending]

    @property
    def samples(self) -> int:
        return sum(episode.samples for episode in self.listed())

    @property
    def digest(self) -> str:
        """A hash of the samples' content. It covers no timing, name of a file or layout."""
        return hashlib.sha256("".join(e.digest for e in self.listed() if e.samples).encode()).hexdigest()


def generations(settings: dict[str, Any]) -> list[dict[str, Any]]:
    """The settings of the runs that a dataset's episodes come from: several for a merged one."""
    merged = settings.get("derived", {}).get("merged")
    return [generation for part in merged for generation in generations(part["settings"])] if merged else [settings]


def differences(stored: Any, given: Any, name: str = "") -> list[str]:
    """Where two sets of settings differ, in words."""
    if isinstance(stored, dict) and isinstance(given, dict) and stored.get("rule") == given.get("rule"):
        keys = dict.fromkeys([*stored, *given])
        return [line for key in keys for line in differences(stored.get(key), given.get(key), f"{name} {key}")]
    if isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        return [line for pair in zip(stored, given, strict=True) for line in differences(*pair, name)]
    if stored == given:
        return []
    texts = [json.dumps(value) for value in (stored, given)]
    alike = next((i for i, (a, b) in enumerate(zip(*texts, strict=False)) if a != b), min(map(len, texts)))
    start = max(alike - _SHOWN // 2, 0) if max(map(len, texts)) > _SHOWN else 0
    was, now = ("…" * bool(start) + text[start : start + _SHOWN] + "…" * (len(text) > start + _SHOWN) for text in texts)
    return [f"{name.strip()} is {was} there and {now} here"]
