"""What a design senses: its OFDM echo, the range-angle image, and the scatterers' positions."""

from hwisac.sensing.accuracy import Accuracy, monte_carlo
from hwisac.sensing.echo import Echo, simulate_echo
from hwisac.sensing.estimator import estimate_positions
from hwisac.sensing.image import Image, range_angle_image

__all__ = [
    "Accuracy",
    "Echo",
    "Image",
    "estimate_positions",
    "monte_carlo",
    "range_angle_image",
    "simulate_echo",
]
