"""A codebook's folder: a design file for each beam, their list, and their cuts."""

import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from hwisac.files.atomic import write_text
from hwisac.files.kinds import identify
from hwisac.files.outputs import outputs
from hwisac.files.replacing import Replacement
from hwisac.files.table import write_table
from hwisac.methods.beams import beam_levels_db
from hwisac.methods.designs import Design

INDEX, CUTS = "codebook.csv", "cuts"
LIST = "list of beams"


def beam_paths(folder: Path, count: int) -> list[Path]:
    """Numbered from 0, as the slots are, and padded so that they sort."""
    return [folder / f"beam_{number:0{len(str(count - 1))}}.npz" for number in range(count)]


def codebook_outputs(
    folder: Path, beams: Sequence[Path], cuts: Sequence[Path], inputs: Sequence[Path | None]
) -> AbstractContextManager[Replacement]:
    """They take the place of the beams that the folder's list names, and of their cuts."""
    index = folder / INDEX
    listed = index.read_text("utf-8", "replace") if identify(index).kind == LIST else ""
    names = re.findall(r"beam_\d+\.npz", listed)
    return outputs(
        *((path, "design") for path in beams),
        *((path, "measurement") for path in cuts),
        (index, LIST),
        inputs=inputs,
        folder=folder,
        earlier=dict.fromkeys(names, "design") | {f"{CUTS}/{n}": "measurement" for n in names},
    )


def save_codebook(beams: Sequence[Design], folder: Path) -> None:
    rows = []
    for number, (beam, path) in enumerate(zip(beams, beam_paths(folder, len(beams)), strict=True)):
        beam.save(path)
        aim = [beam.origin["beam"][key] for key in ("angle_deg", "elevation_deg", "range_m")]
        gain_db = round(beam_levels_db(beam)[0], 2)
        rows.append([number, path.name, *aim, gain_db, int(beam.hardware.emulated)])
    names = "beam", "file", "angle_deg", "elevation_deg", "range_m", "predicted_gain_db", "emulated"
    write_text(folder / INDEX, write_table(names, rows))
