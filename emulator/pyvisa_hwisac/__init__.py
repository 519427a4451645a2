"""The VISA backend of the emulator: `ResourceManager("bench.toml@hwisac")`."""

from pyvisa_hwisac.library import EmulatorLibrary

WRAPPER_CLASS = EmulatorLibrary
