"""A reader for each family of file formats. Each returns a `Recording` or a `CutRecording`."""

from pathlib import Path

from abl_eeg._utils.errors import unknown
from abl_eeg.data.limits import MAX_RECORDING_BYTES, check_file
from abl_eeg.io.readers import arrays, mne_formats, text, xdf
from abl_eeg.io.readers.base import CutRecording, ReadOptions, Recording
from abl_eeg.io.readers.bids import add_sidecars

_READERS = {
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif"), mne_formats.read),
    **dict.fromkeys((".csv", ".tsv", ".txt"), text.read),
    **dict.fromkeys((".mat", ".npy", ".npz"), arrays.read),
    **dict.fromkeys((".xdf", ".xdfz"), xdf.read),
}
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def read_recording(path: Path, options: ReadOptions) -> Recording | CutRecording:
    """Read any supported file, with standard channel names and types, in volts."""
    check_file(path, MAX_RECORDING_BYTES)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _HEADER_OF:
        return read_recording(path.with_suffix(_HEADER_OF[suffix]), options)
    if suffix not in _READERS:
        raise ValueError(f"{path}: {unknown('file type', suffix or '(none)', _READERS)}")
    recording = _READERS[suffix](path, options)
    if isinstance(recording, Recording):
        add_sidecars(recording, options)
    recording.standardise(options)
    return recording
