"""A researcher's own design method: finding it, calling it, and checking what it returns."""

import inspect
import sys
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hwisac import plugins
from hwisac.array.hardware import Hardware
from hwisac.array.links import Links
from hwisac.errors import DeviceError, InputError
from hwisac.files.atomic import in_command, note_input
from hwisac.files.history import shown
from hwisac.model.scenario import Scenario
from hwisac.units import Complexes, counted

Function = Callable[[Scenario, Hardware, np.random.Generator], Links | tuple[Links, ArrayLike]]


@dataclass(frozen=True)
class OwnMethod:
    name: str  # "file.py:function", without the user's folders
    function: Function
    file: Path | None = None  # that it was loaded from

    @classmethod
    def of(cls, method: str | Function, folder: Path = Path()) -> Self:
        """From the function, "file.py:function" or "package.module:function"."""
        found = cls._loaded(method, folder) if isinstance(method, str) else cls._given(method)
        if not plugins.takes(found.function, [None] * 3, {}):
            raise InputError(
                f"The method {found.name} must be a function of (scenario, hardware, rng)."
            )
        return found

    @classmethod
    def _loaded(cls, named: str, folder: Path) -> Self:
        module, _, name = named.rpartition(":")
        try:
            with _printing_aside():
                function = plugins.load(named, folder, f"The method is {named:.300}")
        except DeviceError as error:  # no device is at fault
            raise InputError(str(error)) from error
        if module.endswith(".py"):
            note_input(folder / module)
            return cls(f"{shown(module)}:{name}", function, (folder / module).resolve())
        file = getattr(sys.modules[module], "__file__", None)
        return cls(named, function, Path(file) if file else None)

    @classmethod
    def _given(cls, function: Function) -> Self:
        inner = inspect.unwrap(getattr(function, "func", function))  # of a functools.partial
        source = Path(inner.__code__.co_filename) if inspect.isfunction(inner) else Path()
        name = getattr(function, "__name__", getattr(inner, "__name__", type(inner).__name__))
        return cls(f"{source.name if source.suffix == '.py' else 'python'}:{name}", function)

    def propose(
        self, scenario: Scenario, hardware: Hardware, rng: np.random.Generator
    ) -> tuple[Links, Complexes | None]:
        """Its links, and its baseband if it gives one. Whether they meet the limits is not asked.

        It gets copies, so that it cannot change what it is judged by.
        """
        arguments = deepcopy(scenario), deepcopy(hardware), rng
        try:
            with _printing_aside():
                result: object = self.function(*arguments)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"The method {self.name} failed{_line_of(error)} with {error!r:.300}."
            ) from error
        links, baseband = (
            result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        )
        try:
            if not isinstance(links, Links):
                raise ValueError(
                    f"{_kind(result)}. Return hwisac.Links(switches, phase_codes), or "
                    "(links, baseband)."
                )
            checked = _links(links, hardware)
            return checked, None if baseband is None else _baseband(baseband, scenario, hardware)
        except ValueError as error:
            raise InputError(f"The method {self.name} returned {error}") from None


def _printing_aside() -> AbstractContextManager[object]:
    """A command's standard output is for its result."""
    return redirect_stdout(sys.stderr) if in_command() else nullcontext()


def _line_of(error: BaseException) -> str:
    """The last line of the method's own file that ran."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" at line {own[-1].lineno}" if own else ""


def _kind(result: object) -> str:
    if isinstance(result, tuple):
        return f"({', '.join(type(part).__name__ for part in result[:5])})"
    return "nothing" if result is None else f"an object of type {type(result).__name__}"


def _numbers(name: str, value: object, kinds: str) -> NDArray[Any]:
    try:
        array = np.array(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{name} that NumPy cannot take as an array: {error!s:.200}") from None
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise ValueError(f"{name} of type {array.dtype.name}. Give an array of {wanted}.")
    return array


def _links(links: Links, hardware: Hardware) -> Links:
    """An open link's code does not matter, and becomes 0."""
    switches = _numbers("switches", links.switches, "biuf")
    codes = _numbers("phase_codes", links.phase_codes, "biuf")
    for name, array in ("switches", switches), ("phase_codes", codes):
        if array.shape != hardware.usable.shape:
            raise ValueError(
                f"{name} of shape {array.shape}. The array's (antenna, chain) is "
                f"{hardware.usable.shape}."
            )
    codes = np.where(switches, codes, 0)
    for name, array, count in (
        ("switches", switches, 2),
        ("phase_codes", codes, hardware.code_count),
    ):
        if (wrong := ~np.isin(array, np.arange(count))).any():
            antenna, chain = np.argwhere(wrong)[0]
            raise ValueError(
                f"{name}[{antenna}, {chain}] = {array[antenna, chain]}. Give whole numbers from 0 "
                f"to {count - 1}."
            )
    if not hardware.switched and (hardware.usable & (switches == 0)).any():
        raise ValueError(f"open links, but {hardware.name} has no switches. Close them all.")
    return Links(switches.astype(bool), codes.astype(np.int64))


def _baseband(given: object, scenario: Scenario, hardware: Hardware) -> Complexes:
    baseband = _numbers("a baseband", given, "biufc").astype(complex)
    tones, chains = scenario.signal.subcarriers, scenario.array.rf_chains
    streams = max(len(scenario.users), 1)
    if baseband.ndim != 3 or baseband.shape[:2] != (tones, chains) or baseband.shape[2] < streams:
        raise ValueError(
            f"a baseband of shape {baseband.shape}. Give (tone, chain, stream): {tones} by "
            f"{chains} by at least {counted(streams, 'stream')}, the users' first."
        )
    if not np.isfinite(baseband).all():
        place = np.argwhere(~np.isfinite(baseband))[0].tolist()
        raise ValueError(f"a baseband that is not finite at {place}.")
    if not hardware.unit.knows_chain_phase and (np.count_nonzero(baseband, axis=1) > 1).any():
        raise ValueError(
            f"a baseband with a stream on several chains, but {hardware.name} has no phase "
            "between chains. Keep each stream to one, or return the links alone."
        )
    return baseband
