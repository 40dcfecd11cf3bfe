"""Finished jobs on disk, a JSON file each, so that a killed run resumes."""

import json
from pathlib import Path

from abl_eeg._utils.files import StrPath, write_text
from abl_eeg.evaluation.jobs import Row

VERSION = 1


class Store:
    """The folder ``jobs`` under `out`; with None, nothing is kept."""

    def __init__(self, out: StrPath | None) -> None:
        self._folder = None if out is None else Path(out) / "jobs"
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)

    def get(self, key: str) -> list[Row] | None:
        """Return a job's rows, or None if it is still to do, failed, or its file is damaged."""
        if self._folder is None:
            return None
        try:
            stored = json.loads((self._folder / f"{key}.json").read_text(encoding="utf-8"))
            version, rows = stored["version"], stored["rows"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        if version > VERSION:
            raise ValueError(f"{self._folder} was written by a newer abl_eeg. Upgrade abl_eeg.")
        return None if any("error" in row for row in rows) else rows

    def put(self, key: str, rows: list[Row]) -> None:
        """Keep a job's rows."""
        if self._folder:
            write_text(self._folder / f"{key}.json", json.dumps({"version": VERSION, "rows": rows}))
