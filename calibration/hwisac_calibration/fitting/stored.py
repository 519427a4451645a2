"""From the solver's terms to the hardware that a design and a prediction use."""

from dataclasses import replace

import numpy as np

from hwisac.array.field import field, home_factor
from hwisac.array.hardware import Hardware
from hwisac.array.links import Links
from hwisac.units import Complexes
from hwisac_calibration.fitting.problem import power, totals
from hwisac_calibration.fitting.terms import TERMS
from hwisac_calibration.fitting.terms.base import Context
from hwisac_calibration.records.readings import OPEN, Readings

# So many readings of each chain set its ripple to 21 dB under the error of one.
RIPPLE_READINGS = 128


def stored_hardware(context: Context) -> Hardware:
    """On all tones, in the readings' own unit. `gain` is each chain's spectrum, and `codes` the rest."""
    model, problem = context.model, context.model.problem
    frequency_hz, links = problem.band.frequency_hz, context.now.links.swapaxes(1, 2)
    links = problem.band.on_all_tones(links) * problem.exists[..., None]
    hardware = replace(
        problem.nominal, frequency_hz=frequency_hz, geometry=model.geometry, layout=problem.layout
    )
    for term in sorted(context.terms, key=lambda term: TERMS.index(type(term))):
        if term.present:
            hardware = term.store(hardware)
    # Links are stored as seen from broadside, with whatever was fitted for that place.
    whole = problem.layout.with_fit(hardware.geometry)
    links *= (home_factor(model.layout, frequency_hz) / home_factor(whole, frequency_hz))[
        :, 0, :, None, None
    ]
    hardware = replace(hardware, codes=links[..., :-1], leakage=hardware.gain * links[..., -1])
    hardware = _times(hardware, problem.spectra)
    if len(problem.band.nodes) == len(frequency_hz):
        return hardware
    return _times(hardware, _ripple(context, hardware))


def predicted(hardware: Hardware, readings: Readings) -> Complexes:
    """(reading, tone), by the code that every prediction uses."""
    assert hardware.layout is not None
    layout, tones_hz = hardware.layout.with_fit(hardware.geometry), readings.frequency_hz
    hardware = hardware.at(tones_hz)
    _, first, place = np.unique(readings.place, return_index=True, return_inverse=True)
    places = readings.places[first]
    paths = field(layout, places, tones_hz)
    s21 = hardware.background_field(layout, places, tones_hz)[place, :, readings.chain]
    order = np.argsort(readings.state, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(readings.state[order])) + 1):
        state = readings.states[readings.state[rows[0]]]
        response = hardware.response(Links(state != OPEN, np.maximum(state, 0).astype(np.int64)))
        s21[rows] += np.einsum(
            "rtm,tmr->rt", paths[place[rows]], response[..., readings.chain[rows]]
        )
    return s21


def _ripple(context: Context, hardware: Hardware) -> Complexes:
    """(tone, chain): what the readings share between the tones that were fitted."""
    problem = context.model.problem
    chains = problem.exists.shape[1]
    rows = np.flatnonzero(context.weights == 1)
    # Whole states from the busiest place cost the least to predict.
    place = problem.readings.place[rows]
    busy = np.argsort(-np.bincount(place)[place], kind="stable")
    rank = np.concatenate(
        [
            busy[problem.readings.chain[rows[busy]] == chain][:RIPPLE_READINGS]
            for chain in range(chains)
        ]
    )
    rows = rows[rank]
    readings = problem.readings[rows]
    own = np.broadcast_to(context.now.own, problem.values.shape)[0, rows, None]
    due, read = own * predicted(hardware, readings), readings.s21
    if not readings.has_phase:
        due, read = abs(due), abs(read)
    overlap = totals(readings.chain, (read * due.conj()).T, chains)
    total = totals(readings.chain, power(due).T, chains)
    return np.asarray(
        np.divide(overlap, total, out=np.ones_like(overlap), where=overlap != 0), complex
    )


def _times(hardware: Hardware, spectra: Complexes) -> Hardware:
    """With what each chain radiates multiplied by its (tone, chain) spectrum."""
    spectra, crosstalk, background = spectra[:, None], hardware.crosstalk, hardware.background
    return replace(
        hardware,
        gain=hardware.gain * spectra,
        leakage=hardware.leakage * spectra,
        crosstalk=None if crosstalk is None else crosstalk * (spectra / spectra.mT)[:, None],
        background=None if background is None else background * spectra,
    )
