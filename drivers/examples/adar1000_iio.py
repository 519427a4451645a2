"""An ADAR1000 array that Linux drives, through pyadi-iio.

pylibiio must match the system's libiio. For Debian 12's 0.24: pip install pyadi-iio "pylibiio<1".
There is no `read`, so flashes are unverified: Linux's driver gives back the phase that it was told.

Copy this file beside your bench file. For one chain of two chips:

    [board]
    profile = "adar1000"
    driver = "adar1000_iio.py:Adar1000Array"

    [board.options]
    uri = "ip:analog.local"
    serial = "array-1"
    chip_ids = ["csb1_chip1", "csb1_chip2"]
    chains = 1
    phase_bits = 7

Links fill the chips' channels in order: chain 0's from antenna 0 upward, then chain 1's.
"""

from typing import Any

import adi  # type: ignore
import numpy as np

CHANNELS = 4


class Adar1000Array:
    """`initialise` resets the chips and pinches off any external amplifiers, at −2.5 V. Give it
    once after power-up, or set the chips up yourself, with your amplifiers' gate bias."""

    def __init__(
        self,
        uri: str,
        serial: str,
        chip_ids: list[str],
        chains: int,
        phase_bits: int,
        initialise: bool = False,
    ) -> None:
        if CHANNELS * len(chip_ids) % chains:
            raise ValueError(f"{len(chip_ids)} chips cannot be shared among {chains} chains.")
        self.identity, self._codes = serial, 2**phase_bits
        # pyadi-iio counts chips and elements from 1.
        elements = np.arange(1, CHANNELS * len(chip_ids) + 1).reshape(-1, CHANNELS).tolist()
        self._array = adi.adar1000_array(
            uri=uri,
            chip_ids=chip_ids,
            device_map=[list(range(1, len(chip_ids) + 1))],
            element_map=elements,
            device_element_map=dict(enumerate(elements, start=1)),
        )
        if initialise:
            self._array.initialize_devices()

    def write(self, switches: Any, phase_codes: Any) -> None:
        channels = self._array.elements.values()
        for channel, closed, code in zip(
            channels, switches.T.flat, phase_codes.T.flat, strict=True
        ):
            channel.tx_phase = float(360 * code / self._codes)
            channel.tx_enable = bool(closed)
        self._array.latch_tx_settings()
        for chip in self._array.devices.values():
            chip.tr_source = "spi"
            chip.mode = "tx"
