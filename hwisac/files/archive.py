"""The .npz files that hwisac writes: arrays, a `format_version` and a JSON `record`. No pickles."""

import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel

from hwisac.errors import InputError
from hwisac.files.atomic import PathLike, atomic_write, note_input
from hwisac.files.kinds import DAMAGE as DAMAGE
from hwisac.files.toml import validate
from hwisac.units import plain

MAX_UNPACKED_BYTES = 2**31
SMALL_FILE_BYTES = 2**27  # what any file may unpack to, however well it is compressed
VALUE_BYTES = 16  # a reader may widen any number to a complex one
MAX_ARRAYS = 256
MAX_VALUE = 1e30  # far past any reading or frequency, and products of a few stay finite

Scalar = TypeVar("Scalar", bound=np.generic)
Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Archive:
    """A file's content, with accessors that refuse a wrong type or shape by name."""

    path: str
    format_version: int
    record: dict[str, Any]
    arrays: dict[str, NDArray[Any]]

    def array(
        self, name: str, dtype: type[Scalar], shape: tuple[int | None, ...], *, nan: bool = False
    ) -> NDArray[Scalar]:
        """The named array as `dtype`. None in `shape` stands for any length."""
        if name not in self.arrays:
            raise InputError(f"{self.path}: has no array {name!r}, so it is not a whole file.")
        found = self.arrays[name]
        if found.ndim != len(shape) or any(
            want not in (None, length) for want, length in zip(shape, found.shape, strict=True)
        ):
            wanted = ", ".join("any" if length is None else str(length) for length in shape)
            raise InputError(f"{self.path}: {name} has shape {found.shape}, not ({wanted}).")
        kind = np.dtype(dtype).kind
        if found.dtype.kind not in ("biufc" if kind == "c" else "biuf"):
            raise InputError(f"{self.path}: {name} holds {found.dtype}, not {np.dtype(dtype)}.")
        if np.any(np.isinf(found) if nan else ~np.isfinite(found)):
            raise InputError(f"{self.path}: {name} holds NaN or infinity.")
        if found.dtype.kind in "fc" and np.any(
            np.maximum(abs(found.real), abs(found.imag)) > MAX_VALUE
        ):
            raise InputError(
                f"{self.path}: {name} holds a value past {MAX_VALUE:g}, so the file is damaged."
            )
        with np.errstate(invalid="ignore"):
            converted = found.astype(dtype, copy=False)
        if kind in "biu" and not np.array_equal(converted, found):
            wanted = "0 and 1" if kind == "b" else "whole numbers"
            raise InputError(f"{self.path}: {name} must hold only {wanted}.")
        return converted

    def parse_text(self, name: str, model: type[Model]) -> Model:
        """The named array, which holds JSON, checked."""
        try:
            data = dict(json.loads(self.arrays[name].item()))
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            raise InputError(f"{self.path}: its {name} is missing or damaged.") from error
        return validate(data, model, source=f"{self.path}: {name}")

    def parse_record(self, model: type[Model]) -> Model:
        """The keys of the record that `model` knows, checked."""
        known = {key: value for key, value in self.record.items() if key in model.model_fields}
        return validate(known, model, source=f"{self.path}: record")


def write_archive(
    path: PathLike,
    kind: str,
    format_version: int,
    arrays: Mapping[str, ArrayLike],
    record: Mapping[str, Any],
) -> None:
    """Write atomically. The record gains the kind of file, the time and the hwisac version."""
    stamp = {"created": datetime.now(UTC).isoformat(timespec="seconds")}
    text = json.dumps(plain({**stamp, **record, "kind": kind, "hwisac": version("hwisac")}))
    content: dict[str, Any] = {**arrays, "format_version": format_version, "record": text}
    with atomic_write(path) as file:
        np.savez(file, allow_pickle=False, **content)


def read_archive(path: PathLike, kinds: tuple[str, ...], newest_version: int) -> Archive:
    """Open a file of one of these kinds, the first of which names it in errors."""
    note_input(path)
    arrays = _read_arrays(path)
    stored = arrays.pop("format_version", None)
    if stored is None or stored.size != 1 or stored.dtype.kind not in "iu" or stored.item() < 1:
        raise InputError(f"{path}: not a hwisac {kinds[0]}: it has no integer format_version.")
    try:
        record = json.loads(arrays.pop("record", np.array("{}")).item())
        kind = record.get("kind", kinds[0])
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: its record is not a JSON object. Make the file anew.") from error
    if kind not in kinds:
        raise InputError(f"{path}: holds a {kind!s:.40}, but a {kinds[0]} is needed here.")
    if stored.item() > newest_version:
        raise InputError(
            f"{path}: format_version is {stored.item()}, and this hwisac reads up to "
            f"{newest_version}. Upgrade hwisac."
        )
    return Archive(str(path), stored.item(), record, arrays)


def _read_arrays(path: PathLike) -> dict[str, NDArray[Any]]:
    try:
        with zipfile.ZipFile(path) as archive:
            _require_modest(path, archive)
            members = archive.infolist()
            return {m.filename.removesuffix(".npy"): _read_member(archive, m) for m in members}
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from error
    except DAMAGE as error:
        raise InputError(
            f"{path}: truncated, damaged or not a hwisac .npz ({error}). Copy or make it again."
        ) from error


def _require_modest(path: PathLike, archive: zipfile.ZipFile) -> None:
    """By the arrays' headers, before any is unpacked."""
    members = archive.infolist()
    if len(members) > MAX_ARRAYS:
        raise InputError(f"{path}: past the limit of {MAX_ARRAYS} arrays.")
    needed = sum(_memory_bytes(archive, member) for member in members)
    limit = min(max(VALUE_BYTES * Path(path).stat().st_size, SMALL_FILE_BYTES), MAX_UNPACKED_BYTES)
    if needed > limit:
        raise InputError(
            f"{path}: its arrays would take {needed / 2**20:,.0f} MiB, past the limit of "
            f"{limit / 2**20:,.0f} MiB for a file of its size. If it is sound, save it with no "
            "compression, or in parts."
        )


def _memory_bytes(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """NumPy allocates what a header claims, so the claim is checked first."""
    with archive.open(member) as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    values = abs(math.prod(shape))
    if values * max(dtype.itemsize, 1) > member.file_size:
        raise ValueError(f"{member.filename} is shorter than its header says")
    return int(values * max(dtype.itemsize, VALUE_BYTES))


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
