"""The VISA backend of the emulator: `ResourceManager("bench.toml@hwisac")`."""

from pyvisa_hwisac.library import EmulatorLibrary, shared_with_visa

WRAPPER_CLASS = EmulatorLibrary

__all__ = ["WRAPPER_CLASS", "shared_with_visa"]
