"""Checkpoints: tensors and plain values only. Only building a torch network from one needs torch."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from expertgen.base.errors import InputError, require
from expertgen.base.parameters import updated, values_of
from expertgen.base.version import __version__
from expertgen.data.format import require_readable
from expertgen.data.migration import migrated_config
from expertgen.experts.memory import TABLES, Memory
from expertgen.experts.rules import score_of
from expertgen.experts.score import Score
from expertgen.learn.architecture import Architecture
from expertgen.learn.archive import Archive
from expertgen.learn.config import Config
from expertgen.learn.inputs import aligned, input_names

if TYPE_CHECKING:
    from expertgen.learn.network import Network

CHECKPOINT_VERSION = 1


def new_network(config: Config, expert: dict[str, Any], architecture: Architecture | None = None) -> "Network":
    """An untrained student of the expert with this description."""
    from expertgen.learn.batch_net import BatchNet, takes_a_batch
    from expertgen.learn.custom_net import CustomNet
    from expertgen.learn.reference_net import ReferenceNet
    from expertgen.learn.tableau_net import TableauNet

    teacher = score_of(expert) or Score()
    if architecture is not None:
        module = architecture.build()
        return (BatchNet if takes_a_batch(module) else CustomNet)(config, teacher, module, architecture.name)
    return (TableauNet if config.architecture == "tableau" else ReferenceNet)(config, teacher)


def to_bytes(content: dict[str, Any]) -> bytes:
    import torch

    buffer = io.BytesIO()
    torch.save({"format_version": CHECKPOINT_VERSION, "expertgen": __version__, **content}, buffer)
    return buffer.getvalue()


def save(network: "Network", weights: dict[str, Any], about: dict[str, Any]) -> bytes:
    """A checkpoint. `about` has the `expert`'s description and what the network was trained on."""
    inputs = {"batch": network.reads} if network.reads else input_names(network.config, network.teacher)
    return to_bytes({"config": values_of(network.config), "weights": weights, "inputs": inputs, **about})


def stored_form(memory: Memory | None) -> dict[str, Any]:
    """For `about`."""
    import torch

    if memory is None:
        return {}
    tables = {name: torch.from_numpy(getattr(memory, name)) for name in TABLES}
    return {"memory": {"names": memory.names, "work": memory.work, **tables}}


class Checkpoint:
    """What `to_bytes` stored. Nothing in the file is executed."""

    def __init__(self, raw: bytes, name: str) -> None:
        self._raw, self._name = raw, name
        require(zipfile.is_zipfile(io.BytesIO(raw)), f"{name}: not a checkpoint, or a truncated one")
        with self._refusing("damaged, or holds more than tensors and plain values"):
            self._archive = Archive(raw)
        self.content = content = self._archive.content  # without the tensors
        require(isinstance(content, dict) and "expertgen" in content, f"{name}: not an expertgen checkpoint")
        require_readable(content.get("format_version"), name, CHECKPOINT_VERSION)

    @contextmanager
    def _refusing(self, cause: str = "not a complete expertgen checkpoint") -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # A file can be wrong in ways that no one type covers.
            raise InputError(f"{self._name}: {cause} ({type(error).__name__})") from error

    def config(self) -> Config:
        with self._refusing():
            return updated(Config(), migrated_config(self.content["config"]), self._name)

    def teacher(self) -> Score | None:
        with self._refusing():
            return score_of(self.content["expert"])

    def memory(self) -> Memory | None:
        if (stored := self.content.get("memory")) is None:
            return None
        with self._refusing():
            names = [str(name) for name in stored["names"]]
            rates, counts, box = (self._archive.array(stored[name]).reshape(len(names), 2) for name in TABLES)
            return Memory(names, rates, counts, box, float(stored["work"]))

    def arrays(self, teacher: Score | None = None) -> dict[str, np.ndarray]:
        """The weights. A tableau network's are over today's features, for a student of its own teacher or this one."""
        with self._refusing():
            weights = {name: self._archive.array(tensor) for name, tensor in self.content["weights"].items()}
            if self.config().architecture != "tableau":
                return weights
            first, config = self.teacher() or Score(), self.config()
            known = input_names(config, first)
            layers = aligned(
                weights, self.content.get("inputs"), known, input_names(config, teacher or first), self._name
            )
            return weights | layers

    def state_dict(self, teacher: Score | None = None) -> dict[str, Any]:
        """Any network's weights, over today's features."""
        import torch

        if self.config().architecture == "tableau":
            return {name: torch.from_numpy(array) for name, array in self.arrays(teacher).items()}
        return self.with_tensors()["weights"]

    def with_tensors(self) -> dict[str, Any]:
        import torch

        with self._refusing("damaged, or holds more than tensors and plain values"):
            return torch.load(io.BytesIO(self._raw), map_location="cpu", weights_only=True)

    def network(self, architecture: Architecture | None = None) -> "Network":
        """The network, on the CPU."""
        with self._refusing(f"its weights do not fit {architecture.name if architecture else 'its architecture'}"):
            network = new_network(self.config(), self.content["expert"], architecture)
            network.load_state_dict(self.state_dict())
            network.reads = self.content.get("inputs", {}).get("batch", [])
        return network.cpu().eval()  # A module that the user passes may be on a GPU.
