"""How a message names an option: as a Python argument, or as the running command's flag."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_NO_VALUE = object()
# For the whole process, as a command's threads speak for it too. None outside a command.
_flags: Mapping[str, str] | None = None


@contextmanager
def named_as(flags: Mapping[str, str] | None) -> Iterator[None]:
    """Within this, messages use a command's `flags`, given by their arguments' names."""
    global _flags
    before = _flags
    _flags = flags
    try:
        yield
    finally:
        _flags = before


def present_flags() -> Mapping[str, str] | None:
    """Return what a worker process must give to `named_as` to word its messages alike."""
    return _flags


def option(name: str, value: object = _NO_VALUE) -> str:
    """Name an option as the user would type it: ``tmax=4`` in Python, ``--tmax 4`` in a command.

    Without a value it is ``tmax=`` or ``--tmax``. Put advice that uses it within `if_option`,
    unless every command that can meet it has the flag.
    """
    if _flags is None or name not in _flags:
        return f"{name}=" if value is _NO_VALUE else f"{name}={value!r}"
    if value is _NO_VALUE or value is True:
        return _flags[name]
    if isinstance(value, Mapping):
        words = [f"{key}={each}" for key, each in value.items()]
    elif isinstance(value, list | tuple):
        words = [str(each) for each in value]
    else:
        words = [str(value)]
    return " ".join([_flags[name], *words])


def option_name(name: str, otherwise: str | None = None) -> str:
    """Name an option as the subject of a sentence: ``tmax`` in Python, ``--tmax`` in a command.

    A command that has no flag for it says `otherwise`, such as "the trial's end".
    """
    if _flags is None:
        return name
    return _flags.get(name, otherwise or name)


def if_option(name: str, advice: str, otherwise: str = "") -> str:
    """Return advice about an option, unless the running command has no flag for it."""
    return advice if _flags is None or name in _flags else otherwise


def if_python(advice: str, otherwise: str = "") -> str:
    """Return advice that can be followed only in Python, unless a command is running."""
    return advice if _flags is None else otherwise
