"""Reading text as people save it, and writing files so that they appear whole or not at all."""

import bz2
import errno
import gzip
import io
import json
import lzma
import os
import re
import tomllib
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from expertgen.base.errors import ExpertgenError, InputError, naming_memory_errors, require
from expertgen.base.limits import Limits

_UNPACKERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NOT_UTF_8 = re.compile("[\udc80-\udcff]")  # the escapes of such bytes, which are taken as Latin-1
_COPIES = 24  # bytes of memory for each byte of a model, whose usual peak is 15
_PARTIAL = re.compile(r"\.(.+)\.[0-9a-f]{8}\.partial")


def partial_target(name: str) -> str | None:
    """The file that `write_atomically` was writing, if it left a file of this name behind."""
    match = _PARTIAL.fullmatch(name)
    return match[1] if match else None


def _require_size(size: int, name: str, limits: Limits) -> None:
    require(
        size <= limits.file_mb * 2**20,
        f"{name}: larger than the limit of {limits.file_mb:g} MB (after decompression); "
        "raise EXPERTGEN_MAX_FILE_MB to read it",
    )


def _require_room(size: int, name: str, limits: Limits) -> None:
    limits.require_memory(_COPIES * size, name, f"over {size >> 20:,} MB of text")


def read_bytes(path: Path, limits: Limits | None = None) -> bytes:
    """A file's content as it is stored."""
    try:
        _require_size(path.stat().st_size, str(path), limits or Limits.from_environment())
        with naming_memory_errors(str(path)):
            return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _unpack(raw: bytes, name: str, limits: Limits) -> bytes:
    unpacker = next((opener for magic, opener in _UNPACKERS.items() if raw.startswith(magic)), None)
    if unpacker is None:
        _require_room(len(raw), name, limits)
        return raw
    try:
        # The first pass keeps nothing, so that a file past the limit costs no memory.
        with unpacker(io.BytesIO(raw)) as stream:
            while stream.read(1 << 22):
                _require_size(stream.tell(), name, limits)
                _require_room(stream.tell(), name, limits)
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{name}: the compressed data is truncated or damaged ({error})") from None


def decode(raw: bytes, name: str, limits: Limits) -> str:
    """Text with Unix line ends, from bytes that may be compressed, and UTF-8, -16, -32 or Latin-1."""
    raw = _unpack(raw, name, limits)
    encoding = json.detect_encoding(raw)
    try:
        text = raw.decode(encoding, "surrogateescape" if "utf-8" in encoding else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{name}: truncated or damaged {encoding} text") from None
    text = _NOT_UTF_8.sub(lambda escape: chr(ord(escape[0]) & 0xFF), text)
    require("\0" not in text, f"{name}: not a text file")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    require(text and not text.isspace(), f"{name}: the file is empty")
    return text


def read_text(path: Path) -> str:
    """`decode` of a file."""
    limits = Limits.from_environment()
    return decode(read_bytes(path, limits), str(path), limits)


def read_toml(path: Path) -> dict[str, Any]:
    """A recipe or rule file."""
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def readable(text: str) -> str:
    """`text`, with the bytes of a file's name that are not UTF-8 as escapes, such as `caf\\xe9`."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def write_failure(path: Path, error: OSError) -> ExpertgenError:
    """What to tell the user about a failed write."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return ExpertgenError(
            f"{path}: cannot be written: the disk or quota is full ({error.strerror}). "
            "Finished work is kept; free some space and run the same command again"
        )
    return InputError(f"{path}: cannot be written: {error.strerror}")


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write `path`, creating its folder. After a crash it has its old content or all of the new."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as stream:
                stream.write(readable(content).encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise write_failure(path, error) from None
