"""Vector network analysers: Keysight PNA, and Rohde & Schwarz ZNA and ZVA.

The instrument is never reset, as that would drop its extender set-up and its correction.
hwisac uses channel 1, with a trace of its own.
"""

import numpy as np

from hwisac.errors import DeviceError, warn
from hwisac.units import Complexes
from hwisac_drivers.instruments.connection import NoReplyError
from hwisac_drivers.instruments.protocols import Sweep
from hwisac_drivers.instruments.scpi import (
    FREQUENCY_SLACK_HZ,
    NOT_A_NUMBER,
    POWER_SLACK_DB,
    Scpi,
    Setting,
)

TRACE = "hwisac"
FETCH = "CALC1:DATA? SDATA"

# Asked after every sweep: a change shows that the panel or another program has been at work.
WATCHED = (
    "SENS1:FREQ:STAR?",
    "SENS1:FREQ:STOP?",
    "SENS1:SWE:TYPE?",
    "SENS1:BWID?",
    "SENS1:AVER:STAT?",
    "SENS1:AVER:COUN?",
    "CALC1:PAR:SEL?",
)


class NetworkAnalyser:
    has_phase = True
    _catalogue = ""  # the query for the channel's traces and what each measures

    def __init__(self, scpi: Scpi, identity: str) -> None:
        self.identity = identity
        self._scpi, self._connection = scpi, scpi.connection
        self._rf = self._is_set_up = False

    def tune(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._connection.retry("set up the sweep", lambda _: self._set_up())

    def set_rf(self, on: bool) -> None:
        self._rf = False  # so that no later set-up turns it on, should this fail
        self._scpi.switch_output(on)
        self._rf = on

    def measure(self) -> Complexes:
        return self._connection.retry("take a reading", self._attempt)

    def _own_trace(self) -> list[str]:
        """Commands that leave the channel on hold, with a new trace called TRACE."""
        raise NotImplementedError

    def _trigger(self) -> list[str]:
        """Commands that start as many sweeps as are averaged."""
        raise NotImplementedError

    def _set_up(self) -> None:
        scpi, sweep, tones = self._scpi, self._sweep, self._sweep.frequency_hz
        self._is_set_up = False
        scpi.ask("*CLS")
        scpi.ask(*self._own_trace(), f"CALC1:PAR:SEL '{TRACE}'", "SENS1:SWE:TYPE LIN")
        power = f"SOUR1:POW{sweep.parameter[2]}"  # of the port that drives
        scpi.set(
            Setting("SENS1:FREQ:STAR", tones[0], FREQUENCY_SLACK_HZ, "Hz"),
            # A linear sweep needs a span, even for one point.
            Setting("SENS1:FREQ:STOP", max(tones[-1], tones[0] + 1), FREQUENCY_SLACK_HZ, "Hz"),
            Setting("SENS1:SWE:POIN", len(tones), 0, "points"),
            Setting("SENS1:AVER:COUN", sweep.averages, 0, "sweeps"),
            Setting(power, sweep.power_dbm, POWER_SLACK_DB, "dBm"),
        )
        self._watched = (*WATCHED, f"{power}?", self._catalogue)
        bandwidth, sweep_time, *self._settings = scpi.ask(
            f"SENS1:BWID {sweep.if_bandwidth_hz:.15g}",
            f"SENS1:AVER:STAT {'ON' if sweep.averages > 1 else 'OFF'}",
            "SENS1:SWE:TIME:AUTO ON",
            "FORM REAL,64",
            "FORM:BORD SWAP",
            f"OUTP {'ON' if self._rf else 'OFF'}",
            "SENS1:BWID?",
            "SENS1:SWE:TIME?",
            *self._watched,
        )
        self._is_set_up = True
        # With two-port correction on, each sweep runs once in each direction.
        self._duration_s = 2 * sweep.averages * scpi.number(sweep_time)
        if abs(scpi.number(bandwidth) / sweep.if_bandwidth_hz - 1) > 0.01:
            warn(
                f"{self._connection.name}: it has no IF bandwidth of {sweep.if_bandwidth_hz:g} Hz, "
                f"and uses {scpi.number(bandwidth):g} Hz."
            )

    def _attempt(self, failures: int) -> Complexes:
        if not self._is_set_up:
            self._set_up()
        elif failures:
            # An abandoned query leaves an error. This also finds a lost link before a long wait.
            self._scpi.ask("*CLS")
        try:
            return self._sweep_once(failures)
        except DeviceError as error:
            # After mere silence, the next sweep's own checks show whether the set-up still holds.
            self._is_set_up = isinstance(error, NoReplyError) and failures < 2
            raise

    def _sweep_once(self, failures: int) -> Complexes:
        _, encoding, byte_order, output, *settings = self._scpi.ask(
            "SENS1:AVER:CLE",
            *self._trigger(),
            "*OPC?",
            "FORM?",
            "FORM:BORD?",
            "OUTP?",
            *self._watched,
            timeout_s=self._duration_s + self._connection.patience_s(failures),
        )
        if bool(self._scpi.number(output)) != self._rf:
            raise self._connection.error("its source was switched by something else")
        for query, was, now in zip(self._watched, self._settings, settings, strict=True):
            if was != now:
                raise self._connection.error(f"its answer to {query} went from {was} to {now}")
        return self._fetch(encoding, byte_order)

    def _fetch(self, encoding: str, byte_order: str) -> Complexes:
        """Decoded by what the instrument says that it sends, whatever it was told to."""
        if encoding.startswith("ASC"):
            words = self._connection.query(FETCH).split(",")
            values = np.array([self._scpi.number(word) for word in words])
        else:
            payload = self._connection.query_block(FETCH)
            size = 8 if encoding.endswith("64") else 4
            kind = f"{'<' if byte_order.startswith('SWAP') else '>'}f{size}"
            values = np.frombuffer(payload, kind, len(payload) // size).astype(float)
        if len(values) != (due := 2 * len(self._sweep.frequency_hz)):
            raise self._connection.error(f"it sent {len(values)} numbers where {due} were due")
        if not abs(values).max() < NOT_A_NUMBER:
            raise self._connection.error("it sent a value that is not a number")
        return values.view(complex)


class Pna(NetworkAnalyser):
    _catalogue = "CALC1:PAR:CAT:EXT?"

    def _own_trace(self) -> list[str]:
        (catalogue,) = self._scpi.ask(self._catalogue)
        exists = TRACE in catalogue.strip('"').split(",")
        return [
            *[f"CALC1:PAR:DEL '{TRACE}'"] * exists,
            f"CALC1:PAR:EXT '{TRACE}',{self._sweep.parameter}",
            "SENS1:SWE:MODE HOLD",
            "TRIG:SOUR IMM",
            "SENS1:AVER:MODE SWE",
            f"SENS1:SWE:GRO:COUN {self._sweep.averages}",
        ]

    def _trigger(self) -> list[str]:
        return [f"SENS1:SWE:MODE {'GRO' if self._sweep.averages > 1 else 'SING'}"]


class Zna(NetworkAnalyser):
    _catalogue = "CALC1:PAR:CAT?"

    def _own_trace(self) -> list[str]:
        return [
            f"CALC1:PAR:SDEF '{TRACE}','{self._sweep.parameter}'",
            "INIT1:CONT OFF",
            "TRIG:SOUR IMM",
            f"SENS1:SWE:COUN {self._sweep.averages}",
        ]

    def _trigger(self) -> list[str]:
        return ["INIT1:IMM"]
