import numpy as np
import pytest

from expertgen.data.manifest import Episode, Manifest
from expertgen.data.store import Store


def fill(folder, target, sizes, random, slots):
    """Episodes end in random order. Each has `sizes[index]` samples, or as many as are wanted of it."""
    store, running = Store(folder, {}, target), []
    while not store.complete:
        while len(running) < slots and (task := store.hand_out(100)):
            running.append(task)
        index, wanted = running.pop(random.integers(len(running)))
        count = min(wanted, int(sizes[index]))
        store.add(
            Episode(index, "", "optimal", count, digest=str(index), partial=count < int(sizes[index])), b"x" * count
        )
    store.flush()


@pytest.mark.parametrize("seed", range(5))
def test_any_order_of_ending_and_any_extension_give_the_first_episodes(seed, tmp_path):
    random = np.random.default_rng(seed)
    sizes = random.integers(0, 2, 400)  # With one sample each, no shard has to be cut.
    for target in (7, 30, 60):
        fill(tmp_path, target, sizes, random, slots=9)
        stored = [episode.episode for episode in Manifest.read(tmp_path).listed() if episode.samples]
        assert stored == np.flatnonzero(sizes)[:target].tolist()
        assert len(list(tmp_path.rglob("*.h5"))) == target


def test_the_manifests_written_grow_linearly_with_the_episodes(tmp_path, monkeypatch):
    written = []
    monkeypatch.setattr(Manifest, "write", lambda self, folder: written.append(len(self.episodes)))
    monkeypatch.setattr(Episode, "store", lambda *_: None)
    fill(tmp_path, 20_000, np.ones(30_000), np.random.default_rng(0), slots=1)
    assert (written[-1], sum(written) < 250 * 20_000) == (20_000, True)
