"""The arrays of an .npz file, within limits that are checked before any is unpacked."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwisac.errors import InputError
from hwisac.files.kinds import DAMAGE, PathLike

MAX_UNPACKED_BYTES = 2**31
SMALL_FILE_BYTES = 2**27  # what any file may unpack to, however well it is compressed
VALUE_BYTES = 16  # a reader may widen any number to a complex one
MAX_ARRAYS = 256


def read_arrays(path: PathLike) -> dict[str, NDArray[Any]]:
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
