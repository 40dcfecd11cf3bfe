"""Decode EEG with few labels or none, by abductive learning over Prolog rules."""

import lazy_loader

__version__ = "0.4.0"

# The public names are in __init__.pyi, and are imported on first use: torch takes seconds.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
