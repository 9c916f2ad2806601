"""Sample files for learn2branch-ecole's training code."""

import gzip
import pickle
import re
from pathlib import Path

import numpy as np

from expertgen.base.files import write_atomically
from expertgen.base.outputs import new_folder
from expertgen.data.dataset import SPLITS, Dataset
from expertgen.data.sample import Sample, float32_scores
from expertgen.parallel.pool import Progress

_FILES = re.compile(r"(train|valid|test)/sample_\d+\.pkl")
_FOLDERS = dict(zip(SPLITS, ("train", "valid", "test"), strict=True))


def _scores(sample: Sample) -> np.ndarray:
    """A score for each variable, NaN where it is no candidate."""
    scores = np.full(len(sample.lower), np.nan)
    scores[sample.candidates] = float32_scores(sample.scores)
    return scores


def export(source: Path, out: Path, progress: Progress | None = None) -> dict[str, int]:
    """Write `train/`, `valid/` and `test/`, each with `sample_1.pkl` and so on. Returns their sizes."""
    datasets = {folder: Dataset(source, split) for split, folder in _FOLDERS.items()}
    sizes, done = {folder: len(dataset) for folder, dataset in datasets.items()}, 0
    with new_folder(out, _FILES):
        for folder, dataset in datasets.items():
            for number, sample in enumerate(dataset, 1):
                graph = sample.row_features, (sample.edge_indices, sample.edge_values), sample.variable_features
                record = {
                    "episode": sample.episode,
                    "instance": sample.instance,
                    "seed": dataset.manifest.episodes[sample.episode].seed,
                    "data": [graph, int(sample.candidates[sample.choice]), sample.candidates, _scores(sample)],
                }
                write_atomically(out / folder / f"sample_{number}.pkl", gzip.compress(pickle.dumps(record, 4), 4))
                done += 1
                if progress is not None:
                    progress(done, sum(sizes.values()))
    return sizes
