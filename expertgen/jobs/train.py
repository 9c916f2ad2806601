"""Training: from datasets to a checkpoint, its log and its curves."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from expertgen.base.errors import require
from expertgen.base.files import partial_target, write_atomically
from expertgen.base.locks import LOCK, exclusive
from expertgen.base.machine import cores
from expertgen.base.outputs import claim
from expertgen.base.parameters import values_of
from expertgen.data.dataset import SPLITS, Dataset, splits
from expertgen.data.manifest import differences, generations
from expertgen.evaluate.plots import learning_curves
from expertgen.jobs.remember import remember
from expertgen.jobs.selection import tree_sizes
from expertgen.learn import checkpoint
from expertgen.learn.examples import Examples
from expertgen.learn.origin import Recipe
from expertgen.learn.student import Student
from expertgen.learn.threads import torch_threads
from expertgen.learn.training import Trainer, device_named, measure
from expertgen.parallel.pool import Progress, Resources

logger = logging.getLogger("expertgen")


def train(
    folders: Sequence[Path],
    out: Path,
    recipe: Recipe,
    device: str = "auto",
    jobs: int | None = None,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Train a student of the datasets' expert, and write its checkpoint, metrics log and learning curves."""
    # Our network's tensors are too small for a second thread to help.
    with torch_threads(1 if recipe.config.architecture == "tableau" else Resources(jobs).jobs):
        return _train(folders, out, recipe, device, jobs, progress, overwrite)


def _train(
    folders: Sequence[Path],
    out: Path,
    recipe: Recipe,
    device: str,
    jobs: int | None,
    progress: Progress | None,
    overwrite: bool,
) -> dict[str, Any]:
    require(folders, "no dataset given")
    require(out.name and not out.is_dir(), f"{out}: is a folder; --out needs the name of a checkpoint file")
    resources, work = Resources(jobs), out.with_name(out.name + ".training")
    outputs = {out: "checkpoint", out.with_suffix(".metrics.csv"): "metrics", out.with_suffix(".curves.png"): "picture"}
    claim(outputs, overwrite)
    claim({work / "state": "checkpoint", work / "runs.jsonl": "journal"}, False)
    config, architecture, origin = recipe.config, recipe.architecture, recipe.origin
    datasets = [Dataset(folder) for folder in folders]
    expert = datasets[0].manifest.settings["expert"]
    for dataset in datasets:
        require(len(dataset), f"{dataset.folder}: the dataset has no samples")
        changed = differences(expert, dataset.manifest.settings["expert"], "expert")
        require(not changed, f"{dataset.folder} has another expert than {folders[0]}: {'; '.join(changed[:2])}")
    assigned = splits([episode for dataset in datasets for episode in dataset.episodes])
    members = {name: {instance for instance, split in assigned.items() if split == name} for name in SPLITS}

    torch.manual_seed(config.seed)
    network = checkpoint.new_network(config, expert, architecture).to(device_named(device))
    training, validation, test = (
        Examples(datasets, members[name], network, share * config.cache_mb * 2**20, (jobs or cores()) - 1)
        for name, share in zip(SPLITS, (0.88, 0.12, 0.0), strict=True)
    )
    if not len(validation):
        logger.warning("one instance cannot be split, so the validation figures are those of the training samples")
    elif few := [f"{name} split has {len(members[name])}" for name in SPLITS[1:] if len(members[name]) <= 2]:
        logger.warning(
            f"of {len(assigned)} instances, the {' and the '.join(few)}, so those figures say little; "
            "add instances, or lower --episode-samples to visit more of them"
        )
    network.rehearse([training.labelled(i, True) for i in np.linspace(0, len(training) - 1, 8).astype(int)])
    if origin is None:
        network.calibrate([training.encoded(i) for i in np.linspace(0, len(training) - 1, 64).astype(int)])
    else:
        origin.load_into(network)
        if seen := origin.instances & {instance[:12] for instance in members["test"]}:
            logger.warning(f"the --init checkpoint was trained on {len(seen)} instances of the test split")

    digests = [dataset.manifest.digest for dataset in datasets]
    used = {instance[:12] for instance in members["train"] | members["validation"]}
    begun = {"init": origin.describe()} if origin else {}
    about = {
        "expert": expert,
        "engine": datasets[0].manifest.settings["engine"],
        "protocol": generations(datasets[0].manifest.settings)[0].get("protocol"),
        "datasets": digests,
        "instances": " ".join(sorted(used | (origin.instances if origin else set()))),
        **begun,
        **({"network": architecture.name} if architecture else {}),
    }
    with exclusive(work):
        # A resumed run may change what has no effect on the weights.
        identity = {"data": digests, **values_of(config), "validation_trees": None, "cache_mb": None}
        identity |= {"network": architecture.fingerprint.digest} if architecture else {}
        identity |= {"init": origin.digest} if origin else {}
        trainer = Trainer(network, training, validation if len(validation) else training, work / "state", identity)
        trainer.run(out, progress)
        history, finalists = trainer.state.history, trainer.state.finalists
        saved = [checkpoint.save(network, weights, about) for weights in finalists.values()]
        students = [Student(str(number), raw, 0, architecture) for number, raw in enumerate(saved)]
        count = config.validation_trees if len(saved) > 1 else 0
        sizes = tree_sizes(
            students, datasets if config.balance else datasets[:1], members["validation"], count, work, resources
        )
        epoch = list(finalists)[int(np.argmin(sizes)) if sizes else 0]
        network.load_state_dict(finalists[epoch])
        metrics: dict[str, Any] = {**history[epoch - 1], **(measure(network, test, "test_") if len(test) else {})}
        metrics |= {"epochs": len(history), "seconds": history[-1]["seconds"]}
        metrics["validation_nodes"] = dict(zip(map(str, finalists), sizes, strict=True)) if sizes else None
        metrics["samples"] = dict(zip(SPLITS, map(len, (training, validation, test)), strict=True))
        memory = remember(datasets, members["train"] | members["validation"])
        metrics["remembered"] = len(memory.names) if memory else 0
        about |= {"metrics": metrics, **checkpoint.stored_form(memory)}
        write_atomically(out, checkpoint.save(network, finalists[epoch], about))
        write_atomically(out.with_suffix(".curves.png"), learning_curves(history))
        for path in work.iterdir():
            if (partial_target(path.name) or path.name) in ("state", "runs.jsonl"):
                path.unlink()
    # Only now: NFS keeps a deleted file for as long as it is open, and with it the folder.
    if all(path.name == LOCK for path in work.iterdir()):
        (work / LOCK).unlink(missing_ok=True)
        work.rmdir()
    return {"checkpoint": str(out), **begun, **metrics}
