"""The host's own SPI, down to the pins of the emulator's models of the parts."""

import signal
import sys
from pathlib import Path

import pytest

from benchmarks.flashing import random_links, same
from hwisac import DeviceError, HwisacWarning, InputError
from hwisac.files.toml import validate
from hwisac_drivers import FlashError
from hwisac_drivers.board.opening import open_table
from hwisac_drivers.board.table import BoardTable
from hwisac_emulator.board.registers import Registers
from hwisac_emulator.clock import SimulatedClock
from tests.drivers.board.bridges import Pins, fake_ftdi, fake_gpiod, fake_spidev
from tests.drivers.board.rigs import sized

pytestmark = pytest.mark.filterwarnings("ignore:.*(is unverified|logic levels|float high)")
both_buses = pytest.mark.parametrize("bus", ["spidev", "pi", "gpio", "ftdi"])

# The size of each board, and the FTDI pin of each of its selects, as docs/flashing.md gives them.
BOARDS = {
    "reference": ((9, 2), [3]),
    "adar1000": ((27, 4), [3, 4, 5, 6, 7, 8, 9]),
    "pe44820": ((9, 2), [4, 5, 3]),
}


def opened(profile, spi):
    table = validate({"spi": spi}, BoardTable, "bench.toml")
    return open_table(table, profile, Path("bench.toml"), SimulatedClock(), print)


@pytest.fixture
def wire(monkeypatch, tmp_path):
    """The pins of a new board, and a function that opens it."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))  # for the lock files

    def start(bus, name, size=None):
        usual, ftdi_pins = BOARDS[name]
        profile = sized(name, *size or usual)
        pins = Pins(Registers(profile), profile)
        if bus != "ftdi":
            monkeypatch.setitem(sys.modules, "spidev", fake_spidev(pins, bus != "spidev"))
            monkeypatch.setitem(sys.modules, "gpiod", fake_gpiod(pins))
            selects = range(len(ftdi_pins))
            lines = {"spidev": (), "pi": pins.pulsed, "gpio": selects}[bus]
            spi = [
                f"/dev/gpiochip9:{20 + n}" if n in lines else f"/dev/spidev9.{n}" for n in selects
            ]
            spi += ["/dev/spidev9.99"] * (bus == "gpio")
        else:
            module = pytest.importorskip("pyftdi.spi")
            monkeypatch.setattr(module, "Ftdi", fake_ftdi(pins, dict(enumerate(ftdi_pins))))
            spi = "ftdi://ftdi:232h/1"
        return pins, lambda: opened(profile, spi)

    return start


@both_buses
@pytest.mark.parametrize("name", BOARDS)
def test_each_shipped_board_takes_its_state_and_keeps_it_when_closed(wire, bus, name, rng):
    pins, reopen = wire(bus, name)
    with reopen() as board:
        old, new = (random_links(board.profile, rng) for _ in range(2))
        board.flash(old)
        report = board.flash(new)
        assert board.confirm(new) == report.verified == (name != "pe44820")
    with reopen():
        assert same(pins.parts.links(), new)
    assert report.toggles == (old.switches != new.switches).sum()


@both_buses
def test_adar1000s_are_read_one_at_a_time_and_by_a_later_run(wire, bus, rng):
    pins, reopen = wire(bus, "adar1000")
    with reopen() as board:
        board.flash(links := random_links(board.profile, rng))
    with reopen() as board:
        assert same(board.read_links(), links)
        assert board.flash(links, dry_run=True).toggles == 0
    assert [chips.clashes for chips in pins.parts.chips.values()] == [0] * 7


@pytest.mark.parametrize("name", ["reference", "adar1000"])
def test_a_loss_of_power_is_noticed_and_the_next_flash_starts_the_parts_again(wire, name, rng):
    pins, reopen = wire("spidev", name)
    with reopen() as board:
        board.flash(links := random_links(board.profile, rng))
        pins.parts.power_up()
        with pytest.raises(DeviceError, match=r"chain \d, antenna \d"):
            board.confirm(links)
        assert board.flash(links).verified
    assert same(pins.parts.links(), links)


def test_a_chip_that_does_not_answer_fails_the_flash_and_leaves_the_state_unknown(wire, rng):
    pins, reopen = wire("spidev", "adar1000")
    del pins.parts.chips[2].registers[1]
    pins.parts.chips[2]._seats.pop(1)
    with reopen() as board, pytest.raises(FlashError, match="start-up settings") as failure:
        board.flash(random_links(board.profile, rng))
    assert (failure.value.array, failure.value.exit_status) == ("unknown", 4)


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_waits_for_the_last_word_unless_it_is_pressed_twice(wire, presses, rng):
    pins, reopen = wire("spidev", "pe44820")
    left = [signal.SIGINT] * presses
    with reopen() as board, pytest.raises(KeyboardInterrupt):
        pins.after_each_word = lambda: left and signal.raise_signal(left.pop())
        board.flash(links := random_links(board.profile, rng))
    assert same(pins.parts.links(), links) == (presses == 1)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_it_warns_of_logic_levels_and_keeps_a_second_run_out(wire):
    _, reopen = wire("spidev", "adar1000")
    with (
        pytest.warns(HwisacWarning, match=r"at most 1\.8 V"),
        reopen(),
        pytest.raises(DeviceError, match="another hwisac program"),
        reopen(),
    ):
        pytest.fail("it opened")


@pytest.mark.parametrize(
    ("board", "spi", "error", "cause"),
    [
        (("adar1000", 32, 1), ["/dev/spidev9.0"], InputError, "lists 1 device, but .* 2 chip"),
        (("adar1000", 128, 8), "ftdi://ftdi:232h/1", InputError, "needs 64 select lines"),
        (("reference", 512, 8), ["/dev/spidev9.0"], InputError, "5,120 bytes .* limit of 4,096"),
        (("reference", 8, 1), ["/dev/spidev8.0"], DeviceError, "cannot open it"),
        (("reference", 8, 1), ["/dev/ttyUSB0"], InputError, "one /dev/spidevB.C for each"),
        (("reference", 8, 1), ["/dev/spidev9.0"] * 2, InputError, "names a device twice"),
    ],
)
def test_what_the_bus_cannot_carry_is_refused(wire, board, spi, error, cause):
    wire("spidev", "reference")
    with pytest.raises(error, match=cause), opened(sized(*board), spi):
        pytest.fail("it opened")


@pytest.mark.parametrize(
    ("module", "spi", "extra"),
    [("spidev", ["/dev/spidev9.0"], "spidev"), ("pyftdi.spi", "ftdi://ftdi:232h/1", "ftdi")],
)
def test_a_missing_library_names_its_extra(monkeypatch, module, spi, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with (
        pytest.raises(InputError, match=rf"hwisac\[{extra}\]"),
        opened(sized("reference", 8, 1), spi),
    ):
        pytest.fail("it opened")


def test_a_pi_is_told_to_give_a_pulsed_line_a_gpio(wire):
    wire("pi", "pe44820")
    with (
        pytest.raises(DeviceError, match="a GPIO of its own"),
        opened(sized("pe44820", 9, 2), [f"/dev/spidev9.{select}" for select in range(3)]),
    ):
        pytest.fail("it opened")


def test_an_image_longer_than_an_ftdis_fifo_is_verified(wire, rng):
    pins, reopen = wire("ftdi", "reference", (256, 8))
    with reopen() as board:
        assert board.flash(links := random_links(board.profile, rng)).verified
    assert same(pins.parts.links(), links)
