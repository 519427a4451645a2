"""Cramér-Rao bounds on the scatterers' cross range, range and perhaps height, in metres.

The echo is α a aᵀW. A step along axis i turns each antenna's phase by a slope p_i, on the way out
and on the way back, so the derivative is jα[(p_i∘a) aᵀW + a (p_i∘a)ᵀW]. Split the receive side
into its mean slope and the rest, and a few probes carry all that the precoder can change:
u_0 = aᵀW and u_i = ((p_i + mean p_i)∘a)ᵀW. With G = Σ u uᴴ over tones and streams, and the
unknown complex amplitude eliminated,

    J_ij = Σ cov(p_i, p_j) |u_0|² + Re(G_ij − G_i0 G_0j / G_00).
"""

import numpy as np

from hwisac.array.field import steering, wavenumber
from hwisac.array.geometry import Geometry
from hwisac.array.places import Places
from hwisac.model.channels import echo_gain
from hwisac.model.scenario import Scenario
from hwisac.model.scene import Scene
from hwisac.model.slopes import phase_slopes
from hwisac.units import Complexes, Floats

TINY = 1e-30


def information(scene: Scene, fields: Complexes) -> Floats:
    """J (point, axis, axis) from fields (tone, row, stream)."""
    probes = fields[..., scene.probes, :].reshape(
        *fields.shape[:-2], scene.sensed, 1 + scene.axes, -1
    )
    return information_of(*echo_sums(probes, scene.receive_spread))


def echo_sums(probes: Complexes, receive_spread: Floats) -> tuple[Complexes, Floats]:
    """G and the receive side's term, over the tones, from (tone, point, probe, stream)."""
    per_tone = np.vecdot(probes[..., None, :, :], probes[..., None, :])
    return per_tone.sum(axis=-4), (per_tone[..., :1, :1].real * receive_spread).sum(axis=-4)


def information_of(gram: Complexes, receive: Floats) -> Floats:
    hidden = gram[..., 1:, 0] / (gram[..., :1, 0].real + TINY)
    return np.asarray(receive + (gram[..., 1:, 1:] - hidden[..., None] * gram[..., :1, 1:]).real)


def bound_m(least: float) -> float:
    """The position bound that this much information gives."""
    return float(least**-0.5) if least > 0 else np.inf


def full_covariance(
    scenario: Scenario, precoder: Complexes, geometry: Geometry | None = None
) -> Floats:
    """(scatterer, axis, axis) CRB in m² when all echoes overlap, each with an unknown amplitude.

    Each reflection is taken to have phase 0. Where they cannot be told apart it is infinite.
    """
    scatterers, layout = scenario.target.sensed, scenario.layout.with_fit(geometry)
    count, places, frequency_hz = len(scatterers), Places.of(scatterers), scenario.frequency_hz
    axes, each = layout.axes, layout.axes + 1
    toward = steering(layout, places, frequency_hz)[:, :, None]
    moved = 1j * phase_slopes(layout, places, frequency_hz) * toward
    # With half of a in last place, every derivative has the form b ⊗ aᵀW + a ⊗ bᵀW.
    vectors = np.concatenate([moved, toward / 2], axis=2).reshape(len(toward), each * count, -1)
    size = np.sqrt(np.stack([echo_gain(scenario, s) for s in scatterers], axis=1))
    delay = np.exp(-2j * np.outer(wavenumber(frequency_hz), places.range_m))
    amplitude = (size * delay).repeat(each, axis=1)
    own = np.arange(each * count) // each * each + axes
    gram = np.zeros((each * count, each * count), complex)
    for vector, weights, alpha in zip(vectors, precoder, amplitude, strict=True):
        sent = alpha[:, None] * (vector @ weights)
        rx, tx = vector.conj() @ vector.T, sent.conj() @ sent.T
        gram += 4 * (rx * tx[own][:, own] + rx[:, own] * tx[own] + rx[own] * tx[:, own])
        gram += 4 * rx[own][:, own] * tx
    # The amplitude is complex, so its derivative comes twice: as it is, and times j.
    columns = np.repeat(np.arange(each * count), ([1] * axes + [2]) * count)
    turn = np.tile([1] * each + [1j], count)
    fisher = (turn.conj()[:, None] * gram[columns][:, columns] * turn).real
    inverse = _inverse(2 * scenario.symbols / scenario.noise_w * fisher)
    return np.stack([inverse[i : i + axes, i : i + axes] for i in range(0, len(inverse), each + 1)])


def _inverse(fisher: Floats) -> Floats:
    scale = np.sqrt(np.outer(np.diag(fisher), np.diag(fisher))) + TINY
    if np.linalg.eigvalsh(fisher / scale)[0] < 1e-12:
        return np.full_like(fisher, np.inf)
    return np.asarray(np.linalg.inv(fisher / scale) / scale)
