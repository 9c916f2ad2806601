"""Checkpoints: tensors and plain values only, so that they load with `weights_only=True`."""

import io
import zipfile
from typing import Any

import torch

from expertgen.base.errors import InputError, require
from expertgen.base.parameters import updated, values_of
from expertgen.base.version import __version__
from expertgen.data.format import require_readable
from expertgen.experts.rules import score_of
from expertgen.experts.score import Score
from expertgen.learn.config import Config
from expertgen.learn.network import Network
from expertgen.learn.reference_net import ReferenceNet
from expertgen.learn.tableau_net import TableauNet

CHECKPOINT_VERSION = 1


def new_network(config: Config, expert: dict[str, Any]) -> Network:
    """An untrained student of the expert with this description."""
    return (TableauNet if config.architecture == "tableau" else ReferenceNet)(config, score_of(expert) or Score())


def to_bytes(content: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    torch.save({"format_version": CHECKPOINT_VERSION, "expertgen": __version__, **content}, buffer)
    return buffer.getvalue()


def from_bytes(raw: bytes, name: str) -> dict[str, Any]:
    """What `to_bytes` stored. Nothing in the file is executed."""
    stream = io.BytesIO(raw)
    require(zipfile.is_zipfile(stream), f"{name}: not a checkpoint, or a truncated one")
    try:
        with zipfile.ZipFile(stream) as archive:
            if (member := archive.testzip()) is not None:  # torch does not check this.
                raise zipfile.BadZipFile(member)
        content = torch.load(io.BytesIO(raw), map_location="cpu", weights_only=True)
    except Exception as error:  # torch has no one type for this.
        raise InputError(
            f"{name}: damaged, or holds more than tensors and plain values ({type(error).__name__})"
        ) from error
    require(isinstance(content, dict) and "expertgen" in content, f"{name}: not an expertgen checkpoint")
    require_readable(content.get("format_version"), name, CHECKPOINT_VERSION)
    return content


def save(network: Network, weights: dict[str, torch.Tensor], about: dict[str, Any]) -> bytes:
    """A checkpoint. `about` has the `expert`'s description and what the network was trained on."""
    return to_bytes({"config": values_of(network.config), "weights": weights, **about})


def load(raw: bytes, name: str) -> tuple[Network, dict[str, Any]]:
    """The network, on the CPU, and the checkpoint's content."""
    content = from_bytes(raw, name)
    try:
        network = new_network(updated(Config(), content["config"], name), content["expert"])
        network.load_state_dict(content["weights"])
    except (KeyError, RuntimeError, TypeError, AttributeError) as error:
        raise InputError(f"{name}: not a complete expertgen checkpoint ({type(error).__name__})") from error
    return network.eval(), content
