"""A reader for each family of file formats. Each returns a `Recording` or a `CutRecording`."""

from collections.abc import Callable
from pathlib import Path

from abl_eeg._utils.errors import unknown
from abl_eeg.data.limits import MAX_RECORDING_BYTES, check_file
from abl_eeg.io.readers import (
    arrays,
    bci2000,
    brainvision,
    edf,
    eeglab,
    fif,
    mne_formats,
    text,
    xdf,
)
from abl_eeg.io.readers.base import CutRecording, ReadOptions, Recording
from abl_eeg.io.readers.bids import add_sidecars

_READERS: dict[str, Callable[[Path, ReadOptions], Recording | CutRecording]] = {
    **dict.fromkeys((".edf", ".bdf"), edf.read),
    ".vhdr": brainvision.read,
    ".set": eeglab.read,
    ".fif": fif.read,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".easy"), text.read),
    **dict.fromkeys((".mat", ".npy", ".npz"), arrays.read),
    **dict.fromkeys((".xdf", ".xdfz"), xdf.read),
    **dict.fromkeys(mne_formats.SUFFIXES, mne_formats.read),
}
_HEADER_OF = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".info": ".easy"}
_FOLDERS = (".mff", ".mefd", ".ds")


def read_recording(path: Path, options: ReadOptions) -> Recording | CutRecording:
    """Read any supported file, with standard channel names and types, in volts."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in _FOLDERS or not path.is_dir():
        check_file(path, MAX_RECORDING_BYTES)
    if suffix in _HEADER_OF and not _stands_alone(path, suffix):
        return read_recording(path.with_suffix(_HEADER_OF[suffix]), options)
    if suffix not in _READERS:
        raise ValueError(f"{path}: {unknown('file type', suffix or '(none)', _READERS)}")
    is_bci2000 = suffix == ".dat" and bci2000.is_bci2000(path)
    recording = (bci2000.read if is_bci2000 else _READERS[suffix])(path, options)
    add_sidecars(recording, options)
    recording.standardise(options)
    return recording


def _stands_alone(path: Path, suffix: str) -> bool:
    """Tell another maker's file from the member of a set that has the same suffix."""
    if suffix == ".eeg":  # Nihon Kohden names the device first
        with path.open("rb") as file:
            return file.read(4) in (b"EEG-", b"QI-4", b"DAE-")
    return suffix == ".dat" and not path.with_suffix(".vhdr").is_file()
