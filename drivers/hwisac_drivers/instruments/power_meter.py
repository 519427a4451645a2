"""A SCPI power meter behind the probe, with a SCPI signal generator as the source."""

import numpy as np

from hwisac.units import Complexes, from_db
from hwisac_drivers.instruments.protocols import Sweep
from hwisac_drivers.instruments.scpi import (
    FREQUENCY_SLACK_HZ,
    NOT_A_NUMBER,
    POWER_SLACK_DB,
    Scpi,
    Setting,
)


class PowerMeter:
    """Readings are √(received power / the generator's). `multiplier` is the extender's."""

    has_phase = False

    def __init__(self, meter: Scpi, identity: str, source: Scpi, multiplier: int) -> None:
        self.identity = f"{identity} with {source.identify()}"
        self._meter, self._source, self._multiplier = meter, source, multiplier

    def tune(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._meter.connection.retry("set it up", lambda _: self._set_up())
        self._tune_source(sweep.frequency_hz[0], expect_rf=False)

    def set_rf(self, on: bool) -> None:
        self._source.switch_output(on)

    def measure(self) -> Complexes:
        power_w = [self._power_w(tone_hz) for tone_hz in self._sweep.frequency_hz]
        # A zeroed sensor's noise can read below nothing.
        ratio = np.maximum(power_w, 0) / from_db(self._sweep.power_dbm - 30)
        return np.sqrt(ratio).astype(complex)

    def _set_up(self) -> None:
        # The meter's own filter is a moving average, which would hold the state before.
        self._meter.ask(
            "*CLS", "INIT:CONT OFF", "TRIG:SOUR IMM", "SENS:AVER:STAT OFF", "UNIT:POW W"
        )

    def _tune_source(self, tone_hz: float, expect_rf: bool) -> None:
        source = self._source

        def attempt(failures: int) -> None:
            if failures:
                source.ask("*CLS")
            source.set(
                Setting("SOUR:POW", self._sweep.power_dbm, POWER_SLACK_DB, "dBm"),
                Setting("SOUR:FREQ", tone_hz / self._multiplier, FREQUENCY_SLACK_HZ, "Hz"),
            )
            _done, output = source.ask("*OPC?", "OUTP?")
            if expect_rf and not source.number(output):
                raise source.connection.error("its output is off")

        source.connection.retry("tune it", attempt)

    def _power_w(self, tone_hz: float) -> float:
        self._tune_source(tone_hz, expect_rf=True)
        connection = self._meter.connection
        samples = [
            connection.retry("take a reading", lambda failures: self._sample_w(tone_hz, failures))
            for _ in range(self._sweep.averages)
        ]
        return sum(samples) / len(samples)

    def _sample_w(self, tone_hz: float, failures: int) -> float:
        meter = self._meter
        if failures:
            self._set_up()
        _, reading, unit, averaging = meter.ask(
            f"SENS:FREQ {tone_hz:.15g}",
            "INIT:IMM",
            "*OPC?",
            "FETC?",
            "UNIT:POW?",
            "SENS:AVER:STAT?",
            timeout_s=meter.connection.patience_s(failures),
        )
        if unit != "W" or meter.number(averaging):
            raise meter.connection.error("its unit or averaging was changed by something else")
        if not abs(power_w := meter.number(reading)) < NOT_A_NUMBER:
            raise meter.connection.error("it sent a value that is not a number")
        return power_w
