"""The training loop: early stopping, a log, and a state that lets a killed run go on."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from expertgen.base.errors import ExpertgenError, InputError, require
from expertgen.base.files import read_bytes, write_atomically
from expertgen.data.manifest import differences
from expertgen.evaluate.tables import csv_text
from expertgen.learn import checkpoint
from expertgen.learn.config import LEARNING_RATES, Example
from expertgen.learn.examples import Examples
from expertgen.learn.network import Network, hits
from expertgen.parallel.pool import Progress

logger = logging.getLogger("expertgen")

_FINALISTS = 3


def device_named(name: str) -> torch.device:
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    require(name == "cpu" or name.partition(":")[0] == "cuda", f"--device must be auto, cpu or cuda, got '{name}'")
    require(name == "cpu" or torch.cuda.is_available(), f"--device {name}: torch finds no CUDA device")
    try:
        return torch.empty(0, device=name).device
    except RuntimeError as error:
        raise InputError(f"--device {name}: {str(error).splitlines()[0]}") from error


def _totals(network: Network, examples: Sequence[Example]) -> np.ndarray:
    """The summed loss, top-1 and top-5 hits. Adds the mean loss's gradient where torch records one."""
    totals = np.zeros(3)
    for first in range(0, len(examples), network.largest_step):
        batch = network.collate(examples[first : first + network.largest_step])
        prediction = network(batch)
        loss = network.loss(prediction, batch)
        if loss.requires_grad:
            (loss / len(examples)).backward()
        totals += [loss.item(), *(hits(prediction.logits, batch["tied"], top).sum().item() for top in (1, 5))]
    return totals


def _named(means: np.ndarray, prefix: str = "") -> dict[str, float]:
    return {prefix + name: float(value) for name, value in zip(("loss", "top1", "top5"), means, strict=True)}


def measure(network: Network, examples: Examples, prefix: str = "") -> dict[str, float]:
    """The mean loss and the tie-aware accuracies."""
    network.eval()
    with torch.no_grad():
        totals = np.sum([_totals(network, batch) for batch in examples.batches(network.config.batch_size)], axis=0)
    return _named(totals / len(examples), prefix)


@dataclass
class _State:
    history: list[dict[str, float]] = field(default_factory=list)
    finalists: dict[int, dict[str, torch.Tensor]] = field(default_factory=dict)  # by epoch, best first
    seconds: float = 0.0
    done: float = 0.0  # the share of the epochs or minutes, whichever is larger


class Trainer:
    def __init__(self, network: Network, train: Examples, validation: Examples, path: Path, identity: Any) -> None:
        self.network, self.config, self._train, self._validation = network, network.config, train, validation
        self._path, self._identity, self.state = path, identity, _State()
        self._peak = self.config.learning_rate or LEARNING_RATES[self.config.architecture]
        self._optimiser = torch.optim.AdamW(network.parameters(), self._peak, weight_decay=0.0)
        if path.exists():
            stored = checkpoint.Checkpoint(read_bytes(path), str(path)).with_tensors()
            if changed := differences(stored["identity"], identity):
                raise InputError(f"{path.parent} holds an unfinished run with other settings ({changed[0]}); delete it")
            network.load_state_dict(stored["weights"])
            self._optimiser.load_state_dict(stored["optimiser"])
            self.state = _State(**stored["state"])
            logger.warning(f"resuming after epoch {len(self.state.history)}")

    def _epoch(self, progress: Progress | None) -> np.ndarray:
        config, state, began = self.config, self.state, time.monotonic()
        totals, seen = np.zeros(3), 0
        self.network.train()
        torch.manual_seed(config.seed + len(state.history))  # A resumed run drops out the same units.
        for batch in self._train.batches(config.batch_size, np.random.RandomState([config.seed, len(state.history)])):
            # A short warm-up, and then a cosine down to nothing.
            rate = self._peak * min(1.0, 0.1 + state.done * 30) * (1 + math.cos(math.pi * state.done)) / 2
            self._optimiser.param_groups[0]["lr"] = rate
            self._optimiser.zero_grad()
            totals += _totals(self.network, batch)
            if not math.isfinite(totals[0]):
                raise ExpertgenError("the loss is no longer finite; lower learning_rate")
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 2.0)
            self._optimiser.step()
            seen += len(batch)
            by_time = (state.seconds + time.monotonic() - began) / (60 * config.minutes)
            state.done = min(1.0, max((len(state.history) + seen / len(self._train)) / config.epochs, by_time))
            if progress is not None:
                progress(state.done, 1.0)
            if state.done == 1:
                break
        return totals / seen

    def _stalled(self) -> bool:
        return (
            bool(self.state.finalists)
            and len(self.state.history) - next(iter(self.state.finalists)) >= self.config.patience
        )

    def run(self, out: Path, progress: Progress | None) -> None:
        state = self.state
        while state.done < 1 and not self._stalled():
            began, epoch = time.monotonic(), len(state.history) + 1
            row = _named(self._epoch(progress), "train_") | measure(self.network, self._validation, "validation_")
            state.seconds += time.monotonic() - began
            state.history.append({"epoch": epoch, "seconds": round(state.seconds, 1), **row})
            weights = {key: value.detach().cpu().clone() for key, value in self.network.state_dict().items()}
            ranked = sorted(
                [*state.finalists.items(), (epoch, weights)],
                key=lambda pair: state.history[pair[0] - 1]["validation_loss"],
            )
            state.finalists = dict(ranked[:_FINALISTS])
            saved = {"identity": self._identity, "weights": weights, "optimiser": self._optimiser.state_dict()}
            write_atomically(self._path, checkpoint.to_bytes({**saved, "state": vars(state)}))
            write_atomically(out.with_suffix(".metrics.csv"), csv_text(state.history))
