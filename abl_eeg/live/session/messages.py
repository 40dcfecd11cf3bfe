"""A session's messages: to the user, the page and the log."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from abl_eeg.live.session.folder import LOG_FILE


class Messages:
    """Gives out each message. The page and the log start late, and get the earlier ones too."""

    def __init__(self, notify: Callable[[str], None] | None) -> None:
        self._notify = notify or _to_standard_error
        self._told: list[tuple[float, str]] = []
        self._listeners: list[Callable[[float, str], None]] = []

    def tell(self, message: str) -> None:
        """Give a message to the listeners, and then to `notify`, which may block."""
        told = time.time(), message
        self._told.append(told)
        for listener in self._listeners:
            listener(*told)
        self._notify(message)

    def show_on(self, notify: Callable[[str], None]) -> None:
        """Pass all messages on to the page."""
        self._add(lambda _, message: notify(message))

    def open_log(self, folder: Path) -> None:
        """Write all messages to a new log."""
        (folder / LOG_FILE).write_bytes(b"")
        self._add(partial(_log, folder / LOG_FILE))

    def _add(self, listener: Callable[[float, str], None]) -> None:
        for told in self._told:
            listener(*told)
        self._listeners.append(listener)


def _to_standard_error(message: str) -> None:
    sys.stderr.write(f"{message}\n")


def _log(path: Path, at: float, message: str) -> None:
    # A full disk must not end the session.
    with suppress(OSError), path.open("a", encoding="utf-8", errors="backslashreplace") as log:
        log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S', time.localtime(at))}  {message}\n")
