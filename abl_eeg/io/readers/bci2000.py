"""BCI2000's .dat files. MNE's reader leaves out the gains, the names and the cursor's target."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from abl_eeg.io.failures import cut_short, reading
from abl_eeg.io.markers import channel_markers
from abl_eeg.io.readers.base import ReadOptions, Recording

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = ("StimulusCode", "TargetCode")
# A bare gain is in microvolts, and a bare rate in hertz.
_FACTORS = {"": 1, "muV": 1, "uV": 1, "nV": 1e-3, "mV": 1e3, "V": 1e6, "Hz": 1, "kHz": 1e3}


def read(path: Path, options: ReadOptions) -> Recording:
    """Read the signals in volts, with the cues of the stimulus and the cursor task."""
    with reading(path), path.open("rb") as file:
        first = file.readline(1000).decode("latin1")
        sizes = {key.lower(): value for key, value in re.findall(r"(\w+)= *(\S+)", first)}
        header = file.read(int(sizes["headerlen"]) - len(first)).decode("latin1")
        n_channels = int(sizes["sourcech"])
        frame = np.dtype(
            [
                ("signal", _FORMATS[sizes.get("dataformat", "int16")], (n_channels,)),
                ("states", "u1", (int(sizes["statevectorlen"]),)),
            ]
        )
        whole, spare = divmod(path.stat().st_size - file.tell(), frame.itemsize)
        frames = np.fromfile(file, frame, whole)
        sfreq = _quantity(_parameter(header, "SamplingRate")[0])
        offsets, gains = (
            np.array([_quantity(word) for word in _list(header, name)] or [default])[:n_channels]
            for name, default in (("SourceChOffset", 0), ("SourceChGain", 1))
        )
        data = 1e-6 * ((frames["signal"] - offsets) * gains).T
        states = {name: _state(header, name, frames["states"]) for name in _CUE_STATES}
    if spare or not whole:
        cut_short(path, "it ends inside a sample", whole, options.salvage)
    names = [unquote(name) for name in _list(header, "ChannelNames")][:n_channels]
    names += [f"Channel {number + 1}" for number in range(len(names), n_channels)]
    markers = {
        f"state {name}": [(sample / sfreq, code) for sample, code in channel_markers(values)]
        for name, values in states.items()
        if values.any()
    }
    return Recording(path, data, sfreq, names, markers=markers)


def _parameter(header: str, name: str) -> list[str]:
    """Return the words after a parameter's name: its value, then its default and range."""
    line = re.search(rf"\s{name}=(.*)", header)
    return line[1].partition("//")[0].split() if line else []


def _list(header: str, name: str) -> list[str]:
    """Return a list's values, which follow their count or their labels in braces."""
    words = _parameter(header, name) or ["0"]
    if words[0] == "{":
        start = words.index("}") + 1
        count = start - 2
    else:
        start = 1
        count = int(words[0])
    return [word for word in words[start : start + count] if word != "auto"]


def _quantity(word: str) -> float:
    unit = word.lstrip("0123456789+-.eE")
    return float(word.removesuffix(unit)) * _FACTORS[unit]


def _state(header: str, name: str, vectors: np.ndarray) -> np.ndarray:
    """Return a state's value at each sample; 0 throughout if the file does not have it."""
    line = re.search(rf"^{name} +(\d+) +\d+ +(\d+) +(\d+)", header, re.MULTILINE)
    length, byte, bit = map(int, line.groups()) if line else (0, 0, 0)
    bits = np.unpackbits(vectors[:, byte : byte + 5], axis=1, bitorder="little")
    return bits[:, bit : bit + length] @ 2 ** np.arange(length)
