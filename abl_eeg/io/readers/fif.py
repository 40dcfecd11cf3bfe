"""MNE's own FIF files, continuous or epoched."""

import gzip
import struct
from pathlib import Path

import mne
from mne.io.constants import FIFF

from abl_eeg.io.failures import damaged, reading
from abl_eeg.io.readers.base import CutRecording, ReadOptions, Recording
from abl_eeg.io.readers.mne_formats import from_epochs, from_raw

_TAG = struct.Struct(">iiii")  # kind, type, size, and where the next one is


def read(path: Path, options: ReadOptions) -> Recording | CutRecording:
    """Read a raw or an epochs file."""
    with reading(path):
        missing = None if _is_complete(path) else "it ends inside a block"
        is_epochs = mne.what(path) == "epochs"
        source = mne.read_epochs(path) if is_epochs else mne.io.read_raw_fif(path)
    if not is_epochs:
        return from_raw(path, source, options, missing=missing)
    if missing:
        raise damaged(path, missing)
    return from_epochs(path, source)


def _is_complete(path: Path) -> bool:
    """Tell whether every block that the file opens is closed: MNE reads on if one is not."""
    depth = 0
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        while len(head := file.read(_TAG.size)) == _TAG.size:
            kind, _, size, following = _TAG.unpack(head)
            depth += (kind == FIFF.FIFF_BLOCK_START) - (kind == FIFF.FIFF_BLOCK_END)
            if following < 0 or size < 0:
                break
            file.seek(max(following, file.tell() + size))
    return depth == 0
