"""A file's digest: of what it holds, and not of when, where or why it was made."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from hwisac.files.kinds import JOURNAL_MAGIC, ZIP_MAGIC
from hwisac.files.parsing import toml_in

DIGITS = 16
CHUNK_BYTES = 2**20
MATLAB_HEADER_BYTES = 116  # text that gives the platform and the time
META, DATA, SIGMF_KEY = ".sigmf-meta", ".sigmf-data", "hwisac:history"
# The keys of a record that tell of its making: times, versions, and the names of other files.
HISTORY_KEYS = {"history", "created", "hwisac", "bench_time_s"}
ORIGIN_KEYS = {"bench_time_s", "flash", "hardware", "imported", "taken", "left_out"}
CLOCKS = {"unix_s", "time_s"}
PAGE_HISTORY = rb'<meta name="hwisac" content="([^"]*)">'
_HISTORY_LINES = re.compile(
    PAGE_HISTORY + rb"|<footer>hwisac [^<]*</footer>|(?<=Do not edit\.) Made by hwisac .*(?= \*/)"
)


def digest_of(path: Path) -> str:
    """A damaged file, and one of another program, goes by its bytes."""
    if path.suffix == DATA and path.with_suffix(META).is_file():
        path = path.with_suffix(META)
    with suppress(ValueError, TypeError, LookupError, AttributeError, RecursionError):
        if digest := _by_content(path):
            return digest
    return hashed(_chunks(path))


def hashed(parts: Iterable[bytes]) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(part)
    return total.hexdigest()[:DIGITS]


def archive_digest(arrays: Mapping[str, Any]) -> str:
    """Of an .npz file's arrays, among which is its record."""
    record = json.loads(str(arrays.get("record", "{}")))
    named = {"hardware"} if record.get("calibrated") else set()
    content = _without(record, HISTORY_KEYS | named)
    content["origin"] = _without(record.get("origin", {}), ORIGIN_KEYS)
    return hashed([_canonical(content), *_values(_without(arrays, {"record", "format_version"}))])


def _by_content(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(ZIP_MAGIC):
        from hwisac.files.npz import read_arrays

        return archive_digest(read_arrays(path))
    if start.startswith(JOURNAL_MAGIC):
        return _journal_digest(path.read_bytes())
    if start.startswith(b"MATLAB "):
        return hashed(_chunks(path, MATLAB_HEADER_BYTES))
    if start.startswith((b"<!DOCTYPE html>", b"/* Written by `hwisac")):
        return hashed([_HISTORY_LINES.sub(b"", path.read_bytes())])
    if path.suffix == META:
        meta, data = json.loads(path.read_bytes()), path.with_suffix(DATA)
        meta["global"].pop(SIGMF_KEY, None)
        return hashed([_canonical(meta), hashed(_chunks(data) if data.is_file() else []).encode()])
    tables = toml_in(path)  # whose comments, spacing and order are no part of its content
    return hashed([_canonical(tables)]) if tables else None


def _journal_digest(content: bytes) -> str:
    from hwisac.files.frames import decode, payloads_in

    job, *records = payloads_in(content)[0]
    values = (part for record in records for part in _values(_without(decode(record), CLOCKS)))
    return hashed([_canonical(_without(json.loads(job), HISTORY_KEYS)), *values])


def _values(arrays: Mapping[str, Any]) -> Iterable[bytes]:
    import numpy as np

    for name in sorted(arrays):
        array = np.asarray(arrays[name])
        yield _canonical([name, array.dtype.str, array.shape])
        yield hashlib.sha256(array.tobytes()).digest()


def _without(table: Mapping[str, Any], keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _canonical(data: object) -> bytes:
    return json.dumps(data, sort_keys=True, default=str).encode()


def _chunks(path: Path, start: int = 0) -> Iterable[bytes]:
    with path.open("rb") as file:
        file.seek(start)
        yield from iter(partial(file.read, CHUNK_BYTES), b"")
