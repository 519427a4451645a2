"""Many complex numbers within a record: base64 in TOML and JSON, and an array in an .npz file."""

import base64
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hwisac.units import Complexes

KEY = "complex128_base64"


def packed(values: ArrayLike) -> str:
    return base64.b64encode(np.asarray(values, "<c16").tobytes()).decode()


def unpacked(text: str) -> Complexes:
    """Flat, and not writable. Damaged text raises ValueError."""
    return np.frombuffer(base64.b64decode(text, validate=True), "<c16")


def with_packed(data: Any, change: Callable[[Any], Any]) -> Any:
    """Plain data, with `change` applied to what each `KEY` in it holds."""
    if isinstance(data, dict):
        return {k: change(it) if k == KEY else with_packed(it, change) for k, it in data.items()}
    return [with_packed(it, change) for it in data] if isinstance(data, list) else data
