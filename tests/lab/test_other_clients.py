"""Drivers written by other people, unmodified, read what hwisac's own driver reads."""

from contextlib import ExitStack, closing

import numpy as np
import pytest
import pyvisa
from numpy.testing import assert_allclose

from hwisac.lab import open_bench, serve_emulator
from hwisac_emulator import Emulator
from hwisac_emulator.unit import RESOURCES
from tests.rigs import random_links, say

NEEDS_EXTRA = "it needs the clients extra"
TONES_HZ = np.linspace(138e9, 142e9, 11)


@pytest.fixture(params=["in-process", "tcp"])
def lend(request, small):
    """Gives (emulator, VISA library, resources, our s21 at 0° and at 12.5°) for an analyser."""
    with ExitStack() as stack:

        def lent(analyser):
            emulator = Emulator(small, impairments="none", analyser=analyser)
            with open_bench(emulator) as bench:
                bench.board.flash(random_links(small))
                bench.tune(TONES_HZ)
                ours = {}
                for angle_deg in 12.5, 0:
                    bench.move(0.56, angle_deg)
                    ours[angle_deg] = bench.read(2)
            # The client finds other tones, no trace of ours, and nothing measured.
            say(emulator.instruments["analyser"], "*RST")
            stack.callback(assert_every_command_was_known, emulator)
            if request.param == "tcp":
                library, resources = "@py", stack.enter_context(serve_emulator(emulator)).resources
            else:
                library, resources = stack.enter_context(emulator.shared()), RESOURCES
            stack.enter_context(closing(pyvisa.ResourceManager(library)))
            return emulator, library, resources, ours

        yield lent


def assert_every_command_was_known(emulator):
    assert [error for it in emulator.instruments.values() for error in it.errors] == []


@pytest.mark.parametrize("analyser", ["pna", "zna", "zva"])
def test_scikit_rf_reads_the_same_s21(lend, analyser):
    import skrf
    from skrf.vi.vna.keysight import PNA
    from skrf.vi.vna.rohde_schwarz import ZNA, ZVA

    _, library, resources, ours = lend(analyser)
    vna = {"pna": PNA, "zna": ZNA, "zva": ZVA}[analyser](resources["analyser"], library)
    vna._resource.timeout = 20_000  # its own is infinite, which would hang a failing test
    vna.ch1.frequency = skrf.Frequency(138, 142, 11, "GHz")
    vna.ch1.if_bandwidth = 1000
    for network in vna.ch1.get_sdata(2, 1), vna.ch1.get_snp_network((1, 2)).s21:
        assert_allclose(network.f, TONES_HZ)
        assert_allclose(network.s[:, 0, 0], ours[0], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("data_format", ["ascii", "real32", "real64"])
def test_pymeasure_turns_the_probe_and_reads_the_same_s21(lend, data_format):
    pytest.importorskip("pymeasure", reason=NEEDS_EXTRA)
    from pymeasure.instruments.keysight import KeysightPNA
    from pymeasure.instruments.newport import ESP300

    _, library, resources, ours = lend("pna")
    stage = ESP300(resources["positioner"], visa_library=library, read_termination="\r\n")
    stage.x.enable()
    stage.x.units = "degree"
    stage.x.home()
    stage.x.position = 12.5
    stage.x.wait_for_stop()
    assert (stage.x.position, stage.errors) == (12.5, [])
    stage.x.disable()

    vna = KeysightPNA(resources["analyser"], visa_library=library, data_format=data_format)
    vna.write("SENS1:FREQ:STAR 138e9;STOP 142e9;:SENS1:SWE:POIN 11")  # it has no setters for these
    vna.ch_1.single()
    assert vna.complete == "1"
    trace = vna.ch_1.tr_1
    assert (trace.parameter, vna.ch_1.number_of_points) == ("S21", 11)
    assert_allclose(trace.x_data.astype(float), TONES_HZ)
    assert_allclose(trace.y_data_complex.astype(float) @ [1, 1j], ours[12.5], rtol=1e-6)


def test_qcodes_reads_the_same_s21(lend):
    pytest.importorskip("qcodes", reason=NEEDS_EXTRA)
    from qcodes.instrument_drivers.Keysight.N52xx import KeysightPNABase

    _, library, resources, ours = lend("pna")
    limits = {"min_freq": 110e9, "max_freq": 170e9, "min_power": -30, "max_power": 0, "nports": 2}
    with closing(KeysightPNABase("pna", resources["analyser"], visalib=library, **limits)) as vna:
        vna.start(138e9)
        vna.stop(142e9)
        vna.points(11)
        vna.if_bandwidth(1000)
        vna.power(-12)
        vna.trace("S21")
        assert_allclose(vna.real() + 1j * vna.imaginary(), ours[0], rtol=1e-6)
        vna.averages_enabled(True)
        vna.averages(3)
        assert_allclose(vna.magnitude(), 20 * np.log10(abs(ours[0])), atol=1e-4)
        assert_allclose(vna.phase(), np.degrees(np.angle(ours[0])), atol=1e-3)
