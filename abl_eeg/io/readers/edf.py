"""EDF and BDF. MNE reads the signals, but overlooks pauses and drops notes that follow them."""

import re
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from abl_eeg.data.channels import channel_type, declared_types
from abl_eeg.io.clock import Timeline
from abl_eeg.io.failures import damaged, not_closed, reading
from abl_eeg.io.readers.base import ReadOptions, Recording
from abl_eeg.io.readers.mne_formats import from_raw

_NOTE = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")
_NOTE_SIGNALS = ("EDF Annotations", "BDF Annotations")
_BIOSEMI_RESUMED = 1 << 16


@dataclass
class _Header:
    """`labels`, `units` and `samples` (per record) have an entry for every signal."""

    n_bytes: int
    discontinuous: bool
    n_records: int
    labels: list[str]
    units: list[str]
    samples: np.ndarray
    sample_bytes: int

    @classmethod
    def read(cls, path: Path) -> "_Header":
        with path.open("rb") as file:
            head = file.read(256).decode("latin1").replace("\0", " ")
            count = int(head[252:256])
            table = file.read(256 * count).decode("latin1").replace("\0", " ")

        def column(offset: int, width: int) -> list[str]:
            return [table[offset * count + n * width :][:width].strip() for n in range(count)]

        return cls(
            256 * (count + 1),
            head[192:197] in ("EDF+D", "BDF+D"),
            int(head[236:244]),
            column(0, 16),
            column(96, 8),
            np.array(column(216, 8), int),
            3 if path.suffix.lower() == ".bdf" else 2,
        )


def read(path: Path, options: ReadOptions) -> Recording:
    """Read the signals, with a gap wherever the records' own times show a pause."""
    is_bdf = path.suffix.lower() == ".bdf"
    with reading(path):
        header = _Header.read(path)
        signals = [n for n, label in enumerate(header.labels) if label not in _NOTE_SIGNALS]
        per_record = header.samples[signals].max()
        record_bytes = int(header.samples.sum()) * header.sample_bytes
        whole, spare = divmod(path.stat().st_size - header.n_bytes, record_bytes)
        records = np.memmap(path, "u1", "r", header.n_bytes, (whole, record_bytes))
        starts, notes = _notes(header, records, options.encoding)
        # MNE rounds its stim channels down, so it gets only those that it would else distort.
        stim = [
            label
            for label, samples in zip(header.labels, header.samples, strict=True)
            if channel_type(label) == "stim"
            if samples < per_record or (is_bdf and label.lower() == "status")
        ]
        raw = mne.io.read_raw(path, stim_channel=stim or None, encoding="latin1")
    missing = f"{whole} of {header.n_records} records" if whole < header.n_records else None
    recording = from_raw(path, raw, options, notes, missing)
    if header.n_records < whole:
        sign = "its header lacks the final length"
        if spare:
            sign += "; part of a record was left out"
        not_closed(path, sign)
    _apply_units(recording, [header.units[n] for n in signals], stim)
    pauses = np.round(np.diff(starts) * recording.sfreq).astype(int) - per_record
    if len(starts) == whole and (pauses >= -1).all():
        pauses[pauses <= 1] = 0  # times are written with few digits
        shifts = np.repeat(np.r_[0, pauses.cumsum()], per_record)
        timeline = Timeline(np.arange(len(shifts)) + shifts, recording.sfreq)
        recording.data = timeline.spread(path, recording.data)
    elif header.discontinuous:
        raise damaged(path, "its records lack their times, or overlap")
    if is_bdf and "Status" in recording.ch_names:
        status = np.nan_to_num(recording.data[recording.ch_names.index("Status")]).astype(int)
        resumed = np.flatnonzero(np.diff(status & _BIOSEMI_RESUMED) > 0) + 1
        recording.splices += list(resumed / recording.sfreq)
    return recording


def _notes(
    header: _Header, records: np.ndarray, encoding: str | None
) -> tuple[list[float], list[tuple[float, float, str]]]:
    """Return when each record starts, and the annotations, in seconds from the first sample."""
    edges = np.r_[0, header.samples.cumsum()] * header.sample_bytes
    columns = [n for n, label in enumerate(header.labels) if label in _NOTE_SIGNALS]
    if not columns:
        return [], []
    starts = []
    notes = []
    for record in records:
        lists = _NOTE.findall(b"\0".join(bytes(record[edges[n] : edges[n + 1]]) for n in columns))
        if lists and lists[0][2].startswith(b"\x14"):  # an empty note keeps the record's time
            starts.append(float(lists[0][0]))
        notes += [
            (float(onset), float(duration or 0), _decode(text, encoding).partition("@@")[0])
            for onset, duration, texts in lists
            for text in filter(None, texts.split(b"\x14"))
        ]
    first = starts[0] if starts else 0
    return [start - first for start in starts], [(t - first, d, text) for t, d, text in notes]


def _decode(text: bytes, encoding: str | None) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode(encoding or "latin1")


def _apply_units(recording: Recording, units: list[str], unscaled: list[str]) -> None:
    """Type the channels by their units, and undo what MNE made of a unit on a marker signal."""
    names = recording.ch_names
    recording.ch_types = declared_types(names, units=units)
    for row, (name, unit) in enumerate(zip(names, units, strict=True)):
        if channel_type(name) == "stim":
            scale = {"uV": 1e6, "µV": 1e6, "mV": 1e3}.get(unit, 1) if name not in unscaled else 1
            recording.data[row] = np.round(recording.data[row] * scale)
        elif unit == "nV":
            recording.data[row] *= 1e-9
        elif re.fullmatch(r"EXG[1-8]", name) and "Status" in names and len(names) > 16:
            recording.ch_types[row] = "misc"  # BioSemi's sockets for loose electrodes
