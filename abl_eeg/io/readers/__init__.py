"""A reader for each family of file formats. Each returns a `Recording` or a `CutRecording`."""

import re
from collections.abc import Callable
from pathlib import Path

from abl_eeg._utils.errors import listing, unknown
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
    ".dat": bci2000.read,
    ".set": eeglab.read,
    ".fif": fif.read,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".easy"), text.read),
    **dict.fromkeys((".mat", ".npy", ".npz"), arrays.read),
    **dict.fromkeys((".xdf", ".xdfz"), xdf.read),
    **dict.fromkeys(mne_formats.SUFFIXES, mne_formats.read),
}
_HEADER_OF = {".vmrk": ".vhdr", ".fdt": ".set", ".info": ".easy"}
_FOLDERS = (".mff", ".mefd", ".ds")
# By suffix, each format whose header lies beside the samples, and that header's suffix.
_HEADERS = {
    ".dat": {".vhdr": "BrainVision", ".lay": "Persyst", ".dap": "Curry"},
    ".eeg": {".vhdr": "BrainVision", ".ahdr": "BrainVision"},
    ".data": {".head": "Nicolet"},
    ".raw": {".vhdr": "BrainVision"},
}
# By suffix, the format that needs no other file, and how it begins.
_ALONE = {
    ".dat": ("BCI2000", rb"BCI2000V=|HeaderLen"),
    ".eeg": ("Nihon Kohden", rb"EEG-|QI-4|DAE-"),
    ".raw": ("EGI", rb"\0\0\0[\x02-\x07]"),
}
_MISNAMED = {
    rb"0 {7}[ -~]{160}\d\d\.\d\d\.": "is an EDF file. Rename it to end in .edf",
    rb"\xffBIOSEMI": "is a BDF file. Rename it to end in .bdf",
    rb"GDF \d": "is a GDF file. Rename it to end in .gdf",
    rb"XDF:": "is an XDF file. Rename it to end in .xdf",
    rb"MATLAB \d": "is a MATLAB file. Rename it to end in .mat",
    rb"\x93NUMPY": "is a NumPy file. Rename it to end in .npy",
    rb"Version 3\.0": "is Neuroscan's. Give the continuous recording, which ends in .cnt",
    rb"\x80[\x02-\x05][\x95}\]c(]": "is a pickle, which is not safe to load. Save plain arrays",
}
# Little of a binary file is free of these, in any code page.
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def read_recording(path: Path, options: ReadOptions) -> Recording | CutRecording:
    """Read any supported file, with standard channel names and types, in volts."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in _FOLDERS or not path.is_dir():
        check_file(path, MAX_RECORDING_BYTES)
    if suffix in _HEADER_OF:
        return read_recording(path.with_suffix(_HEADER_OF[suffix]), options)
    if suffix not in _READERS:
        raise ValueError(f"{path}: {unknown('file type', suffix or '(none)', _READERS)}")
    path, suffix = _identify(path, suffix)
    recording = _READERS[suffix](path, options)
    add_sidecars(recording, options)
    recording.standardise(options)
    recording.leave_out_strangers(options.ch_names)
    return recording


def _identify(path: Path, suffix: str) -> tuple[Path, str]:
    """Return the file to open, and the suffix whose reader takes it.

    Formats that share a suffix are told apart by their first bytes and the files beside them.
    """
    if suffix not in _HEADERS:
        return path, suffix
    with path.open("rb") as file:
        head = file.read(4096)
    if suffix in _ALONE and re.match(_ALONE[suffix][1], head):
        return path, suffix
    for own in _HEADERS[suffix]:
        for header in (path.with_suffix(own), path.with_suffix(own.upper())):
            if header.is_file():
                return (path, suffix) if own == ".head" else (header, own)
    for signature, verdict in _MISNAMED.items():
        if re.match(signature, head):
            raise ValueError(f"{path} {verdict}.")
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        head = head.decode("utf-16", "ignore").encode()
    if not _CONTROL.search(head):
        return path, ".txt"
    headers = (f"{path.stem}{own} ({maker})" for own, maker in _HEADERS[suffix].items())
    others = f"{_ALONE[suffix][0]}'s or " if suffix in _ALONE else ""
    raise ValueError(
        f"{path} is in none of the formats that end in {suffix} and are read alone: {others}a "
        f"table of text. Put its header beside it, one of {listing(headers)}; or export it as EDF."
    )
