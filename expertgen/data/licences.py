"""A licence under the Hugging Face Hub's name for it, and as the URL that Croissant asks for."""

import re
from typing import NamedTuple

from expertgen.base.errors import InputError, unknown

_SAME_ON_THE_HUB = """
    AFL-3.0 Apache-2.0 Artistic-2.0 BSD-2-Clause BSD-3-Clause BSD-3-Clause-Clear BSL-1.0 CC0-1.0 CC-BY-2.0 CC-BY-2.5
    CC-BY-3.0 CC-BY-4.0 CC-BY-NC-2.0 CC-BY-NC-3.0 CC-BY-NC-4.0 CC-BY-NC-ND-3.0 CC-BY-NC-ND-4.0 CC-BY-NC-SA-2.0
    CC-BY-NC-SA-3.0 CC-BY-NC-SA-4.0 CC-BY-ND-4.0 CC-BY-SA-3.0 CC-BY-SA-4.0 CDLA-Permissive-1.0 CDLA-Permissive-2.0
    CDLA-Sharing-1.0 ECL-2.0 EPL-1.0 EPL-2.0 etalab-2.0 EUPL-1.1 ISC MIT MPL-2.0 MS-PL NCSA OSL-3.0 PostgreSQL Unlicense
    Zlib
"""
_GNU = ("AGPL-3.0", "GPL-2.0", "GPL-3.0", "LGPL-2.1", "LGPL-3.0")
_HUB_NAMES = {
    **{name: name.lower() for name in _SAME_ON_THE_HUB.split()},
    **{name + versions: name.lower() for name in _GNU for versions in ("", "-only", "-or-later")},
    "C-UDA-1.0": "c-uda",
    "ODbL-1.0": "odbl",
    "ODC-By-1.0": "odc-by",
    "PDDL-1.0": "pddl",
}
"""By SPDX identifier."""


class Licence(NamedTuple):
    header: dict[str, str]  # for the Hub's README
    url: str


def licence_of(text: str) -> Licence:
    """Of an SPDX identifier or the Hub's name in any case, or of the URL of any other licence."""
    if re.fullmatch(r"https?://\S+", text):
        return Licence({"license": "other", "license_name": "other", "license_link": text}, text)
    for spdx, hub in _HUB_NAMES.items():
        if text.lower() in (spdx.lower(), hub):
            return Licence({"license": hub}, f"https://spdx.org/licenses/{spdx}.html")
    raise InputError(f"{unknown('licence', text, set(_HUB_NAMES.values()))} For any other licence, give its URL")
