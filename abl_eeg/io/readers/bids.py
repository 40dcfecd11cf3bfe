"""BIDS events and channels files beside a recording."""

import re
from pathlib import Path

from abl_eeg.io.markers import Markers
from abl_eeg.io.readers.base import ReadOptions, Recording
from abl_eeg.io.sheets import Sheet

_TYPES = {
    "eeg": "eeg",
    "emg": "emg",
    "ecg": "ecg",
    "eog": "eog",
    "heog": "eog",
    "veog": "eog",
    "trig": "stim",
}


def add_sidecars(recording: Recording, options: ReadOptions) -> None:
    """Take markers from ``*_events.tsv``, and types and bad channels from ``*_channels.tsv``."""
    stem = re.sub(r"_(eeg|emg)$", "", recording.path.stem)
    events, channels = (
        recording.path.with_name(f"{stem}_{kind}.tsv") for kind in ("events", "channels")
    )
    if events.is_file():
        _add_events(recording, events, options)
    if channels.is_file():
        sheet = Sheet.read(channels, ("name",), options.encoding)
        described = {row.get("name"): row for _, row in sheet.records()}
        kinds = recording.ch_types or ["eeg"] * len(recording.ch_names)
        for position, name in enumerate(recording.ch_names):
            row = described.get(name, {})
            if row.get("type"):
                kinds[position] = _TYPES.get(row["type"].lower(), "misc")
            recording.bads += [name] * (row.get("status", "").lower() == "bad")
        recording.ch_types = kinds


def _add_events(recording: Recording, path: Path, options: ReadOptions) -> None:
    sheet = Sheet.read(path, ("onset",), options.encoding)
    columns = [name for name in ("trial_type", "value") if name in sheet.header]
    if "onset" not in sheet.header or not columns:
        raise ValueError(f"{path} needs the columns onset and trial_type (or value).")
    onsets = sheet.numbers("onset", options.decimal)
    lengths = sheet.numbers("duration", options.decimal)
    sources: dict[str, Markers] = {}
    for column in columns:
        markers = sources[f"{path.name}, {column}"] = []
        for (_, row), onset, length in zip(sheet.records(), onsets, lengths, strict=True):
            if onset is not None and row[column].lower().startswith("bad"):
                recording.bad_spans.append((onset, onset + (length or 0), row[column]))
            elif onset is not None and row[column].lower() not in ("", "n/a"):
                markers.append((onset, row[column]))
    # In BIDS the events file is the authority; it is where corrections are made.
    recording.markers = sources
