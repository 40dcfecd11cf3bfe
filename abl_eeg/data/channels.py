"""Channel names: one spelling for each electrode, its type, its place and its mirror image."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

MONTAGE = "colin27_1005"
# The montage of BCI Competition IV 2a, in file order. Its GDF files name only five of them.
BCI_IV_2A = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz".split()  # noqa: SIM905

_ROWS = "Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I N A M"
_ROW_SPELLING = {row.lower(): row for row in _ROWS.split()}
_ELECTRODE = re.compile(rf"({'|'.join(_ROW_SPELLING)})(z|10h?|[1-9]h?)", re.IGNORECASE)
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_DECORATION = re.compile(
    r"^eeg[\s:._-]*|[\s._-]+(ref|le|re|ar|avg|av|car|[am][12]|a1a2)$|\s*[(\[].*[)\]]$|[\s.]+$",
    re.IGNORECASE,
)
_TYPE_BY_NAME = {
    "eog": r"(?<![a-z])[hvlr]?eog",
    "emg": r"(?<![a-z])emg",
    "ecg": r"(?<![a-z])e[ck]g",
    "stim": r"^(sti|stim\w*|status|trig\w*|markers?|events?)(?![a-z])",
    "misc": r"^(acc|accel\w*|gyro\w*|aux|analog|digital|other|battery|counter|resp)(?![a-z])",
}


def electrode(name: str) -> str | None:
    """Return the 10-05 electrode that a channel name stands for, such as FC5 for ``Fc5.``."""
    bare = name.strip()
    for _ in range(2):
        bare = _DECORATION.sub("", bare)
    match = _ELECTRODE.fullmatch(bare)
    if not match:
        return None
    standard = _ROW_SPELLING[match[1].lower()] + match[2].lower()
    return _OLD_NAMES.get(standard, standard)


@cache
def channel_key(name: str) -> str:
    """Return what two spellings of the same channel have in common."""
    return (electrode(name) or name.strip()).casefold()


def normalise_names(names: Sequence[str]) -> list[str]:
    """Give electrodes their standard names, except where two would then collide."""
    standard = [electrode(name) or name.strip() for name in names]
    return [
        new if standard.count(new) == 1 else old for old, new in zip(names, standard, strict=True)
    ]


@cache
def channel_type(name: str, declared: str = "eeg") -> str:
    """Return the MNE type, believing the name where a file calls everything EEG."""
    if declared == "eeg":
        for kind, pattern in _TYPE_BY_NAME.items():
            if re.search(pattern, name.strip(), re.IGNORECASE):
                return kind
    return declared


def hemisphere(name: str) -> str | None:
    """Return "left", "right" or "midline"; None for a channel that is no standard electrode."""
    match = _ELECTRODE.fullmatch(electrode(name) or "")
    if not match:
        return None
    if match[2] == "z":
        return "midline"
    return "left" if int(match[2].rstrip("h")) % 2 else "right"


def mirror_order(names: Sequence[str]) -> list[int] | None:
    """Return each channel's opposite, or None unless the montage is symmetric."""
    keys = [channel_key(name) for name in names]
    opposites = [re.sub(r"\d+", _across, key) for key in keys]
    if not all(hemisphere(name) for name in names) or set(opposites) != set(keys):
        return None
    return [keys.index(key) for key in opposites]


def _across(match: re.Match[str]) -> str:
    number = int(match[0])
    return str(number + 1 if number % 2 else number - 1)


def scalp_positions(names: Sequence[str]) -> np.ndarray:
    """Return (channels, 2) positions from above: nose up, ears near x = -1 and 1, else NaN."""
    known = _flat_montage()
    return np.array([known.get(channel_key(name), (np.nan, np.nan)) for name in names])


@cache
def _flat_montage() -> dict[str, tuple[float, float]]:
    import mne

    flat = {}
    montage = mne.channels.make_standard_montage("spherical_1005")
    for name, (x, y, z) in montage.get_positions()["ch_pos"].items():
        radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
        flat[channel_key(name)] = (radius * np.cos(angle), radius * np.sin(angle))
    return flat
