"""Decoding a signal as it arrives."""

import lazy_loader

# The public names are in __init__.pyi. Listing streams must not wait for torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
