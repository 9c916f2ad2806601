"""Shipped rules, students and the network improve under their names. Work goes on with what it began with."""

import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from expertgen.base.errors import InputError
from expertgen.base.files import read_bytes
from expertgen.base.parameters import updated
from expertgen.base.shipped import KINDS, shipped
from expertgen.experts.policy import Agent
from expertgen.learn.checkpoint import Checkpoint
from expertgen.learn.config import UNLESS_STORED, Config
from expertgen.policies import load_policy


def as_described(policy: Agent, description: Mapping[str, Any] | None) -> Agent:
    """The earlier edition `KIND:NAME-vN` of a shipped `KIND:NAME` that has this description, or else `policy`."""
    kind, name, parameters = [*policy.name.split(":", 2), "", ""][:3]
    if kind not in KINDS or description in (None, policy.describe()):
        return policy
    for edition in (offered for offered in shipped(kind) if re.fullmatch(rf"{re.escape(name)}-v\d+", offered)):
        try:
            earlier = load_policy(f"{kind}:{edition}:{parameters}", policy.oracle.method)
        except InputError:  # It lacks one of the parameters, so the dataset did not begin with it.
            continue
        if earlier.describe() == description:
            logging.getLogger("expertgen").info(f"going on with {kind}:{edition}, which was {kind}:{name} at the start")
            earlier.name = policy.name
            return earlier
    return policy


def as_begun(config: Config, *paths: Path) -> Config:
    """`config` without the parts of the network that the first existing checkpoint or unfinished run predates."""
    if (path := next(filter(Path.exists, paths), None)) is None:
        return config
    content = Checkpoint(read_bytes(path), str(path)).content
    stored = content.get("config", content.get("identity", UNLESS_STORED))
    absent = {key: value for key, value in UNLESS_STORED.items() if key not in stored}
    if changed := [f"{key}={value}" for key, value in absent.items() if getattr(config, key) != value]:
        logging.getLogger("expertgen").info(f"going on with {','.join(changed)}, as in {path}")
    return updated(config, absent, str(path))
