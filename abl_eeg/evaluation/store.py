"""Finished jobs on disk, a JSON file each, so that a killed run resumes."""

import json
from pathlib import Path

from abl_eeg._utils.files import StrPath, write_text
from abl_eeg._utils.options import option
from abl_eeg.evaluation.jobs import Row

# Version 1 had no predictions in its rows.
VERSION = 2


class Store:
    """The folder ``jobs`` under `out`; with None, nothing is kept."""

    def __init__(self, out: StrPath | None) -> None:
        self._folder = None if out is None else Path(out) / "jobs"
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)

    def get(self, key: str) -> list[Row] | None:
        """Return a job's rows, or None if it is still to do, failed, or its file is damaged."""
        rows = None if self._folder is None else _read(self._folder / f"{key}.json")
        return None if rows is None or any("error" in row for row in rows) else rows

    def put(self, key: str, rows: list[Row]) -> None:
        """Keep a job's rows."""
        if self._folder:
            write_text(self._folder / f"{key}.json", json.dumps({"version": VERSION, "rows": rows}))


def stored_rows(out: StrPath) -> list[Row]:
    """Return the rows of every job under `out`, of any version, in the order of writing."""
    rows = []
    for path in sorted(Path(out).glob("jobs/*.json"), key=lambda path: path.stat().st_mtime):
        own = _read(path)
        if own is None:
            raise ValueError(f"{path} is damaged. Run the benchmark again, or delete that file.")
        rows += own
    if not rows:
        raise FileNotFoundError(
            f"{out} holds no finished jobs. Name a benchmark's {option('out')} folder."
        )
    return rows


def _read(path: Path) -> list[Row] | None:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        version = stored["version"]
        rows = stored["rows"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if version > VERSION:
        raise ValueError(f"{path.parent} was written by a newer abl_eeg. Upgrade abl_eeg.")
    return rows
