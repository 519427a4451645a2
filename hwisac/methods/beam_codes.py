"""The codes of a plain beam: free phases, then the nearest codes, then single and paired steps."""

from dataclasses import dataclass, replace

import numpy as np

from hwisac.array.hardware import Hardware
from hwisac.array.links import Links
from hwisac.units import Bools, Complexes, Floats, Ints

# A null at -51 dB costs as much as 0.14 dB of gain, and so does a peak 2% of a beamwidth astray.
NULL_WEIGHT, POINTING_WEIGHT = 4000.0, 10.0
COMMON_PHASES, NEAREST_CODES = 8, 4
PULL_ROUNDS = 4
MOST_STEPS, PAIRED_STEPS = 200, 96


@dataclass(frozen=True)
class BeamCost:
    """−log(gain), plus the nulls' power and the flanks' imbalance, both over the gain.

    Powers are (..., place): at the aim, at each null, then at pairs of flanks.
    """

    nulls: int

    def __call__(self, power: Floats) -> Floats:
        aim, nulls, imbalance = self._parts(power)
        penalty = NULL_WEIGHT * nulls.sum(axis=-1) + POINTING_WEIGHT * (imbalance**2).sum(axis=-1)
        return np.asarray(penalty - np.log(aim[..., 0]))

    def gradient(self, power: Floats) -> Floats:
        """(place,) by each power."""
        aim, nulls, imbalance = self._parts(power)
        by_flank = 2 * POINTING_WEIGHT * imbalance
        by_aim = -1 - NULL_WEIGHT * nulls.sum() - by_flank @ imbalance
        parts = [by_aim], np.full(self.nulls, NULL_WEIGHT), np.outer(by_flank, [-1, 1])
        return np.asarray(np.concatenate(parts, axis=None) / aim)

    def _parts(self, power: Floats) -> tuple[Floats, Floats, Floats]:
        aim, nulls, flanks = np.split(power, [1, 1 + self.nulls], axis=-1)
        aim = aim + 1e-30
        return aim, nulls / aim, (flanks[..., 1::2] - flanks[..., ::2]) / aim


def best_codes(
    cost: BeamCost,
    rows: Complexes,
    hardware: Hardware,
    chain: int,
    closed: Bools,
    amplitudes: Floats,
) -> Links:
    """`rows` is (tone, place, antenna) on the hardware's tones; the last two are (antenna,).

    On a board with no switches every chain's links stay closed, and only `chain` is driven.
    Where links pull one another, what that did to the last codes counts as fixed for the next.
    """
    apart = replace(hardware, pulls=None, loading=None, crosstalk=None, stray=None)
    found: list[tuple[float, Links]] = []
    pulled = np.zeros(rows.shape[:2], complex)
    for _ in range(PULL_ROUNDS):
        links = _best_apart(cost, rows, apart, chain, closed, amplitudes, pulled)
        whole, alone = (
            (rows @ each.network(links)[..., [chain]])[..., 0] * np.sqrt(len(closed))
            for each in (hardware, apart)
        )
        found.append((float(cost(_power(whole))), links))
        if np.allclose(whole - alone, pulled):
            break
        pulled = whole - alone
    return min(found, key=lambda pair: pair[0])[1]


def _best_apart(
    cost: BeamCost,
    rows: Complexes,
    hardware: Hardware,
    chain: int,
    closed: Bools,
    amplitudes: Floats,
    pulled: Complexes,
) -> Links:
    """For links that do not depend on one another, beside a fixed (tone, place) field."""
    shape = (len(rows), *hardware.usable.shape)
    switches = np.zeros(shape[1:], bool) if hardware.switched else hardware.usable.copy()
    switches[:, chain] = closed
    gain = np.broadcast_to(hardware.gain, shape)[:, closed, chain]
    codes = np.broadcast_to(hardware.codes, (*shape, hardware.code_count))[..., chain, :]
    leakage = np.broadcast_to(hardware.leakage, shape)[..., chain]
    leaked = pulled + np.einsum("npa,na->np", rows, leakage * ~closed)
    rows = rows[..., closed] * gain[:, None]
    table = codes[len(codes) // 2, closed]  # (link, code) at mid-band
    # What all of a link's codes share across the band, such as a delay, goes with the link.
    tilt = np.exp(1j * np.angle([np.vecdot(table, tone[closed]) for tone in codes]))
    sizes = amplitudes[closed] * abs(table).max(axis=1)
    wished = _free_weights(cost, rows * tilt[:, None], leaked, sizes)
    links, found = np.arange(len(table))[:, None], []
    for turn in np.exp(2j * np.pi * np.arange(COMMON_PHASES) / COMMON_PHASES / len(table.T)):
        options = np.argsort(abs(table - turn * wished[:, None]), axis=1)[:, :NEAREST_CODES]
        passed = codes[:, np.flatnonzero(closed)[links], options]
        value, chosen = _stepped(cost, np.einsum("npa,nao->aonp", rows, passed), leaked)
        phase_codes = np.zeros(shape[1:], np.int64)
        phase_codes[closed, chain] = options[links[:, 0], chosen]
        found.append((value, Links(switches, phase_codes)))
    return min(found, key=lambda pair: pair[0])[1]


def _power(fields: Complexes) -> Floats:
    """(..., place) from (..., tone, place)."""
    return np.asarray((fields.real**2 + fields.imag**2).mean(axis=-2))


def _free_weights(cost: BeamCost, rows: Complexes, leaked: Complexes, sizes: Floats) -> Complexes:
    """(link,) weights of these sizes and any phase, starting from the focused beam."""
    from scipy.optimize import minimize

    def value_and_gradient(phases: Floats) -> tuple[float, Floats]:
        weights = sizes * np.exp(1j * phases)
        fields = leaked + rows @ weights
        power = _power(fields)
        by_weight = np.einsum("np,npa->a", cost.gradient(power) * fields.conj(), rows) / len(rows)
        return float(cost(power)), -2 * (by_weight * weights).imag

    focused = -np.angle(rows[len(rows) // 2, 0])
    phases = minimize(value_and_gradient, focused, jac=True, method="L-BFGS-B").x
    return np.asarray(sizes * np.exp(1j * phases))


def _stepped(cost: BeamCost, parts: Complexes, leaked: Complexes) -> tuple[float, Ints]:
    """The cost, and (link,) which option each takes. `parts` is (link, option, tone, place).

    One link's step is often too coarse for a null, while two steps can nearly cancel.
    """
    links, options = np.arange(len(parts)), parts.shape[1]
    chosen = np.zeros(len(parts), np.int64)
    for _ in range(MOST_STEPS):
        fields = leaked + parts[links, chosen].sum(axis=0)
        value = float(cost(_power(fields)))
        steps = (parts - parts[links, chosen][:, None]).reshape(-1, *fields.shape)
        singly = cost(_power(fields + steps))
        best = [int(singly.argmin())]
        if singly.min() >= value - 1e-9:
            singly[links * options + chosen] = np.inf
            few = np.argsort(singly)[:PAIRED_STEPS]
            paired = cost(_power(fields + steps[few, None] + steps[few]))
            paired[few[:, None] // options == few // options] = np.inf
            if paired.min() >= value - 1e-9:
                break
            best = few[list(np.unravel_index(paired.argmin(), paired.shape))].tolist()
        link, option = np.divmod(best, options)
        chosen[link] = option
    return value, chosen
