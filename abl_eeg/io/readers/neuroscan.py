"""Neuroscan's .cnt files, whose header does not say whether a sample has 16 bits or 32."""

import struct
from pathlib import Path

import mne
import numpy as np

_HEADER_BYTES = 900
_CHANNEL_BYTES = 75
_N_CHANNELS_AT = 370
_EVENTS_AT = 886
_PROBE_SAMPLES = 2000
# In a larger file, the place of the events overflows.
_MOST_BYTES = 2e9


def open_cnt(path: Path) -> mne.io.BaseRaw:
    """Open a file, also one whose header counts its samples wrongly or not at all."""
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError:
        recount = path.stat().st_size < _MOST_BYTES
        return mne.io.read_raw_cnt(path, data_format=_format(path), recompute_n_samples=recount)


def _format(path: Path) -> str:
    """Read as 32 bits, two samples of 16 make a number that jumps by multiples of 65,536."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        (n_channels,) = struct.unpack_from("<H", header, _N_CHANNELS_AT)
        (end,) = struct.unpack_from("<I", header, _EVENTS_AT)
        start = _HEADER_BYTES + _CHANNEL_BYTES * n_channels
        n_samples = (min(end, path.stat().st_size) - start) // (4 * n_channels)
        file.seek(start + n_samples // 2 * 4 * n_channels)  # the first seconds may be flat
        values = np.fromfile(file, "<i4", min(n_samples // 2, _PROBE_SAMPLES) * n_channels)
    steps = np.abs(values[n_channels:].astype(float) - values[:-n_channels])
    return "int32" if np.median(steps[steps > 0]) < 2**15 else "int16"
