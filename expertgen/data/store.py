"""A dataset's folder while it is being generated.

The dataset is the first `samples` samples of episodes 0, 1, 2 and so on, in whatever order those finish. Files
are written before the manifest names them and deleted after it has dropped them, so a kill at any moment
leaves a folder that opens. Writing the manifest takes time in proportion to its episodes, so a long one is written
less often, and a kill loses the episodes since.
"""

import json
import logging
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from expertgen.base.errors import require
from expertgen.base.files import partial_target, write_failure
from expertgen.base.reads import changed_files
from expertgen.data.format import software_versions
from expertgen.data.manifest import DATASET_FILES, MANIFEST, Episode, Manifest, differences
from expertgen.data.shard import Shard
from expertgen.data.writer import pack

logger = logging.getLogger("expertgen")

_UNSAVED_SHARE, _WRITING_SHARE = 0.005, 0.02
"""The manifest is written when this share of its episodes is new, or as often as this share of the time allows."""


class Store:
    """Create one only while holding the folder's lock."""

    def __init__(self, folder: Path, settings: dict[str, Any], samples: int) -> None:
        self._folder, settings = folder, json.loads(json.dumps(settings))
        exists = (folder / MANIFEST).exists()
        manifest = Manifest.read(folder) if exists else None
        if manifest is None or (
            (manifest.settings != settings or manifest.reads) and not any(e.samples for e in manifest.episodes.values())
        ):
            manifest = Manifest(settings, software_versions())  # A run that gave no sample has no claim on the folder.
        self.manifest = manifest
        require("derived" not in manifest.settings, f"{folder}: merged or relabelled data cannot be extended")
        changed = differences(manifest.settings, settings)
        require(not changed, f"{folder} holds a dataset with other settings: {'; '.join(changed[:4])}")
        edited = ", ".join(changed_files(manifest.reads))
        require(not edited, f"{folder} holds a dataset whose code read a file that has changed since: {edited}")
        if changed := differences(manifest.versions, software_versions()):
            logger.warning(f"the software has changed, so samples may differ from one run's: {'; '.join(changed)}")
        if manifest.samples > samples:
            logger.warning(f"{folder} already has {manifest.samples} samples, and keeps them all")
        self.target = manifest.requested = max(samples, manifest.samples)
        self._recover()
        self.next, self.total = 0, 0  # the first episode that is not settled, and the samples before it
        self._obsolete: list[str] = []
        self._cursor, self._ahead = 0, 0  # the first episode not yet handed out, and the samples from `next` up to it
        self.kept = sum(episode.samples for episode in manifest.episodes.values())  # also those that wait
        self._unsaved, self._due = 0, 0.0
        self._advance()
        self.flush()

    def _recover(self) -> None:
        """Drop what must run again, and files that an interrupted write left behind."""
        episodes = self.manifest.episodes
        for index, episode in list(episodes.items()):
            if episode.pending and not episode.intact(self._folder):
                episode.pending = False  # The last run may have ended between moving it and saying so.
            if episode.status == "failed":
                del episodes[index]
            elif not episode.intact(self._folder):
                logger.warning(f"{self._folder / episode.file} is damaged or missing, and is generated again")
                del episodes[index]
        named = {self._folder / episode.file for episode in episodes.values()} | {self._folder / MANIFEST}
        for path in (*self._folder.glob("*"), *self._folder.glob("pending/*")):
            if DATASET_FILES.fullmatch(partial_target(path.name) or path.name) and path not in named:
                path.unlink()

    @property
    def complete(self) -> bool:
        return self.total == self.target

    def _suffices(self, index: int, wanted: int) -> bool:
        episode = self.manifest.episodes.get(index)
        return episode is not None and (not episode.partial or episode.samples >= wanted)

    def _samples(self, index: int) -> int:
        episode = self.manifest.episodes.get(index)
        return episode.samples if episode else 0

    def hand_out(self, window: int) -> tuple[int, int] | None:
        """The next episode to run, within `window` of the first unsettled one, and the most samples wanted of it."""
        while self._cursor - self.next < window and (wanted := self.target - self.total - self._ahead) > 0:
            index, self._cursor = self._cursor, self._cursor + 1
            self._ahead += self._samples(index)
            if not self._suffices(index, wanted):
                return index, wanted
        return None

    def _put(self, episode: Episode, content: bytes) -> None:
        episode.store(self._folder, content)
        if (old := self.manifest.episodes.get(episode.episode)) is not None:
            self._obsolete.append(old.file)
        growth = episode.samples - self._samples(episode.episode)
        self.kept += growth
        self._ahead += growth if episode.episode < self._cursor else 0
        self.manifest.episodes[episode.episode] = episode

    def add(self, episode: Episode, content: bytes) -> None:
        """Keep a finished episode."""
        episode.pending = episode.episode > self.next
        self.manifest.reads, episode.reads = episode.reads | self.manifest.reads, {}
        self._put(episode, content)
        self._advance()
        self._unsaved += 1
        if self._unsaved > _UNSAVED_SHARE * len(self.manifest.episodes):
            self.flush()

    def _settle(self, episode: Episode) -> None:
        wanted, source = self.target - self.total, self._folder / episode.file
        if episode.samples > wanted:
            shard = Shard(source, episode.episode)
            packed = pack((replace(sample, subtree_sizes=None) for sample in islice(shard, wanted)), shard.provenance)
            changes: dict[str, Any] = {"status": "sample_limit", "partial": True, "pending": False}
            episode = replace(episode, samples=wanted, digest=packed.digest, trees=packed.trees, **changes)
            self._put(episode, packed.content)
        elif episode.pending:
            episode.pending = False
            if episode.samples:
                source.replace(self._folder / episode.file)
        self._ahead -= episode.samples if self.next < self._cursor else 0
        self.next, self.total = self.next + 1, self.total + episode.samples
        self._cursor = max(self._cursor, self.next)

    def _advance(self) -> None:
        episodes = self.manifest.episodes
        try:
            while not self.complete and self._suffices(self.next, self.target - self.total):
                self._settle(episodes[self.next])
        except OSError as error:
            raise write_failure(self._folder, error) from None
        if self.complete:
            self._obsolete += [episodes.pop(index).file for index in list(episodes) if index >= self.next]

    def flush_if_due(self) -> None:
        if self._unsaved and time.monotonic() > self._due:
            self.flush()

    def flush(self) -> None:
        """Write the manifest, and then delete the shards that it has dropped."""
        began = time.monotonic()
        try:
            self.manifest.write(self._folder)
            named = {episode.file for episode in self.manifest.episodes.values()} if self._obsolete else set()
            for name in set(self._obsolete) - named:
                (self._folder / name).unlink(missing_ok=True)
            if self.complete and (pending := self._folder / "pending").is_dir() and not any(pending.iterdir()):
                pending.rmdir()
        except OSError as error:
            raise write_failure(self._folder, error) from None
        self._obsolete.clear()
        self._unsaved, self._due = 0, began + (time.monotonic() - began) / _WRITING_SHARE
