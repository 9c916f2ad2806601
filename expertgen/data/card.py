"""A dataset's own description: a README as the Hugging Face Hub reads it, and a Croissant record."""

import datetime
import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from expertgen.base.errors import require
from expertgen.base.files import read_bytes, write_atomically
from expertgen.base.markup import markdown_table
from expertgen.base.outputs import claim
from expertgen.data.licences import Licence
from expertgen.data.manifest import MANIFEST, Manifest
from expertgen.data.origin import commands, origin_of, source_names, without_folders

_ABOUT = (
    "Branching decisions in mixed-integer linear programs, for learning to branch. Each sample is a node's LP with the "
    "gains of its candidates and an expert rule's scores. A solver computed every label."
)
_SIZES = ("n<1K", "1K<n<10K", "10K<n<100K", "100K<n<1M", "1M<n<10M", "10M<n<100M")
_TERMS = (
    "citeAs column containedIn equivalentProperty extract field fileObject fileProperty fileSet format includes "
    "isLiveDataset jsonPath key md5 parentField path recordSet references regex repeated replace samplingRate "
    "separator source subField transform"
)
_CONTEXT = {
    "@language": "en",
    "@vocab": "https://schema.org/",
    "sc": "https://schema.org/",
    "cr": "http://mlcommons.org/croissant/",
    "rai": "http://mlcommons.org/croissant/RAI/",
    "dct": "http://purl.org/dc/terms/",
    "conformsTo": "dct:conformsTo",
    "dataType": {"@id": "cr:dataType", "@type": "@vocab"},
    **{term: {"@id": f"cr:{term}", "@type": "@json"} for term in ("data", "examples")},
    **{term: f"cr:{term}" for term in _TERMS.split()},
}


class Release(NamedTuple):
    """What only the dataset's publisher knows."""

    licence: Licence | None
    url: str | None
    creator: str | None


def _facts(manifest: Manifest, splits: Mapping[str, str]) -> dict[str, str]:
    origin, sizes = origin_of(manifest.settings), dict.fromkeys(("train", "validation", "test"), 0)
    for episode in manifest.listed():
        sizes[splits.get(episode.instance_hash, "train")] += episode.samples
    return {
        "expert": without_folders(origin["expert"]),
        "engine": origin["engine"],
        "protocol": origin.get("protocol", "none"),
        "sources": ", ".join(map(without_folders, source_names(manifest.settings))),
        "samples": f"{manifest.samples}, of {len(splits)} instances",
        "splits, by instance": ", ".join(f"{name} {size}" for name, size in sizes.items()),
        "format version": str(manifest.format_version),
        "software": ", ".join(f"{name} {version}" for name, version in manifest.versions.items()),
        "digest": manifest.digest,
    }


def _readme(name: str, samples: int, facts: Mapping[str, str], script: Sequence[str], licence: Licence | None) -> str:
    header = {
        "pretty_name": name,
        **(licence.header if licence else {}),
        "annotations_creators": ["machine-generated"],
        "task_categories": ["graph-ml"],
        "tags": ["expertgen", "learning-to-branch", "mixed-integer-programming"],
        "size_categories": [_SIZES[min(max(len(str(samples)) - 3, 0), len(_SIZES) - 1)]],
        "viewer": False,
    }
    code = "\n".join(f"    {line}" for command in script for line in command.splitlines())
    return (
        "---\n# Written by expertgen\n"
        + "".join(f"{key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in header.items())
        + f"---\n\n# Branching samples\n\n{_ABOUT}\n\n{markdown_table([['', ''], *map(list, facts.items())], left=2)}\n"
        '## Reading it\n\n    import expertgen\n\n    samples = expertgen.open_dataset(FOLDER, split="train")\n\n'
        "`expertgen inspect FOLDER --verify` checks it.\n\n"
        f"## Making it again\n\nWith the software above, and its files in the current folder:\n\n{code}\n"
    )


def _file(name: str, kind: str, checksum: str) -> dict[str, str]:
    return {
        "@type": "cr:FileObject",
        "@id": name,
        "name": name,
        "contentUrl": name,
        "encodingFormat": kind,
        "sha256": checksum,
    }


def _croissant(folder: Path, manifest: Manifest, about: str, release: Release) -> dict[str, Any]:
    files = [_file(MANIFEST, "application/json", hashlib.sha256(read_bytes(folder / MANIFEST)).hexdigest())]
    files += [_file(e.file, "application/x-hdf5", e.sha256) for e in manifest.listed() if e.samples]
    fields = [
        {
            "@type": "cr:Field",
            "@id": f"episodes/{key}",
            "name": key,
            "dataType": kind,
            "source": {"fileObject": {"@id": MANIFEST}, "extract": {"jsonPath": f"$.episodes[*].{key}"}},
        }
        for key, kind in (("episode", "sc:Integer"), ("samples", "sc:Integer"), ("instance_hash", "sc:Text"))
    ]
    return {
        "generator": "expertgen",
        "@context": _CONTEXT,
        "@type": "sc:Dataset",
        "conformsTo": "http://mlcommons.org/croissant/1.0",
        "name": re.sub(r"[^\w.-]", "_", folder.name, flags=re.ASCII),
        "description": about,
        "identifier": manifest.digest,
        "url": release.url or "./",
        "creator": {"@type": "sc:Person", "name": release.creator or "unknown"},
        "datePublished": datetime.date.today().isoformat(),
        **({"license": release.licence.url} if release.licence else {}),
        "distribution": files,
        "recordSet": [{"@type": "cr:RecordSet", "@id": "episodes", "name": "episodes", "field": fields}],
    }


def write_card(
    folder: Path,
    manifest: Manifest,
    splits: Mapping[str, str],
    first_expert: dict[str, Any] | None,
    release: Release,
    overwrite: bool,
) -> list[Path]:
    is_url = release.url is None or re.fullmatch(r"https?://\S+", release.url)
    require(is_url, f"--url must begin with https:// or http://, and have no space: '{release.url}'")
    folder, facts = folder.resolve(), _facts(manifest, splits)
    readme, record = folder / "README.md", folder / "croissant.json"
    claim({readme: "card", record: "card"}, overwrite)
    script = commands(manifest.settings, manifest.samples, first_expert)
    about = "\n".join([_ABOUT, *(f"{key}: {value}" for key, value in facts.items()), "made by:", *script])
    write_atomically(readme, _readme(folder.name, manifest.samples, facts, script, release.licence))
    write_atomically(record, json.dumps(_croissant(folder, manifest, about, release), indent=1) + "\n")
    return [readme, record]
