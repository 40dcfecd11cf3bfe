"""The folder of a session, and the names of its files."""

from pathlib import Path

from abl_eeg._utils.files import refuse_to_overwrite
from abl_eeg._utils.options import option

RECORDING_FILE = "recording.xdf"
DECISIONS_FILE = "decisions.jsonl"
PROTOCOL_FILE = "protocol.toml"
LOG_FILE = "session.log"
MODEL_FILE = "model.abl"
REPORT_FILE = "report.html"


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which the session would replace files unasked."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. Give {option('out')} a folder.")
    if not overwrite:
        names = RECORDING_FILE, DECISIONS_FILE, MODEL_FILE, PROTOCOL_FILE, REPORT_FILE
        refuse_to_overwrite(*(folder / name for name in names))


def prepare_folder(folder: Path, keep: Path | None) -> None:
    """Make the folder. Remove an earlier protocol and report, which would pass for this one's."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in (folder / PROTOCOL_FILE, folder / REPORT_FILE):
        if path.is_file() and not (keep and path.resolve() == keep.resolve()):
            path.unlink()
