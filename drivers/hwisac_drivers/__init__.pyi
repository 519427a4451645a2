from .bench import Bench as Bench
from .board.driver import Board as Board
from .board.profile import Profile as Profile
from .board.profile import load_profile as load_profile
