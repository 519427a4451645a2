"""The default solver: the interior-point method on the digital step, with a certificate."""

from hwisac.model.scene import Scene
from hwisac.model.sidelobes import Cuts
from hwisac.solvers.interior import iterates
from hwisac.solvers.program import BoundProgram
from hwisac.units import Complexes, Floats

REACHES = 0.03, 1e-3, 0.0  # weaker coordinates are left out, unless the certificate asks for them
CERTIFIED = 2e-3  # 0.009 dB
MOST_RESIDUAL = 3e-5  # of a limit; well inside the digital step's headroom


def sizes_to_try(reach: Floats) -> list[int]:
    return sorted({max(int((reach > least).sum()), 1) for least in REACHES})


def minimise_bound(
    scene: Scene, shapes: Complexes, reach: Floats, tolerance: float, sum_power: bool, cuts: Cuts
) -> tuple[Complexes, float]:
    """Streams (tone, leading coordinate, stream), and a ceiling on what any streams could give."""
    whole = BoundProgram(scene, shapes, len(reach), sum_power, cuts)
    for size in sizes_to_try(reach):
        program = (
            whole if size == len(reach) else BoundProgram(scene, shapes, size, sum_power, cuts)
        )
        for point in iterates(program, *program.start()):
            worth = max(abs(float(program.b @ point.y)), 1e-9)
            if point.gap < tolerance * worth and point.residual < MOST_RESIDUAL:
                break
        ceiling = whole.ceiling(point)
        if ceiling < point.x[-1][-1] * (1 + CERTIFIED + tolerance):
            break
    return program.tones.streams(point.x[0]), ceiling * whole.unit
