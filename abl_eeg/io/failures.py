"""What to say when a file is damaged, cut short, or silent about something."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne

from abl_eeg._utils.errors import DataWarning, warn
from abl_eeg._utils.options import if_option, option


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a library's failure into one clear error. Its remarks are muted: readers check files."""
    try:
        with warnings.catch_warnings(), mne.use_log_level("error"):
            warnings.simplefilter("ignore")
            yield
    except (PermissionError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{path} needs a file that is missing: {error}") from error
    except Exception as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from error


def damaged(path: Path, sign: str, alternative: str = "") -> ValueError:
    """Return the error for a file that cannot be read whole."""
    cause = sign.strip().partition("\n")[0].partition(". ")[0][:160].rstrip(".")
    return ValueError(
        f"{path} is truncated or damaged ({cause}). Copy or export it again{alternative}."
    )


def cut_short(path: Path, sign: str, n_whole: int, salvage: bool) -> None:
    """Refuse a file of which only `n_whole` samples are left, or warn if it is to be salvaged."""
    if not n_whole:
        raise damaged(path, sign)
    if not salvage:
        alternative = f", or read what is whole with {option('salvage', True)}"
        raise damaged(path, sign, if_option("salvage", alternative))
    warn(f"{path} is cut short ({sign}); read the {n_whole:,} whole samples.", DataWarning)


def not_closed(path: Path, sign: str) -> None:
    """Warn that a recorder stopped without finishing a file that is otherwise whole."""
    warn(f"{path} was not closed by its recorder ({sign}), so it may end early.", DataWarning)


def need(path: Path, what: str, name: str, example: str | None = None) -> ValueError:
    """Return the error for something that a file does not say, and that the option `name` can."""
    wanted = option(name) if example is None else option(name, example)
    return ValueError(f"{path} does not say {what}." + if_option(name, f" Pass {wanted}."))
