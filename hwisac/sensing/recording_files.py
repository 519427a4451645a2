"""Recordings on disk: SigMF and MATLAB's .mat."""

import glob
import io
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike as OsPath
from pathlib import Path
from typing import Any, cast

import numpy as np

from hwisac.errors import InputError
from hwisac.files.atomic import PathLike, atomic_write, note_input
from hwisac.files.digests import SIGMF_KEY
from hwisac.files.history import history_now, traced
from hwisac.files.naming import needed_as
from hwisac.files.outputs import Output, outputs
from hwisac.sensing.recording import Recording
from hwisac.sensing.sigmf_reading import (
    DATA,
    EMULATED_HARDWARE,
    in_channel_order,
    read_sigmf,
    require_at_most,
)
from hwisac.sensing.sigmf_reading import META as META
from hwisac.units import counted, takes_numpy

DATATYPES = "cf32_le", "ci16_le"
MOST_SAMPLES = 2**27  # of a capture, over all its channels


def files_of(path: PathLike) -> list[Output]:
    """What saving a recording there writes."""
    path = Path(path)
    if path.suffix not in (META, ".mat"):
        raise InputError(f"{path}: a recording's name must end in {META} or .mat.")
    paths = [path, path.with_suffix(DATA)] if path.suffix == META else [path]
    return [(it, "recording") for it in paths]


def write_recording(recording: Recording, path: PathLike, datatype: str) -> None:
    with outputs(*files_of(path)):
        _write(recording, path, datatype)


def _write(recording: Recording, path: PathLike, datatype: str) -> None:
    if datatype not in DATATYPES:
        raise InputError(f"`datatype` is {datatype!r}. Choose one of: {', '.join(DATATYPES)}.")
    samples = np.ascontiguousarray(recording.samples.T, "<c8")
    if Path(path).suffix == ".mat":
        if datatype != "cf32_le":
            raise InputError(f"{path}: a .mat file holds floats. Write {META} for {datatype}.")
        return _write_mat(recording, samples, path)
    if datatype == "cf32_le":
        return _write_sigmf(recording, samples.tobytes(), datatype, Path(path))
    parts = samples.view("<f4")
    counts = np.round(parts / (abs(parts).max() or 1) * (2**15 - 1)).astype("<i2")
    return _write_sigmf(recording, counts.tobytes(), datatype, Path(path))


@traced
@takes_numpy
def load_recording(
    source: PathLike | Sequence[PathLike], centre_ghz: float | None = None
) -> Recording:
    """A SigMF recording, archive or collection, or a .mat file as `Recording.save` writes it.

    Several files, a folder or a pattern such as "rx*.sigmf-meta" give one channel after another.
    Names in alphabetical order, as a shell lists them, are put in order of their numbers.
    `centre_ghz` replaces the files' centre frequency, for a capture that was taken behind a mixer.
    """
    given = [source] if isinstance(source, str | OsPath) else source
    paths = [found for path in given for found in _expanded(Path(path))]
    if not paths:
        raise InputError("`source` names no file.")
    parts: list[Recording] = []
    for path in in_channel_order(paths):
        room = MOST_SAMPLES - sum(part.samples.size for part in parts)
        with needed_as(path, "recording", "MATLAB file"):
            parts += [_read_mat(path, room)] if path.suffix == ".mat" else read_sigmf(path, room)
    joined = _joined(parts)
    return joined if centre_ghz is None else replace(joined, centre_hz=centre_ghz * 1e9)


def _write_sigmf(recording: Recording, content: bytes, datatype: str, path: Path) -> None:
    from sigmf import SigMFFile

    keys = {
        "core:datatype": datatype,
        "core:sample_rate": float(recording.sample_rate_hz),
        "core:num_channels": len(recording.samples),
        "core:description": recording.description,
        "core:recorder": "hwisac",
        "core:extensions": [{"name": "hwisac", "version": "1.0.0", "optional": True}],
        SIGMF_KEY: history_now(recording).as_data(),
    }
    meta = SigMFFile(
        global_info=keys | ({"core:hw": EMULATED_HARDWARE} if recording.emulated else {})
    )
    meta.set_data_file(data_buffer=io.BytesIO(content))
    centre_hz = recording.centre_hz
    meta.add_capture(0, {} if centre_hz is None else {"core:frequency": float(centre_hz)})
    with (
        atomic_write(path, "inside") as text,
        atomic_write(path.with_suffix(DATA), "nowhere") as data,
    ):
        data.write(content)
        text.write(f"{meta.dumps()}\n".encode())


def _write_mat(recording: Recording, samples: Any, path: PathLike) -> None:
    from scipy.io import savemat

    variables = {
        "samples": samples,
        "sample_rate_hz": float(recording.sample_rate_hz),
        "description": recording.description,
        "emulated": recording.emulated,
    }
    if recording.centre_hz is not None:
        variables["centre_hz"] = float(recording.centre_hz)
    with atomic_write(path) as file:
        savemat(cast(Any, file), variables)


def _expanded(path: Path) -> list[Path]:
    if path.is_dir():
        found = sorted(path.glob(f"*{META}"))
    elif not path.exists() and glob.has_magic(path.name):
        found = sorted(path.parent.glob(path.name))
    elif not path.is_file():
        raise InputError(f"{path}: cannot read it: there is no such file. Check the path.")
    else:
        return [path.with_suffix(META) if path.suffix == DATA else path]
    if not found:
        raise InputError(f"{path}: there is no {META} file there.")
    return found


def _read_mat(path: Path, room: int) -> Recording:
    from scipy.io import loadmat, matlab, whosmat

    note_input(path)
    names = ["samples", "sample_rate_hz", "centre_hz", "emulated"]
    try:
        with path.open("rb") as opened:
            # SciPy cannot list a file that holds a string or a datetime, so it is taken apart.
            file: Any = opened
            is_level_5 = matlab.matfile_version(file)[0] == 1
            split: Any = matlab.varmats_from_mat(file) if is_level_5 else [("samples", file)]
            listed = [entry for name, part in split if name in names for entry in whosmat(part)]
        sizes = [int(np.prod(shape)) for name, shape, _ in listed if name in names]
        require_at_most(path, max(sizes, default=0), room, "samples")
        found: dict[str, Any] = dict(loadmat(str(path), variable_names=names))
        samples, rate_hz = found["samples"] * np.float32(1), float(found["sample_rate_hz"].item())
        centre_hz = float(found["centre_hz"].item()) if "centre_hz" in found else None
    except InputError:
        raise
    except Exception as error:  # SciPy lets out whatever a damaged file runs into
        raise InputError(
            f"{path}: truncated, or not a -v7 MATLAB file with the variables samples and "
            f"sample_rate_hz ({type(error).__name__}: {error!s:.120})."
        ) from error
    emulated = bool(np.any(found.get("emulated", False)))
    by_channel = samples if len(samples) == 1 else samples.T
    return Recording(by_channel, rate_hz, centre_hz, str(path), emulated)


def _joined(parts: list[Recording]) -> Recording:
    longest = max(parts, key=lambda part: part.samples.shape[1])
    for part in parts:
        if (part.sample_rate_hz, part.centre_hz) != (longest.sample_rate_hz, longest.centre_hz):
            raise InputError(
                f"{part.name} and {longest.name} differ in sample rate or centre frequency, so "
                "they are not channels of one capture."
            )
        if part.samples.shape[1] < longest.samples.shape[1]:
            raise InputError(
                f"{part.name} is truncated: it has {counted(part.samples.shape[1], 'sample')}, and "
                f"{longest.name} has {longest.samples.shape[1]:,}. Channels must be equally long."
            )
    if len(parts) == 1:
        return longest
    name = f"{parts[0].name} to {Path(parts[-1].name).name}"
    return replace(longest, samples=np.concatenate([part.samples for part in parts]), name=name)
