"""Amplifiers that are read directly, through the optional BrainFlow."""

import sys
from importlib.resources import files

try:
    from brainflow import board_shim
except ImportError as error:
    raise ImportError(
        f"a board needs BrainFlow: pip install '.[brainflow]' in the checkout ({error})"
    ) from None

# BrainFlow looks for its library by a module's name, which Python 3.11 takes only of a package.
# It then falls back on pkg_resources, which setuptools no longer has.
if sys.version_info < (3, 12):
    board_shim.files = lambda _: files("brainflow")
