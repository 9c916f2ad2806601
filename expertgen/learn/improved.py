"""The file that `improve` writes: a zip archive of `policy.json` and, for a student, the checkpoint `network.pt`."""

import io
import json
import zipfile
from typing import Any

import numpy as np

from expertgen.base.errors import InputError, require_choice
from expertgen.base.parameters import updated, values_of
from expertgen.base.shipped import IMPROVED_CONTENT
from expertgen.base.version import __version__
from expertgen.data.format import require_readable
from expertgen.experts.baselines import Pseudocost
from expertgen.experts.corrected import Corrected, correcting
from expertgen.experts.memory import TABLES, Memory
from expertgen.experts.policy import Agent
from expertgen.experts.quick import Effort, Quick
from expertgen.experts.rules import rule_of
from expertgen.experts.score import StrongBranching
from expertgen.learn.student import Student, student_of
from expertgen.scorer.stored import Scorer

POLICY_VERSION = 1
_NETWORK = "network.pt"


def is_improved(raw: bytes) -> bool:
    """Its first member's name stands at a fixed place."""
    return raw.startswith(b"PK") and raw[30:].startswith(IMPROVED_CONTENT.encode())


def _parts(policy: Agent) -> dict[str, Any]:
    match policy:
        case Corrected():
            return _parts(policy.base) | {"scorer": policy.scorer.table}
        case StrongBranching():
            return {"base": "rule", "parameters": policy.describe()}
        case Student() if not policy.describe()["verify"]:
            return {"base": "checkpoint", _NETWORK: policy.raw}
        case Pseudocost():
            return {"base": "pscost"}
        case Quick() if policy.describe()["rule"] == "quick":
            memory = policy.memory and {
                key: np.asarray(part).tolist() for key, part in values_of(policy.memory).items()
            }
            scorer = policy.scorer and policy.scorer.table
            return {"base": "quick", "parameters": values_of(policy.effort), "memory": memory, "scorer": scorer}
    raise InputError(
        f"{policy.name}: improve takes a strong branching rule, a checkpoint without verify or fast, small or quick"
    )


def to_bytes(policy: Agent, about: dict[str, Any]) -> bytes:
    """Refuses a policy that such a file cannot hold."""
    content = {"format_version": POLICY_VERSION, "expertgen": __version__, **about, **_parts(policy)}
    network, buffer = content.pop(_NETWORK, None), io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, member in ((IMPROVED_CONTENT, json.dumps(content)), (_NETWORK, network))[: 1 + bool(network)]:
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


class Improved:
    """What `to_bytes` stored."""

    def __init__(self, raw: bytes, name: str) -> None:
        self._name = name
        try:
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                self.content: dict[str, Any] = json.loads(archive.read(IMPROVED_CONTENT))
                require_readable(self.content["format_version"], name, POLICY_VERSION)
                self.network = archive.read(_NETWORK) if self.content["base"] == "checkpoint" else None
        except InputError:
            raise
        except Exception as error:  # An archive can be wrong in ways that no one type covers.
            raise InputError(f"{name}: damaged, or truncated ({type(error).__name__})") from None

    def _memory(self) -> Memory | None:
        if (stored := self.content["memory"]) is None:
            return None
        names = list(map(str, stored["names"]))
        rates, counts, box = (np.reshape(stored[key], (len(names), 2)).astype(float) for key in TABLES)
        return Memory(names, rates, counts, box, float(stored["work"]))

    def _policy(self, parameters: dict[str, str], architecture: Any) -> Agent:
        content, name = self.content, self._name
        scorer = content.get("scorer") and Scorer.from_table(content["scorer"], name)
        require_choice(f"{name}: base", content["base"], ("rule", "checkpoint", "pscost", "quick"))
        if content["base"] == "quick":
            return Quick(
                name, updated(Effort(), content["parameters"] | parameters, name), None, self._memory(), scorer
            )
        if self.network is not None:
            base: Agent = student_of(name, self.network, parameters, architecture)
        elif content["base"] == "rule":
            base = updated(rule_of(content["parameters"], name), parameters, name).policy(name)
        else:
            for key in parameters:
                raise InputError(f"{name}: it has no parameter {key}")
            base = Pseudocost(name)
        return correcting(name, base, scorer) if scorer else base

    def policy(self, parameters: dict[str, str], architecture: Any = None) -> Agent:
        """The parameters are those of the policy that it was made from."""
        try:
            policy = self._policy(parameters, architecture)
            policy.seen |= frozenset(self.content["instances"].split())
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{self._name}: not a complete improved policy ({type(error).__name__})") from error
        return policy
