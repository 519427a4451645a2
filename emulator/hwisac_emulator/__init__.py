"""An emulated 140 GHz bench that speaks the same bytes and SCPI as a real one."""

import lazy_loader

# The public names are listed in __init__.pyi, and each is imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
