"""The emulator's time. Devices and drivers advance it, and nothing really sleeps."""


class SimulatedClock:
    def __init__(self) -> None:
        self._seconds = 0.0

    def now(self) -> float:
        return self._seconds

    def sleep(self, seconds: float) -> None:
        self._seconds += max(seconds, 0.0)
