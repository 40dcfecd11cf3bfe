"""A study's folder: where each file goes, and which results still hold."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from abl_eeg._utils.files import StrPath, atomic
from abl_eeg.evaluation.jobs import Row
from abl_eeg.evaluation.store import Store

INDEX = "index.html"
SUMMARY = "summary.csv"
GROUP_MODEL = "group.abl"
MODEL = "model.abl"
REPORT = "report.html"
_PEOPLE = "people"
_CACHE = "cache"
_LONGEST_NAME = 40
# Names of devices, which no folder may have.
_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


class StudyFolder:
    """Keeps a record of what each result was made from. A subject of None is the group."""

    def __init__(self, out: StrPath, subjects: Iterable[str]) -> None:
        self.path = Path(out)
        self._names = folder_names(subjects)
        if self.path.exists() and not self.path.is_dir():
            raise NotADirectoryError(f"{out} is a file. Give the study a folder.")
        is_a_study = (self.path / _CACHE).is_dir()
        for name in (INDEX, SUMMARY, GROUP_MODEL, _PEOPLE):
            if not is_a_study and (self.path / name).exists():
                raise FileExistsError(
                    f"{self.path / name} exists, but no study wrote it. Give the study "
                    "another folder."
                )
        self._store = Store(self.path / _CACHE)

    def link(self, subject: str) -> str:
        """Return the path of a person's report within the folder."""
        return f"{_PEOPLE}/{self._names[subject]}/{REPORT}"

    def get(self, subject: str | None, key: str) -> Row | None:
        """Return the stored row, if it was made from `key` and its files are still there."""
        record, folder = self._places(subject)
        for row in self._store.get(record) or ():
            if row["key"] == key and all((folder / name).is_file() for name in row["files"]):
                return row
        return None

    def put(self, subject: str | None, key: str, row: Row) -> Row:
        """Write the row's `files`, then its record. Return it with only the files' names."""
        record, folder = self._places(subject)
        self._store.put(record, [])  # so that no old record vouches for half of the new files
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in row["files"].items():
            with atomic(folder / name) as scratch:
                scratch.write_bytes(content)
        row = row | {"key": key, "files": list(row["files"])}
        self._store.put(record, [row])
        return row

    def _places(self, subject: str | None) -> tuple[str, Path]:
        if subject is None:
            return "group", self.path
        return f"person-{self._names[subject]}", self.path / _PEOPLE / self._names[subject]


def folder_names(subjects: Iterable[str]) -> dict[str, str]:
    """Give each subject a name that is safe, and unlike the others', on every file system."""
    names = {subject: re.sub(r"[^\w-]", "_", subject)[:_LONGEST_NAME] for subject in subjects}
    counts = Counter(subject.casefold() for subject in names)
    return {
        subject: name
        if name == subject and counts[name.casefold()] == 1 and not _ON_WINDOWS.fullmatch(name)
        else f"{name}.{zlib.crc32(subject.encode()):08x}"
        for subject, name in names.items()
    }
