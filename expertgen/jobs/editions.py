"""Shipped rules and students improve under their names. A dataset goes on with the edition that it began with."""

import logging
import re
from collections.abc import Mapping
from typing import Any

from expertgen.base.errors import InputError
from expertgen.base.shipped import KINDS, shipped
from expertgen.experts.policy import Agent
from expertgen.policies import load_policy


def as_described(policy: Agent, description: Mapping[str, Any] | None) -> Agent:
    """The earlier edition `KIND:NAME-vN` of a shipped `KIND:NAME` that has this description, or else `policy`."""
    kind, name, parameters = [*policy.name.split(":", 2), "", ""][:3]
    if kind not in KINDS or description in (None, policy.describe()):
        return policy
    for edition in (own for own in shipped(kind) if re.fullmatch(rf"{re.escape(name)}-v\d+", own)):
        try:
            earlier = load_policy(f"{kind}:{edition}:{parameters}", policy.oracle.method)
        except InputError:  # It lacks one of the parameters, so the dataset did not begin with it.
            continue
        if earlier.describe() == description:
            logging.getLogger("expertgen").info(f"going on with {kind}:{edition}, which was {kind}:{name} at the start")
            earlier.name = policy.name
            return earlier
    return policy
