"""What an SPI bus offers, real or emulated."""

from typing import Protocol


class SpiBus(Protocol):
    name: str
    emulated: bool

    def send(self, select: int, data: bytes, bits: int) -> None:
        """The first `bits` of `data`, while the select is held or before it is pulsed."""

    def exchange(self, select: int, data: bytes) -> bytes:
        """Whole bytes, while the select is held. Returns what came in meanwhile."""

    def end_latch(self) -> None:
        """The words of one state are out. Only an emulated bus needs to know."""
        return
