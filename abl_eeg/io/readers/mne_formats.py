"""EDF, BDF, GDF, BrainVision, EEGLAB and FIF, through MNE."""

import re
from pathlib import Path

import mne
import numpy as np

from abl_eeg.data.limits import MAX_RECORDING_BYTES, check_file
from abl_eeg.io.readers.base import CutRecording, ReadOptions, Recording, damaged, reading


def read(path: Path, options: ReadOptions) -> Recording | CutRecording:
    """Read continuous or epoched data."""
    suffix = path.suffix.lower()
    with reading(path):
        source = _open(path, suffix, options)
    if suffix == ".vhdr":
        _check_brainvision(path, source)
    with reading(path):
        data = source.get_data()
    common = (path, data, source.info["sfreq"], list(source.ch_names))
    channels = (source.get_channel_types(), list(source.info["bads"]))
    if isinstance(source, mne.BaseEpochs):
        names = {code: name for name, code in source.event_id.items()}
        labels = [names[code] for code in source.events[:, 2]]
        anonymous = set(labels) == {"1"}  # MNE's name for epochs made without events
        return CutRecording(
            *common, *channels, source.tmin, None if anonymous else labels, source.metadata
        )
    if suffix == ".gdf":
        _blank_run_breaks(data)
    recording, notes = Recording(*common, *channels), source.annotations
    markers = recording.markers["annotations"] = []
    onsets = (notes.onset - source.first_time).tolist()
    for onset, duration, text in zip(onsets, notes.duration, notes.description, strict=True):
        if text.lower().startswith("bad"):
            recording.bad_spans.append((onset, onset + duration, str(text)))
        else:
            markers.append((onset, str(text)))
    return recording


def _open(path: Path, suffix: str, options: ReadOptions) -> mne.io.BaseRaw | mne.BaseEpochs:
    if suffix in (".fif", ".gz") and mne.what(path) == "epochs":
        return mne.read_epochs(path)
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        if suffix == ".set" and isinstance(error, TypeError):  # it holds epochs
            return mne.read_epochs_eeglab(path)
        if suffix in (".edf", ".bdf") and isinstance(error.__cause__, UnicodeDecodeError):
            return mne.io.read_raw(path, encoding=options.encoding or "latin1")
        raise


def _check_brainvision(path: Path, raw: mne.io.BaseRaw) -> None:
    """Refuse a data file that is cut short: MNE takes its length from its size."""
    data_file, header = Path(raw.filenames[0]), path.read_text(encoding="latin1")
    check_file(data_file, MAX_RECORDING_BYTES)
    stated = re.search(r"^DataPoints=(\d+)", header, re.MULTILINE)
    is_binary = re.search(r"^DataFormat=BINARY", header, re.MULTILINE | re.IGNORECASE)
    frame = len(raw.ch_names) * (2 if raw.orig_format == "short" else 4)
    if (stated and int(stated[1]) > raw.n_times) or (
        is_binary and data_file.stat().st_size % frame
    ):
        raise damaged(data_file, "it ends before the header says it should")


def _blank_run_breaks(data: np.ndarray) -> None:
    """Set to NaN the stretches between runs, which GDF stores as every channel's lowest value."""
    lowest = (data == np.nanmin(data, axis=1, keepdims=True)).all(axis=0)
    if len(data) > 1 and not lowest.all():
        data[:, lowest] = np.nan
