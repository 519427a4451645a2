"""TOML's bytes as plain data, within limits."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from hwisac.errors import InputError
from hwisac.files.kinds import PathLike

MAX_BYTES = 4 * 2**20
MAX_KEY_PARTS = 64


def toml_in(path: Path) -> dict[str, Any]:
    """Empty if the file is anything else."""
    with suppress(OSError, ValueError):
        if path.is_file() and path.stat().st_size <= MAX_BYTES:
            return parse_toml(path.read_bytes(), path)
    return {}


def parse_toml(content: bytes, path: PathLike) -> dict[str, Any]:
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from error
    _refuse_deep_keys(path, text)
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError(f"{path}: lists or tables are nested too deeply.") from error
    except ValueError as error:
        last_line = f"at line {len(text.splitlines())}, the end"
        cause = str(error).replace("at end of document", last_line)
        raise InputError(f"{path}: not valid TOML: {cause}.") from error


def _refuse_deep_keys(path: PathLike, text: str) -> None:
    """tomllib takes quadratic time and memory on a dotted key, so its length is limited."""
    for number, line in enumerate(text.splitlines(), start=1):
        if line.lstrip().startswith("#") or line.count(".") <= MAX_KEY_PARTS:
            continue
        for part in line.replace("=", ",").split(","):
            if part.count(".") > MAX_KEY_PARTS:
                raise InputError(f"{path}: line {number} nests more than {MAX_KEY_PARTS} keys.")
