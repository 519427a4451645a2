"""Switches and phase codes to a board's register image, and back."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from bitstring import Array, Bits

from hwisac.array.links import Links
from hwisac.errors import InputError
from hwisac.methods.designs import Design
from hwisac.units import Bools, Ints
from hwisac_drivers.board.patterns import sets_a_link
from hwisac_drivers.board.placement import ImagePlaces, Link, bus_words, name_link
from hwisac_drivers.board.profile import Profile

DIGEST_STATES = 8


@dataclass(frozen=True, eq=False)
class BitPlan:
    """Every bit of the image, the top bit of byte 0 first.

    A link's fields are its switch and then the bits of its word, most significant first.
    """

    fixed: Bools  # (bit,) the image with every field at 0
    position: Ints  # (field bit,) where each field bit goes
    antenna: Ints  # (field bit,)
    chain: Ints  # (field bit,)
    field: Ints  # (field bit,)
    enables: tuple[tuple[int, list[Link]], ...]  # bits that are 1 if any of some links is closed
    word_levels: Bools  # (code, word bit)
    parities: tuple[tuple[int, slice], ...] = ()  # each bit, fixed at 1 if odd, and its word

    @property
    def size_bytes(self) -> int:
        return len(self.fixed) // 8


def pack(state: Design | Links, profile: Profile) -> bytes:
    """The register image that puts the board in this state."""
    links, layout = profile.fit(state), layout_of(profile)
    levels = links.switches == bool(profile.switch_closed)
    fields = np.concatenate([levels[..., None], layout.word_levels[links.phase_codes]], axis=-1)
    bits = layout.fixed.copy()
    bits[layout.position] = fields[layout.antenna, layout.chain, layout.field]
    for position, watched in layout.enables:
        bits[position] = any(links.switches[link] for link in watched)
    for position, word in layout.parities:
        bits[position] = bits[word].sum() % 2
    return Bits.from_bools(bits.tolist()).to_bytes()


def unpack(image: bytes, profile: Profile) -> Links:
    """The switches and codes that a register image holds."""
    layout = layout_of(profile)
    if len(image) != layout.size_bytes:
        raise InputError(
            f"The image has {len(image)} bytes, but the board {profile.name!r} takes "
            f"{layout.size_bytes}. Check the profile."
        )
    bits = np.array(Bits.from_bytes(image).to_bools())
    if profile.chips:
        foreign = bits != layout.fixed
        derived = [position for position, _ in (*layout.enables, *layout.parities)]
        foreign[layout.position] = foreign[derived] = False
        if foreign.any():
            bit = np.argmax(foreign)
            raise InputError(
                f"Byte 0x{bit // 8:04X} of the image is not as the bus words of {profile.name!r} "
                "have it. Check the profile."
            )
    fields = np.zeros((*profile.exists.shape, 1 + profile.word_bits), bool)
    fields[layout.antenna, layout.chain, layout.field] = bits[layout.position]
    switches = profile.exists.copy()
    if profile.switched:
        switches &= fields[..., 0] == bool(profile.switch_closed)
    words = Array(f"u{profile.word_bits}")
    words.data.append(Bits.from_bools(fields[switches, 1:].ravel().tolist()))
    code_of = {word: code for code, word in enumerate(profile.words.tolist())}
    codes = np.zeros(switches.shape, np.int64)
    held = map(int, words.to_list())
    for (antenna, chain), word in zip(np.argwhere(switches), held, strict=True):
        if word not in code_of:
            raise InputError(
                f"The image gives {name_link(antenna, chain)} the word {word:#x}, which the code "
                f"table of {profile.name!r} lacks. Check the profile."
            )
        codes[antenna, chain] = code_of[word]
    return Links(switches, codes)


def profile_digest(profile: Profile) -> str:
    """Changes with whatever changes the bits that a state is sent as, and with nothing else."""
    exists, words = profile.exists, profile.words
    digest = hashlib.sha256(words.astype("<i8").tobytes())
    for number in range(DIGEST_STATES):
        # No two links go through the same states. NumPy's generators may change; this will not.
        drawn = np.frombuffer(hashlib.shake_128(bytes([number])).digest(4 * exists.size), "<u4")
        codes, coin = np.divmod(drawn.reshape(exists.shape).astype(np.int64), 2)
        closed = exists & (coin == 1) if profile.switched else exists
        digest.update(pack(Links(closed, codes % len(words)), profile))
    return digest.hexdigest()[:16]


def switch_mask(profile: Profile) -> bytes:
    """An image with a 1 at each link's switch, by which a board counts its toggles."""
    layout = layout_of(profile)
    switch = layout.field == 0
    _, once = np.unique((layout.antenna * profile.chains + layout.chain)[switch], return_index=True)
    bits = np.zeros_like(layout.fixed)
    bits[layout.position[switch][once]] = True
    return Bits.from_bools(bits.tolist()).to_bytes()


def name_byte(profile: Profile, offset: int, wrong_bits: int = 0xFF) -> str:
    """Such as "byte 0x01A3 (chain 4, antenna 46)", for the first link among `wrong_bits`."""
    layout = layout_of(profile)
    for bit in Bits(u=wrong_bits, length=8).findall("0b1"):
        if (there := layout.position == 8 * offset + bit).any():
            entry = np.argmax(there)
            return f"byte 0x{offset:04X} ({name_link(layout.antenna[entry], layout.chain[entry])})"
    return f"byte 0x{offset:04X} (no link's bits)"


def first_difference(wanted: Design | Links, found: Links, profile: Profile) -> str | None:
    """Where the images of two states first differ, or None if they are the same."""
    for at, (one, other) in enumerate(
        zip(pack(wanted, profile), pack(found, profile), strict=True)
    ):
        if one != other:
            return f"{name_byte(profile, at, one ^ other)}: wanted 0x{one:02X}, found 0x{other:02X}"
    return None


@lru_cache(maxsize=8)
def layout_of(profile: Profile) -> BitPlan:
    words = Array(f"u{profile.word_bits}", profile.words.tolist())
    word_levels = np.array(words.data.to_bools()).reshape(-1, profile.word_bits)
    if profile.image:
        return _image_layout(profile.image, profile.exists, word_levels, profile.switched)
    return _bus_layout(profile, word_levels)


def _image_layout(image: ImagePlaces, exists: Bools, word_levels: Bools, switched: bool) -> BitPlan:
    steps = np.arange(word_levels.shape[1])
    if image.settings.bit_order == "lsb-first":
        steps = steps[::-1]
    position = np.column_stack([image.switch_bit[exists], image.word_bit[exists][:, None] + steps])
    if image.settings.bytes_fill_from == "lsb":
        position ^= 7
    first = 0 if switched else 1
    link, field = np.indices(position.shape)[..., first:].reshape(2, -1)
    antenna, chain = np.argwhere(exists)[link].T
    fixed = np.zeros(8 * image.size_bytes, bool)
    return BitPlan(fixed, position[link, field], antenna, chain, field, (), word_levels)


def _bus_layout(profile: Profile, word_levels: Bools) -> BitPlan:
    """A record for each bus word: its select, a read-back flag, its length and its bits."""
    fixed: list[bool] = []
    entries: list[tuple[int, int, int, int]] = []
    enables: list[tuple[int, list[Link]]] = []
    parities: list[tuple[int, slice]] = []
    idle = [not profile.switch_closed, *word_levels[0]]
    for chips, word in bus_words(profile.chips):
        checked = chips[0].part.read_back and sets_a_link(word)
        length = len(chips) * len(word)
        fixed += Bits(f"u8={chips[0].select}, bool={checked}, u15={length}").to_bools()
        for chip, (at, bit) in product(chips, enumerate(word)):
            field = 0 if bit.kind == "switch" else profile.word_bits - bit.value
            level = False
            if bit.kind == "constant":
                level = bool(bit.value)
            elif bit.kind == "address":
                level = bool(chip.address >> bit.value & 1)
            elif bit.kind == "parity":
                level, start = bool(bit.value), len(fixed) - at
                parities.append((len(fixed), slice(start, start + len(word))))
            elif bit.kind == "any":
                enables.append((len(fixed), list(filter(None, chip.links))))
            elif link := chip.links[bit.channel]:
                entries.append((len(fixed), *link, field))
            else:
                level = idle[field]
            fixed.append(level)
        fixed += [False] * (-length % 8)
    position, antenna, chain, fields = np.array(entries).T
    return BitPlan(
        np.array(fixed),
        position,
        antenna,
        chain,
        fields,
        tuple(enables),
        word_levels,
        tuple(parities),
    )
