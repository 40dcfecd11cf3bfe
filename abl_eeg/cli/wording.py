"""Messages need no rewording: they name options through `_utils.options`."""

from collections.abc import Callable


def reworder(handler: str) -> Callable[[str], str]:
    """Return a function that leaves a message as it is."""
    return lambda message: message
