"""The VISA backend of the emulator: `ResourceManager("bench.toml@hwisac")`."""
