"""A scenario's margins over its continua by brute force: every place of a fine mesh, in full."""

import numpy as np

LIGHT = 299_792_458.0


def everywhere(scenario, **errors):
    """The same scene with no place known: no grid, no scatterers, and users with these errors."""
    changes = {"target.region.points": None, "target.scatterers": []}
    for k in range(len(scenario.users)):
        changes |= {f"users.{k}.{key}": value for key, value in errors.items()}
    return scenario.changed(changes)


def mesh(spans, count):
    """(3, place): ranges, angles and elevations. A panel's mesh is coarser along each."""
    turning = sum(low < high for low, high in spans[1:])
    counts = 9, *[count if turning < 2 else round(4 * count**0.5)] * 2
    axes = [np.unique(np.linspace(*span, n)) for span, n in zip(spans, counts, strict=True)]
    return np.reshape(np.meshgrid(*axes), (3, -1))


def user_spans(user):
    stated = user.range_m, user.angle_deg, user.elevation_deg
    errors = user.range_error_m, user.angle_error_deg, user.elevation_error_deg
    return [(it - error, it + error) for it, error in zip(stated, errors, strict=True)]


def in_free_space(design):
    """Gives the (place, tone, stream) field of ideal elements, as a share of a focused beam's."""
    scenario = design.scenario

    def fields(range_m, angle_deg, elevation_deg):
        angle, up = np.radians(angle_deg), np.radians(elevation_deg)
        xyz = range_m * [np.cos(up) * np.sin(angle), np.sin(up), np.cos(up) * np.cos(angle)]
        distance_m = np.linalg.norm(xyz.T[:, None] - scenario.layout.positions_m, axis=-1)
        waves = np.exp(-2j * np.pi * scenario.frequency_hz[:, None, None] * distance_m / LIGHT)
        return (waves @ design.precoder).swapaxes(0, 1) / np.sqrt(scenario.array.antennas)

    return fields


def worst_margins_db(scenario, fields, count=301):
    def power(places):
        return abs(fields(*places)) ** 2

    margins, budget_w = {}, scenario.tone_budget_w
    for k, user in enumerate(scenario.users):
        places = mesh(user_spans(user), count // 4)
        streams, range_m = power(places), places[0][:, None]
        gain = (LIGHT / scenario.frequency_hz / (4 * np.pi * range_m)) ** 2
        gain *= 10 ** (-scenario.signal.absorption_db_per_km * range_m / 1e4)
        noise = scenario.noise_w / (gain * user.antennas * scenario.array.antennas)
        sinr = streams[..., k] / (streams.sum(axis=-1) - streams[..., k] + noise)
        margins[f"sinr[{k}]"] = 10 * np.log10(sinr.min()) - user.min_sinr_db
        if user.max_exposure_db is not None:
            most_db = 10 * np.log10(streams.sum(axis=-1).max() / budget_w)
            margins[f"exposure[{k}]"] = user.max_exposure_db - most_db
    margins["illumination"] = min(
        10 * np.log10(power(mesh(spans, count)).sum(axis=-1).min() / budget_w)
        - it.min_illumination_db
        for it in scenario.target.all_regions
        for spans in [(it.range_m, it.angle_deg, it.elevation_deg)]
    )
    return margins
