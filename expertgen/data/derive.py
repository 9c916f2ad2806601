"""New datasets from old ones, with no search: relabelling and merging."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from expertgen.base.errors import require
from expertgen.base.outputs import new_folder
from expertgen.data.dataset import Dataset
from expertgen.data.format import software_versions
from expertgen.data.manifest import DATASET_FILES, Episode, Manifest, differences
from expertgen.data.sample import Sample
from expertgen.data.shard import Damaged
from expertgen.data.writer import pack
from expertgen.experts.policy import Agent
from expertgen.parallel.pool import Progress


def _require_intact(dataset: Dataset, episode: Episode) -> None:
    if not episode.intact(dataset.folder):
        raise Damaged(dataset.folder / episode.file, "its checksum is wrong")


def _relabelled(samples: Sequence[Sample], expert: Agent, seed: int, own_bound: bool) -> Iterator[Sample]:
    for _, of_one_tree in groupby(samples, lambda sample: sample.restarts):
        expert.reset(seed)
        for sample in of_one_tree:
            yield replace(
                sample, label=expert.relabel(sample.state, sample.lp_gains, sample.label.bound if own_bound else None)
            )


def relabel(source: Path, out: Path, expert: Agent, progress: Progress | None = None) -> Manifest:
    """The same nodes, gains and actions, with the scores and choices of `expert`."""
    require(
        expert.can_relabel, f"{expert.name} is not a full strong branching rule, so stored gains cannot give its labels"
    )
    dataset = Dataset(source)
    settings = {
        **dataset.manifest.settings,
        "expert": expert.describe(),
        "derived": {"relabelled": dataset.manifest.digest},
    }
    manifest = Manifest(settings, software_versions(), dataset.manifest.requested)
    with new_folder(out, DATASET_FILES):
        for done, old in enumerate(dataset.manifest.listed()):
            manifest.episodes[old.episode] = episode = replace(old)
            if old.samples:
                _require_intact(dataset, old)
                shard = dataset.shard(old)
                samples = list(shard)
                exact = not any(sample.estimated.any() for sample in samples)
                require(
                    exact, f"{source}: it has estimated gains (from a reliability rule); relabelling needs exact ones"
                )
                own_bound = expert.describe().get("own_bound", False) or shard.provenance.get("protocol") == "paper"
                require(
                    not own_bound or samples[0].label.bound is not None,
                    f"{source}: its expert had no own_bound, so it stores none for {expert.name}",
                )
                origin = {
                    "expert": expert.describe(),
                    "expert_name": expert.name,
                    "relabelled_from": shard.provenance["expert"],
                }
                packed = pack(_relabelled(samples, expert, old.seed, own_bound), {**shard.provenance, **origin})
                episode.digest = packed.digest
                episode.store(out, packed.content)
            if progress is not None:
                progress(done + 1, len(dataset.manifest.episodes))
        manifest.write(out)
    return manifest


def merge(sources: Sequence[Path], out: Path) -> Manifest:
    """The episodes of `sources`, numbered anew. An episode that several of them hold is taken once."""
    require(sources, "merge needs at least one dataset")
    datasets = [Dataset(source) for source in sources]
    shared = {key: datasets[0].manifest.settings.get(key) for key in ("expert", "engine")}
    chosen: dict[str, tuple[Dataset, Episode]] = {}
    for dataset in datasets:
        settings = dataset.manifest.settings
        changed = differences(shared, {key: settings.get(key) for key in shared})
        require(not changed, f"{dataset.folder} does not match {sources[0]}: {'; '.join(changed[:4])}")
        for episode in dataset.episodes:
            _require_intact(dataset, episode)
            # The same run may be cut at different lengths; its provenance says which run it is.
            provenance = dataset.shard(episode).provenance
            run = repr(sorted(item for item in provenance.items() if item[0] not in ("instance", "versions")))
            if run not in chosen or chosen[run][1].samples < episode.samples:
                chosen[run] = dataset, episode
    parts = [{"digest": d.manifest.digest, "samples": len(d), "settings": d.manifest.settings} for d in datasets]
    manifest = Manifest({**shared, "derived": {"merged": parts}}, software_versions())
    with new_folder(out, DATASET_FILES):
        for index, (dataset, old) in enumerate(chosen.values()):
            manifest.episodes[index] = replace(old, episode=index)
            manifest.episodes[index].store(out, (dataset.folder / old.file).read_bytes())
        manifest.requested = manifest.samples
        manifest.write(out)
    return manifest
