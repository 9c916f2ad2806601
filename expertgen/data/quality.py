"""Signs that a dataset teaches less than its size suggests."""

from collections import defaultdict

import numpy as np

from expertgen.data.dataset import Dataset
from expertgen.data.manifest import Episode
from expertgen.experts.policy import tied_best

_ENOUGH, _SHARDS, _FOR_TIES, _FOR_REPEATS = 20, 12, 25, 3000
_TIES, _REPEATS = 0.9, 0.1


def tie_share(dataset: Dataset) -> float:
    """Of some evenly spaced nodes that offer a choice, the share with several best candidates."""
    tied = []
    for episode in dataset.episodes[:: -(-len(dataset.episodes) // _SHARDS)]:
        shard = dataset.shard(episode)
        for index in range(0, len(shard), -(-len(shard) // _FOR_TIES)):
            tree, position = shard.locate(index)
            scores = tree.lines(position)[2]["score"][: tree.record(position)["candidates"]]
            tied += [tied_best(scores).sum() > 1] * (len(scores) > 1)
    return float(np.mean(tied)) if len(tied) >= _ENOUGH else 0.0


def repeat_share(dataset: Dataset) -> float:
    """The share of samples with the instance and the bounds of an earlier one.

    In a large dataset it is estimated from the first instances that have several episodes, and is then too low.
    """
    by_instance: dict[str, list[Episode]] = defaultdict(list)
    for episode in dataset.episodes:
        by_instance[episode.instance_hash].append(episode)
    revisited = [episode for episodes in by_instance.values() if len(episodes) > 1 for episode in episodes]
    distinct, read = set(), 0
    for episode in revisited:
        shard = dataset.shard(episode)
        for tree in shard.trees:
            order = np.argsort(tree.names)  # SCIP permutes the variables anew in each episode.
            for index in range(len(tree)):
                variables = tree.lines(index)[0][order]
                distinct.add(hash((episode.instance_hash, variables["lower"].tobytes(), variables["upper"].tobytes())))
        if (read := read + len(shard)) >= _FOR_REPEATS:
            break
    return (1 - len(distinct) / read) * sum(episode.samples for episode in revisited) / len(dataset) if read else 0.0


def doubts(dataset: Dataset) -> list[str]:
    """What to warn of."""
    if len(dataset) < _ENOUGH:
        return []
    ties, repeats = tie_share(dataset), repeat_share(dataset)
    found = []
    if ties >= _TIES:
        found.append(
            f"{ties:.0%} of the labels are ties, which the lowest index decides, so a student can learn little; "
            "see the rules' parameter ties"
        )
    if repeats >= _REPEATS:
        found.append(f"{repeats:.0%} of the samples repeat an earlier node; add instances, or ask for fewer samples")
    return found
