from .board.device import EmulatedBoard as EmulatedBoard
from .unit import Emulator as Emulator
