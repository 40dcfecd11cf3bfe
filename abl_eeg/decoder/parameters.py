"""The constraints on a decoder's parameters."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

from abl_eeg._utils.errors import unknown
from abl_eeg._utils.options import option_name
from abl_eeg.settings import Settings

# Either the names to choose from, or a test and what it asks for.
_CONSTRAINTS: dict[str, list[str] | tuple[Callable[[Any], bool], str]] = {
    "rounds": (lambda n: isinstance(n, Integral) and int(n) >= 0, "a whole number of 0 or more"),
    "strategy": ["abduction", "self_training", "semi_supervised"],
    "search": ["auto", "zoopt"],
    "settings": (lambda value: isinstance(value, Settings | None), "an abl_eeg.Settings or None"),
}


def check_parameters(parameters: Mapping[str, Any]) -> None:
    """Raise ValueError for the first parameter that breaks its constraint."""
    for name, constraint in _CONSTRAINTS.items():
        value = parameters[name]
        if isinstance(constraint, list):
            if value not in constraint:
                raise ValueError(unknown(name, value, constraint))
            continue
        is_valid, wanted = constraint
        if not is_valid(value):
            raise ValueError(f"{option_name(name)} must be {wanted}; got {value!r}.")
