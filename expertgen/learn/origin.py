"""What a training run starts from."""

import hashlib
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from expertgen.base.errors import require, require_choice
from expertgen.base.files import read_bytes
from expertgen.base.shipped import shipped
from expertgen.learn.architecture import Architecture, configure
from expertgen.learn.checkpoint import Checkpoint
from expertgen.learn.config import Config
from expertgen.learn.improved import Improved, is_improved

if TYPE_CHECKING:
    from expertgen.learn.network import Network

_SHAPE = ("width", "rounds", "steps")
_INHERITED = (*_SHAPE, "finalists", "columns", "other_rows", "context", "exponents", "gain_weight")


class Origin:
    """A checkpoint's file, or `pretrained:NAME`."""

    def __init__(self, given: str | Path) -> None:
        path, (kind, _, name) = Path(given), str(given).partition(":")
        self._given, self._name = str(given), path.name
        if kind in ("pretrained", "improved") and not path.exists():
            require_choice(f"{kind} policy", name, shipped(kind))
            path = shipped(kind)[name]
        raw = read_bytes(path)
        if is_improved(raw):
            stored = Improved(raw, self._given)
            require(stored.network, f"--init {given}: it holds no network")
            logging.getLogger("expertgen").warning(
                f"--init {given}: training starts from its network, without its scorer"
            )
            raw = stored.network or raw
        self._stored, self.digest = Checkpoint(raw, self._given), hashlib.sha256(raw).hexdigest()

    @property
    def instances(self) -> set[str]:
        """The first 12 digits of the hashes of those that it has seen."""
        return set(self._stored.content.get("instances", "").split())

    def describe(self) -> dict[str, Any]:
        return {"name": self._name, "sha256": self.digest}

    def parameters(self) -> dict[str, Any]:
        """The training parameters that stay as they were, unless they are given."""
        config = self._stored.config()
        kept = {key: getattr(config, key) for key in _INHERITED}
        return kept if config.architecture == "custom" else kept | {"architecture": config.architecture}

    def require_fit(self, config: Config) -> None:
        stored = self._stored.config()
        keys = ["architecture", *(_SHAPE if stored.architecture == config.architecture == "tableau" else ())]
        values = ((key, getattr(stored, key), getattr(config, key)) for key in keys)
        differing = [f"{key} is {was} there and {now} here" for key, was, now in values if was != now]
        hint = f"; name its network, {self._stored.content.get('network')}, with --architecture"
        self._refuse(differing, hint if stored.architecture == "custom" else "")

    def _refuse(self, differing: list[str], hint: str = "") -> None:
        require(not differing, f"--init {self._given} does not fit: {'; '.join(differing[:4])}{hint}")

    def load_into(self, network: "Network") -> None:
        from torch.nn.parameter import is_lazy

        weights, wanted = self._stored.state_dict(network.teacher), network.state_dict()
        was, now = (
            {k: "lazy" if is_lazy(v) else tuple(v.shape) for k, v in part.items()} for part in (weights, wanted)
        )
        names = [name for name in was | now if was.get(name) != now.get(name) != "lazy"]
        self._refuse(
            [f"{name} is {was.get(name, 'absent')} there and {now.get(name, 'absent')} here" for name in names]
        )
        network.load_state_dict(weights)


class Recipe(NamedTuple):
    """What to train."""

    config: Config
    architecture: Architecture | None = None
    origin: Origin | None = None


def recipe_of(parameters: dict[str, Any], init: str | Path | None) -> Recipe:
    if init is None:
        return Recipe(*configure(parameters))
    origin = Origin(init)
    config, architecture = configure(origin.parameters() | parameters)
    origin.require_fit(config)
    return Recipe(config, architecture, origin)
