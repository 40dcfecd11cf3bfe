"""BIDS events and channels files, beside a recording or inherited from a folder above it."""

import re
from pathlib import Path

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg.data.channels import declared_types
from abl_eeg.io.readers.base import ReadOptions, Recording, Signals
from abl_eeg.io.spreadsheet import Sheet

_CUE_COLUMNS: tuple[str, ...] = ("trial_type", "value")
_TIMING = ("", "onset", "duration", "sample", "response_time")


def add_sidecars(recording: Signals, options: ReadOptions) -> None:
    """Take markers from ``*_events.tsv``, and types and bad channels from ``*_channels.tsv``."""
    if isinstance(recording, Recording) and (events := _find(recording.path, "events")):
        _add_events(recording, events, options)
    if channels := _find(recording.path, "channels"):
        sheet = Sheet.read(channels, ("name",), options.encoding)
        described = {row.get("name"): row for _, row in sheet.records()}
        rows = [described.get(name, {}) for name in recording.ch_names]
        types = [row.get("type", "").replace("n/a", "") for row in rows]
        own = recording.ch_types or ["eeg"] * len(rows)
        declared = declared_types(recording.ch_names, types)
        recording.ch_types = [
            new if word else old for word, new, old in zip(types, declared, own, strict=True)
        ]
        recording.electrodes |= {row for row, word in enumerate(types) if word.lower() == "eeg"}
        recording.bads += [row["name"] for row in rows if row.get("status", "").lower() == "bad"]


def sidecar_name(path: Path, kind: str) -> str:
    """Return the name of a recording's own "events" or "channels" file."""
    return f"{re.sub(r'_(i?eeg|emg|meg)$', '', path.stem)}_{kind}.tsv"


def _find(path: Path, kind: str) -> Path | None:
    """Return the nearest sidecar all of whose entities, such as ``task-mi``, the recording has."""
    for name in (sidecar_name(path, kind), f"{path.stem}_{kind}.tsv"):
        if path.with_name(name).is_file():
            return path.with_name(name)
    if not path.name.startswith("sub-"):
        return None
    entities = set(path.stem.split("_"))
    for folder in path.absolute().parents:
        fitting = {
            sidecar: len(parts)
            for sidecar in sorted(folder.glob(f"*{kind}.tsv"))
            if (parts := set(sidecar.stem.split("_"))) - entities == {kind}
        }
        if best := [file for file, count in fitting.items() if count == max(fitting.values())]:
            if len(best) > 1:
                raise ValueError(f"{listing(best)} apply equally to {path.name}. Keep one.")
            return best[0]
        if not re.fullmatch(r"i?eeg|emg|meg|(sub|ses)-.+", folder.name):  # the data set's root
            break
    return None


def _add_events(recording: Recording, path: Path, options: ReadOptions) -> None:
    sheet = Sheet.read(path, ("onset",), options.encoding)
    columns = [name for name in _CUE_COLUMNS if name in sheet.header]
    columns = columns or [name for name in sheet.header if name not in _TIMING]
    if "onset" not in sheet.header or not columns:
        raise ValueError(f"{path} needs the columns onset and trial_type (or value).")
    timing = (sheet.numbers(name, options.decimal) for name in ("onset", "duration"))
    rows = list(zip(sheet.records(), *timing, strict=True))
    # In BIDS the events file is the authority; it is where corrections are made.
    own = recording.markers
    recording.markers = {}
    untimed = set()
    for column in columns:
        notes = []
        for (line, row), onset, length in rows:
            if row[column].lower() in ("", "n/a"):
                continue
            if onset is None:
                untimed.add(line)
            else:
                notes.append((onset, length or 0, row[column]))
        recording.annotate(f"{path.name}, {column}", notes)
    if not any(recording.markers.values()):
        warn(f"{path} lists no event, so the recording's own markers count.", DataWarning)
        recording.markers = own
    if untimed:
        warn(f"{path}: left out line {listing(sorted(untimed))}, with no onset.", DataWarning)
