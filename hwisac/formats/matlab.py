"""MATLAB .mat files of level 5, the kind that `save -v7` and Octave write."""

import io
import math
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np

from hwisac.errors import InputError
from hwisac.files.atomic import PathLike, atomic_write, note_input, read_bytes
from hwisac.units import Floats

MAX_BYTES = 256 * 2**20
MAX_ENTRIES = 2**20
_NUMERIC = ("double", "single", "logical", "int", "uint", "sparse")


def read_variables(path: PathLike, wanted: Callable[[str], bool]) -> dict[str, Floats | str]:
    """The real matrices and the texts whose names are wanted. No other variable is unpacked."""
    from scipy import io as matlab
    from scipy.sparse import issparse

    note_input(path)
    file: Any = io.BytesIO(read_bytes(path, MAX_BYTES))  # SciPy's stubs know only paths
    try:
        listed = [entry for entry in matlab.whosmat(file) if wanted(entry[0])]
        for name, shape, kind in listed:
            if not kind.startswith((*_NUMERIC, "char")) or math.prod(shape) > MAX_ENTRIES:
                raise InputError(f"{path}: {name} is a {kind} of {shape}, not a matrix of links.")
        names = [name for name, _, _ in listed]
        loaded = matlab.loadmat(file, variable_names=names) if names else {}
        found = {n: loaded[n].toarray() if issparse(loaded[n]) else loaded[n] for n in names}
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{path}: is a v7.3 (HDF5) file. Save it with -v7.") from error
    except Exception as error:  # SciPy lets out whatever a damaged file runs into
        raise InputError(
            f"{path}: cut short, damaged or not a MATLAB file ({error!s:.120}). Save it with -v7."
        ) from error
    variables: dict[str, Floats | str] = {}
    for name, value in found.items():
        if (matrix := np.asarray(value)).dtype.kind not in "biufU":
            raise InputError(f"{path}: {name} must hold real numbers.")
        variables[name] = "".join(matrix.flat) if matrix.dtype.kind == "U" else matrix.astype(float)
    return variables


def write_variables(path: PathLike, variables: Mapping[str, object]) -> None:
    from scipy.io import savemat

    with atomic_write(path) as file:
        savemat(cast(Any, file), dict(variables), oned_as="column")
