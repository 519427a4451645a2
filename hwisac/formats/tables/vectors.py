"""The variables of a MATLAB file as the columns of a table."""

import numpy as np

from hwisac.errors import InputError, warn
from hwisac.files.atomic import PathLike
from hwisac.files.table import TextTable
from hwisac.formats.matlab import read_arrays
from hwisac.formats.tables.roles import VALUES, quantity_of
from hwisac.units import Floats


def read_vectors(path: PathLike) -> TextTable:
    """A column for each variable of numbers. A matrix runs over the vectors of its two lengths."""
    loaded = read_arrays(path, lambda name: bool(name) and name != "None", strict=False)
    arrays = {n: a.squeeze() for n, a in loaded.items() if a.dtype.kind in "biufc" and a.size}
    if not arrays:
        raise InputError(f"{path}: holds no vectors of numbers. Save them outside any struct.")
    values = [a for n, a in arrays.items() if quantity_of(n) in VALUES or a.dtype.kind == "c"]
    shape = max(values or arrays.values(), key=np.size).shape
    columns: dict[str, Floats] = {}
    for name, array in arrays.items():
        if array.ndim == 1 < len(shape) and shape.count(len(array)) > 1:
            raise InputError(
                f"{path}: {name} may run along either side of a square matrix. Save it as a "
                "matrix too, as meshgrid makes it."
            )
        if array.ndim == 1 and len(array) in shape:
            array = array.reshape([size if size == len(array) else 1 for size in shape])
        elif array.shape not in (shape, ()):
            warn(f"{path}: {name} has another size than the readings, so it is left out.")
            continue
        full = np.broadcast_to(array, shape).ravel()
        if full.dtype.kind == "c":
            columns |= {f"real {name}": full.real, f"imag {name}": full.imag}
        else:
            columns[name] = full.real.astype(float)
    return TextTable.of(str(path), columns)
