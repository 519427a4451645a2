"""A room's channel from its geometry, as a tracer would give it, and the SINR on it."""

import numpy as np

C = 299_792_458.0
FINE_HZ = np.linspace(137.9e9, 142.13e9, 173)
# Each path's gain, and the range and angle of the user's image. The first is the direct one.
ROOMS = (
    [(2.0, 1.5, -35.0), (-1.1, 1.9, -55.0), (0.7j, 2.3, 5.0)],
    [(2.0, 2.0, -10.0), (1.2j, 2.5, -42.0)],
)


def traced(scenario, paths, frequency_hz):
    """(tone, antenna), by Friis along each ray."""
    k, total = 2 * np.pi * np.asarray(frequency_hz, float)[:, None] / C, 0
    for gain, range_m, angle_deg in paths:
        distance_m = abs(range_m * np.exp(1j * np.radians(90 - angle_deg)) - scenario.antenna_x_m)
        total = total + gain * np.exp(-1j * k * distance_m) / (2 * k * distance_m)
    return total


def in_rooms(scenario, folder, frequency_hz=FINE_HZ):
    """With users that have a channel and no place."""
    users = []
    for k, paths in enumerate(ROOMS):
        file = folder / f"user{k}.npz"
        np.savez(file, channel=traced(scenario, paths, frequency_hz), frequency_hz=frequency_hz)
        users.append({"channel": str(file), "min_sinr_db": 10.0})
    return scenario.changed({"users": users})


def true_sinr_db(scenario, precoder):
    """(user,) on the worst tone, of a (tone, antenna, stream) precoder in √W."""
    noise_w = 1.380649e-23 * 290 * scenario.tone_spacing_hz
    noise_w *= 10 ** (scenario.signal.noise_figure_db / 10)
    found = []
    for k, paths in enumerate(ROOMS):
        channel = traced(scenario, paths, scenario.frequency_hz)
        power = abs(np.einsum("tm,tms->ts", channel, precoder)) ** 2
        found.append(np.min(power[:, k] / (power.sum(axis=1) - power[:, k] + noise_w)))
    return 10 * np.log10(found)
