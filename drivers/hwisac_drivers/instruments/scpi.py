"""SCPI exchanges that can be trusted: each is numbered, and ends by asking for errors."""

from typing import NamedTuple

from hwisac.errors import warn
from hwisac_drivers.instruments.connection import Connection, NoReplyError

MAX_STRAY_LINES = 4096
MAX_OLD_ERRORS = 128
FREQUENCY_SLACK_HZ, POWER_SLACK_DB = 10.0, 0.05
NOT_A_NUMBER = 9e37  # SCPI writes infinity as 9.9e37 and NaN as 9.91e37


class Setting(NamedTuple):
    header: str
    value: float
    slack: float  # how far from `value` the instrument may round it
    unit: str


class Scpi:
    def __init__(self, connection: Connection) -> None:
        self.connection, self.number = connection, connection.number
        self._count = 0

    def identify(self) -> str:
        """The reply to `*IDN?`. Errors left in the queue are reported, and taken out."""
        identity = self.connection.retry("identify it", lambda _: self._exchange("*IDN?"))
        if old := self.connection.retry("read its error queue", lambda _: self._drain()):
            warn(f"{self.connection.name}: its error queue held, from earlier: {'; '.join(old)}.")
        return identity

    def ask(self, *commands: str, timeout_s: float | None = None) -> list[str]:
        """Send commands and queries as one message, and give the queries' answers."""
        expected = sum("?" in command for command in commands)
        reply = self._exchange(*commands, "SYST:ERR?", timeout_s=timeout_s)
        *answers, error = reply.split(";", expected)
        if len(answers) < expected or not error:
            # A command that the instrument cannot parse ends the message early.
            error = error if '"' in error else self._exchange("SYST:ERR?")
            raise self.connection.error(f"it refused part of {';'.join(commands)}: {error:.200}")
        if not _is_clear(error):
            raise self.connection.error(f"it reports the error {error:.200}")
        return answers

    def set(self, *settings: Setting) -> None:
        """Set numbers and read them back, since instruments clip without a word."""
        commands = [f"{setting.header} {setting.value:.15g}" for setting in settings]
        answers = self.ask(*commands, *(f"{setting.header}?" for setting in settings))
        for (header, value, slack, unit), answer in zip(settings, answers, strict=True):
            if abs(self.number(answer) - value) > slack:
                raise self.connection.error(
                    f"it set {header} to {self.number(answer):.12g} {unit}, not {value:.12g}"
                )

    def switch_output(self, on: bool) -> None:
        def attempt(_: int) -> None:
            # The queue is cleared first, so that no old error can keep the source on.
            (state,) = self.ask("*CLS", f"OUTP {'ON' if on else 'OFF'}", "OUTP?")
            if bool(self.number(state)) != on:
                raise self.connection.error(f"its source stays {'off' if on else 'on'}")

        self.connection.retry(f"switch RF {'on' if on else 'off'}", attempt)

    def _exchange(self, *commands: str, timeout_s: float | None = None) -> str:
        """Every instrument echoes `*ESE`, which tells this reply from a late one to another."""
        self._count = self._count % 255 + 1
        rooted = ";".join(c if c.startswith("*") else f":{c}" for c in commands)
        self.connection.write(f"*ESE {self._count};*ESE?;{rooted}")
        stray = ""
        for _ in range(MAX_STRAY_LINES):
            try:
                line = self.connection.read_line(timeout_s)
            except NoReplyError:
                if stray:
                    break
                raise
            number, _, reply = line.partition(";")
            if number.lstrip("+") == str(self._count):
                return reply
            stray = line
        raise self.connection.error(f"it sent {stray!r:.60}, which is not the SCPI reply due")

    def _drain(self) -> list[str]:
        errors: list[str] = []
        while not _is_clear(error := self._exchange("SYST:ERR?")):
            errors.append(f"{error:.200}")
            if len(errors) > MAX_OLD_ERRORS:
                raise self.connection.error(f"its error queue never empties: {error:.200}")
        return list(dict.fromkeys(errors))


def _is_clear(error: str) -> bool:
    return error.partition(",")[0].lstrip("+") == "0"
