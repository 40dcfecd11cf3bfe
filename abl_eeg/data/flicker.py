"""Classes that are named after the frequency of their flicker, such as flicker_13."""

import re

_NAME = re.compile(r"flicker_(\d+(?:\.\d+)?)")


def flicker_class(hertz: float) -> str:
    """Return the name of the class that flickers at this frequency."""
    return f"flicker_{hertz:g}"


def flicker_frequency(name: object) -> float | None:
    """Return the frequency in Hz that a class is named after, or None."""
    match = _NAME.fullmatch(str(name))
    return float(match[1]) if match else None
