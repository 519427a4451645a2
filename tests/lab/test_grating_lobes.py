import numpy as np
import pytest

from hwisac import Design, Hardware, Links
from hwisac.lab.paper.lobes import grating_lobes
from hwisac.lab.paper.study import Study

EVERY = 3  # elements at half a wavelength, so a beam repeats every 2/3 in the sine


def exhibit_of(small, monkeypatch, closed, aim_sine):
    """Every chain has these switches, and a far-field beam."""
    scatterer = {"range_m": 50.0, "angle_deg": 24.0, "rcs_dbsm": 0.0}
    scenario = small.changed(
        {"target.region.range_m": [50, 50.1], "target.scatterers": [scatterer]}
    )
    switches = np.tile(closed[:, None], 4)
    codes = np.round(-8 * aim_sine * np.arange(32)[:, None]).astype(int) % 16 * switches
    baseband = np.full((8, 4, 2), 0.01 + 0j)
    made = Design(scenario, Hardware.ideal(32, 4, 4), Links(switches, codes), baseband, "altmin")
    monkeypatch.setattr(Study, "design", lambda *_, **__: made)
    return grating_lobes(Study(scenario, seed=0, quick=True))


def test_a_periodic_pattern_has_its_grating_lobe_on_the_target(small, monkeypatch):
    # With one more link out of step, the main lobe is the highest: 12 in phase, against 11 and one
    # that is a third of a turn away.
    closed = (np.arange(32) % EVERY == 0) | (np.arange(32) == 16)
    exhibit = exhibit_of(small, monkeypatch, closed, np.sin(np.radians(24)) - 2 / EVERY)
    lobe_db = 20 * np.log10(abs(11 + np.exp(2j * np.pi / EVERY)) / 12)
    _, main_deg, _, on_target_db = exhibit.numbers["lobe_levels"].rows[0]
    assert main_deg == pytest.approx(-15.1, abs=0.3)
    assert on_target_db == pytest.approx(lobe_db, abs=0.1)
    assert [claim.holds for claim in exhibit.claims] == [True, True, False]


@pytest.mark.parametrize("aim_deg", [-15, 24])
def test_a_block_of_neighbours_has_only_the_sidelobes_of_a_sinc(small, monkeypatch, aim_deg):
    exhibit = exhibit_of(small, monkeypatch, np.arange(32) < 12, np.sin(np.radians(aim_deg)))
    assert exhibit.numbers["lobe_levels"].rows[0][2] == pytest.approx(-13.1, abs=0.2)
    assert not any(claim.holds for claim in exhibit.claims)
