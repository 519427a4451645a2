"""Between this package's records and other programs' files, which `hwisac.formats` reads."""
