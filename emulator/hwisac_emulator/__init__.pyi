from .unit import Emulator as Emulator
