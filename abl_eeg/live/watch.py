"""Noticing that rule files were saved."""

import time
from collections.abc import Sequence
from pathlib import Path

# An editor may empty a file before it writes it, so a change must stand this long.
_SETTLE_SECONDS = 0.25


class FileWatch:
    """Compares the files' contents now and then."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths, self._looked = paths, time.monotonic()
        self._seen = self._reported = self._contents()

    def changed(self) -> bool:
        """Tell, once for each change, that the files have come to rest in a new state."""
        if time.monotonic() - self._looked < _SETTLE_SECONDS:
            return False
        before, self._seen, self._looked = self._seen, self._contents(), time.monotonic()
        if self._seen is None or self._seen != before or self._seen == self._reported:
            return False
        self._reported = self._seen
        return True

    def _contents(self) -> list[bytes] | None:
        try:
            return [path.read_bytes() for path in self._paths]
        except OSError:  # some editors save by removing the file and renaming a copy
            return None
