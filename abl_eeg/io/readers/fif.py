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
# Old versions of MNE marked epochs with the second number.
_EPOCHS = {FIFF.FIFFB_MNE_EPOCHS, 122}


def read(path: Path, options: ReadOptions) -> Recording | CutRecording:
    """Read a raw or an epochs file."""
    with reading(path):
        opened, n_closed = _blocks(path)
        # MNE reads on where a block is never closed, and mne.what imports every reader it has.
        missing = None if len(opened) == n_closed else "it ends inside a block"
        is_epochs = FIFF.FIFFB_RAW_DATA not in opened and bool(_EPOCHS & set(opened))
        source = mne.read_epochs(path) if is_epochs else mne.io.read_raw_fif(path)
    if not is_epochs:
        return from_raw(path, source, options, missing=missing)
    if missing:
        raise damaged(path, missing)
    return from_epochs(path, source)


def _blocks(path: Path) -> tuple[list[int], int]:
    """Return the kind of each block that the file opens, and how many it closes."""
    opened = []
    n_closed = 0
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        while len(head := file.read(_TAG.size)) == _TAG.size:
            kind, _, size, following = _TAG.unpack(head)
            following_tag = max(following, file.tell() + size)
            if kind == FIFF.FIFF_BLOCK_START:
                opened.append(int.from_bytes(file.read(4)))
            elif kind == FIFF.FIFF_BLOCK_END:
                n_closed += 1
            if following < 0 or size < 0:
                break
            file.seek(following_tag)
    return opened, n_closed
