"""Arrays with named dimensions and units, for xarray and its netCDF files."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hwisac.errors import InputError

if TYPE_CHECKING:
    import xarray

Variables = Mapping[str, tuple[str, ArrayLike, str]]
"""By name: the dimensions, as in "tone antenna", the values, and their units."""

NUMBERED = "antenna", "chain", "stream", "code"  # from 0, so that `.sel(chain=2)` works


def dataset(data: Variables, coordinates: Variables, facts: Mapping[str, Any]) -> "xarray.Dataset":
    """It holds copies. netCDF's attributes have neither None nor booleans."""
    try:
        import xarray
    except ImportError:
        raise InputError("xarray is not installed. Run: pip install 'hwisac[xarray]'") from None

    def labelled(variables: Variables) -> dict[str, Any]:
        return {
            name: (dimensions.split(), np.array(values), {"units": units})
            for name, (dimensions, values, units) in variables.items()
        }

    known = {k: int(v) if isinstance(v, bool) else v for k, v in facts.items() if v is not None}
    made = xarray.Dataset(labelled(data), labelled(coordinates), known)
    return made.assign_coords({d: np.arange(n) for d, n in made.sizes.items() if d in NUMBERED})


def element_positions(positions_m: ArrayLike) -> Variables:
    """Coordinates, from (antenna, 3)."""
    axes = zip("xyz", np.transpose(positions_m), strict=True)
    return {f"{axis}_m": ("antenna", values, "m") for axis, values in axes}
