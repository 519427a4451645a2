"""What the latched bytes do to the array. This shares no code with the packer, so it can differ."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hwisac.hardware import Links
from hwisac.units import Ints
from hwisac_drivers.board.patterns import Bit
from hwisac_drivers.board.placement import Chip, ImagePlaces
from hwisac_drivers.board.profile import Profile


class BusWord(NamedTuple):
    select: int
    length: int
    value: int  # the first bit sent is the most significant


def bus_words(image: bytes) -> Iterator[BusWord]:
    """The records of a chip board's image. Raises ValueError at one that is not whole."""
    at = 0
    while at < len(image):
        length = int.from_bytes(image[at + 1 : at + 3]) & 0x7FFF
        end = at + 3 + (length + 7) // 8
        if not length or end > len(image):
            raise ValueError(f"no whole record at byte {at}")
        yield BusWord(image[at], length, int.from_bytes(image[at + 3 : end]) >> -length % 8)
        at = end


class Registers:
    """The switch level and phase word that each link holds."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._levels = np.full(profile.exists.shape, 1 - profile.switch_closed)
        self._words: Ints = np.zeros(profile.exists.shape, np.int64)
        self._by_word = np.argsort(profile.words)
        self._selects: dict[int, list[Chip]] = {}
        for chip in sorted(profile.chips, key=lambda chip: chip.address):
            self._selects.setdefault(chip.select, []).append(chip)
        self._decoders = {
            chip: [(*_fixed_bits(word, chip.address), word) for word in chip.part.words]
            for chip in profile.chips
        }
        self.size_bytes = profile.image.size_bytes if profile.image else self._record_bytes()

    def load(self, image: bytes) -> Links:
        """Latch an image. A word that the table lacks acts as code 0."""
        profile = self._profile
        if profile.image:
            self._load_image(profile.image, image)
        else:
            for word in list(bus_words(image)):
                self._send(word)
        switches = profile.exists & (self._levels == profile.switch_closed)
        rank = np.searchsorted(profile.words, self._words, sorter=self._by_word)
        codes = self._by_word[rank % len(profile.words)]
        return Links(switches, codes * (switches & (profile.words[codes] == self._words)))

    def _load_image(self, places: ImagePlaces, image: bytes) -> None:
        octets, width = np.frombuffer(image, np.uint8), self._profile.word_bits
        from_top = places.settings.bytes_fill_from == "msb"
        bits = np.unpackbits(octets, bitorder="big" if from_top else "little")
        weights = 2 ** np.arange(width)
        if places.settings.bit_order == "msb-first":
            weights = weights[::-1]
        exists = self._profile.exists
        self._levels[exists] = bits[places.switch_bit[exists]]
        self._words[exists] = bits[places.word_bit[exists][:, None] + np.arange(width)] @ weights

    def _send(self, sent: BusWord) -> None:
        """Each chip on the select takes the words that carry its address and a known register."""
        for chip in self._selects.get(sent.select, []):
            for mask, levels, word in self._decoders[chip]:
                if chip.part.daisy_chain:
                    # The last bits shifted stay in the nearest chip.
                    self._take(chip, word, sent.value >> chip.address * len(word))
                elif sent.value & mask == levels and sent.length == len(word):
                    self._take(chip, word, sent.value)

    def _take(self, chip: Chip, word: tuple[Bit, ...], value: int) -> None:
        for place, bit in enumerate(reversed(word)):
            if bit.kind in ("switch", "word") and (link := chip.links[bit.channel]):
                level = value >> place & 1
                if bit.kind == "switch":
                    self._levels[link] = level
                else:
                    others = int(self._words[link]) & ~(1 << bit.value)
                    self._words[link] = others | level << bit.value

    def _record_bytes(self) -> int:
        lengths = []
        for chips in self._selects.values():
            each = [len(word) for word in chips[0].part.words] * len(chips)
            lengths += [sum(each)] if chips[0].part.daisy_chain else each
        return sum(3 + (length + 7) // 8 for length in lengths)


def _fixed_bits(word: tuple[Bit, ...], address: int) -> tuple[int, int]:
    """The mask and levels by which a chip knows a word as its own."""
    mask = levels = 0
    for place, bit in enumerate(reversed(word)):
        if bit.kind in ("constant", "address"):
            mask |= 1 << place
            levels |= (bit.value if bit.kind == "constant" else address >> bit.value & 1) << place
    return mask, levels
