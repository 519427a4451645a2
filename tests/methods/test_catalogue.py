from hwisac.methods.catalogue import CATALOGUE
from hwisac.methods.options import METHODS


def test_every_method_that_the_command_line_offers_has_its_row():
    assert tuple(CATALOGUE) == METHODS
