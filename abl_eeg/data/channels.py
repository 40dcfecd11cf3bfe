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
_TEN_TEN = re.compile(r"(Fp|AF|F|FC|FT|C|T|CP|TP|P|PO|O|I)(z|\d+)")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_DECORATION = re.compile(
    r"^eeg[\s:._-]*|^raw[\s._]|[\s._-]+(ref|le|re|ar|avg|av|car|[am][12]|a1a2)$|\s*[(\[].*[)\]]$|[\s.]+$",
    re.IGNORECASE,
)
# The types below are matched, in this order, against a name's words joined by underscores.
_TYPE_BY_WORDS = [
    ("eog", r"(?<![a-z])[hvlr]?eog|^([hv]eo[lrud]?|[lr]oc|[ils]o_[12])(_|$)"),
    ("emg", r"(?<![a-z])emg"),
    ("ecg", r"(?<![a-z])e[ck]g"),
    ("misc", r"^(marker_?(index|type)|event_(date|duration))$"),  # about a marker, but not its code
    ("stim", r"^(sti|stim[a-z]*|status|trig[a-z]*|trg|markers?|events?)(_|$)|^markervalue"),
    ("stim", r"^(hardware|software|event)_?(markers?|trigger)$"),
    ("misc", r"^(meg|ref_?(meg|mag|grad))|^m[lrz][cfopt]_?\d\d(_|$)"),
    # Motion and the body
    ("misc", r"(^|_)(acc|accel[a-z]*|gyr|gyro[a-z]*|magnet[a-z]*)(_|$)|^(acc|gyr|mag)?_?[xyz]$"),
    ("misc", r"(^|_)(vel|velocity|speed|pos|position|force|torque|angle|roll|pitch|yaw)(_|$)"),
    (
        "misc",
        r"(^|_)(imu|quat[a-z]*|motion|mocap|tracker|gonio[a-z]*|glove|joystick|gaze|pupil)(_|$)",
    ),
    ("misc", r"^[agmpqrv]_?[xyz]$|[a-z]{3}_[xyz]$"),
    ("misc", r"^(resp[a-z]*|ppg|gsr|eda|temp|temperature|s[ap]_?o_2|pleth?|pulse|heart|hr)(_|$)"),
    # Spare inputs
    ("misc", r"(^|_)aux(_|$)|^(analog|digital|other|misc|not_used|erg|optics|photo[a-z]*)(_|$)"),
    # Clocks and counters
    ("misc", r"(^|_)(time|times|time_?stamps?|counter|index)(_|$)|^(cnt|count|dt|samples?)$"),
    ("misc", r"^(packet|package|sequence|epoch|trial|block|run|session|subject)(_|$)"),
    ("misc", r"^(sample|serial)_(num|number|id|count)$|^sampl[a-z]*_rate$"),
    # The state of the amplifier and its contacts
    ("misc", r"^(bat|battery|valid|validation|interpolated?|head_?band_?on|rssi)(_|$)"),
    ("misc", r"(^|_)(flags?|status|sequence|checksum|overflow|lead_?off|saw|sync)(_|$)"),
    ("misc", r"(^|_)(cq|rawcq|hsi|quality|impedance|resistance)(_|$)|^eq_[a-z]"),
    # What the maker's software derives
    ("misc", r"(^|_)(pow|power|delta|theta|alpha|beta|gamma)(_|$)|^(pm|mot|mc|fe)_[a-z]"),
    ("misc", r"^(attention|meditation|mellow|concentration)$"),
]
_WORD = re.compile(r"[A-Z]+(?=[A-Z][a-z]{2})|[A-Z]*[a-z]+|[A-Z]+|\d+")
_VOLTAGE = re.compile(r"(.{0,2}v|.*volts?)(/c?m(\^?2|²))?")
# Electrodes that have no 10-05 site: over the cerebellum, at the ears, and references.
_OTHER_ELECTRODE = re.compile(r"eeg.*|cb|sp|[lr](m|e|pa)|mast[a-z]*|ear[a-z]*|v?ref[a-z]*")
_SOCKET = re.compile(r"(cap )?([a-h]|ch|chan|channel|exg)?[ _-]?\d+", re.IGNORECASE)
_UNSTATED = ("", "n/a", "na", "none", "unknown", "?", "-", "au", "a.u.", "raw", "counts")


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
def bipolar(name: str) -> tuple[str, str] | None:
    """Return the two electrodes of a name such as ``FC3-CP3``; None for any other name."""
    parts = re.split(r"[-\u2013_/:]", _DECORATION.sub("", name.strip()))
    ends = [end for part in parts if (end := electrode(part))]
    is_pair = len(parts) == len(ends) == 2 and not electrode(name)
    return (ends[0], ends[1]) if is_pair else None


@cache
def site(name: str) -> str | None:
    """Return a channel's electrode or, for a bipolar pair, the 10-10 site nearest its midpoint."""
    pair = bipolar(name)
    if not pair:
        return electrode(name)
    ends = scalp_positions(pair)
    if np.isnan(ends).any():
        return electrode(name)
    electrodes = [electrode(key) or "" for key in _flat_montage()]
    sites = [known for known in electrodes if _TEN_TEN.fullmatch(known)]
    # Between two neighbours the first one wins, on either side of the head.
    middle = np.average(ends, axis=0, weights=[0.52, 0.48])
    return sites[np.linalg.norm(scalp_positions(sites) - middle, axis=1).argmin()]


def region_rows(
    region: Sequence[str], names: Sequence[str], sites: Sequence[str] | None
) -> list[int]:
    """Return the channels that a region lists, by their own names or by the `sites` they lie at."""
    keys = [set(map(channel_key, pair)) for pair in zip(names, sites or names, strict=True)]
    wanted = map(channel_key, region)
    return list(dict.fromkeys(row for key in wanted for row, own in enumerate(keys) if key in own))


@cache
def channel_key(name: str) -> str:
    """Return what two spellings of the same channel have in common."""
    return (electrode(name) or "-".join(bipolar(name) or [name.strip()])).casefold()


def normalise_names(names: Sequence[str]) -> list[str]:
    """Give electrodes their standard names, except where two would then collide."""
    standard = [electrode(name) or name.strip() for name in names]
    return [
        new if standard.count(new) == 1 else old for old, new in zip(names, standard, strict=True)
    ]


def mark_lookalikes(names: Sequence[str]) -> list[str]:
    """Call a channel "cap C3" if its name numbers a socket, as on a cap of A1 to D32."""
    bare = [_DECORATION.sub("", name.strip()).upper() for name in names]
    numbered = [name for name in bare if re.fullmatch(r"[A-H]\d+", name)]
    strangers = [name for name in numbered if not re.fullmatch(r"A[12]|C[1-6]|F([1-9]|10)", name)]
    has_sites = any(electrode(name) for name in bare if name not in numbered)
    banks = {n[0] for n in strangers if sum(other[0] == n[0] for other in strangers) > 1}
    if len(strangers) > 2 and not has_sites:
        banks = {name[0] for name in numbered}
    return [
        f"cap {name}" if name in numbered and name[0] in banks and electrode(name) else given
        for given, name in zip(names, bare, strict=True)
    ]


@cache
def channel_type(name: str, declared: str = "eeg") -> str:
    """Return the MNE type, believing the name where a file calls everything EEG."""
    if declared != "eeg" or electrode(name):
        return declared
    spellings = {
        "_".join(words).lower().removeprefix("eeg_")
        for words in (_WORD.findall(name), re.findall(r"[A-Za-z]+|\d+", name))
    }
    return next(
        (kind for kind, words in _TYPE_BY_WORDS if any(re.search(words, s) for s in spellings)),
        declared,
    )


def strangers(names: Sequence[str]) -> list[str]:
    """Return the names that say nothing of an electrode, if two or more others are sites."""
    n_sites = sum(bool(site(name)) for name in names)
    others = [name for name in names if not site(name) and not _hints_at_electrode(name)]
    sockets = [name for name in others if _SOCKET.fullmatch(name)]
    # Many numbers are a cap of which only some sites are named; a few are spare inputs.
    if 2 * len(sockets) >= n_sites:
        others = [name for name in others if name not in sockets]
    return others if n_sites >= 2 else []


def _hints_at_electrode(name: str) -> bool:
    words = re.findall(r"[a-z]+", name.lower())
    is_near_site = any(map(electrode, re.findall(r"[a-z]+\d*", name.lower())))
    return is_near_site or any(map(_OTHER_ELECTRODE.fullmatch, words))


def declared_types(
    names: Sequence[str], types: Sequence[str] = (), units: Sequence[str] = ()
) -> list[str]:
    """Return MNE's types for a file's own words for each channel's type and unit, "" for none.

    An unknown word counts against a channel only if the file has a better one for others, and
    the channel's name does not say what it is.
    """
    types, units = (
        [word.strip().lower() for word in words or [""] * len(names)] for words in (types, units)
    )
    is_eeg = [word in ("eeg", "exg") for word in types]
    in_volts = [bool(_VOLTAGE.fullmatch(unit)) for unit in units]
    kinds = []
    for row, name in enumerate(names):
        kind = channel_type(types[row])
        by_name = channel_type(name)
        other_type = any(is_eeg) and not is_eeg[row] and types[row] not in _UNSTATED
        other_unit = any(in_volts) and not in_volts[row] and units[row] not in _UNSTATED
        if kind == "misc" or (kind == "eeg" and (other_type or other_unit)):
            kind = "misc" if by_name == "eeg" else by_name
        kinds.append(kind)
    return kinds


def hemisphere(name: str) -> str | None:
    """Return "left", "right" or "midline"; None for a channel that lies at no standard site."""
    match = _ELECTRODE.fullmatch(site(name) or "")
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
    """Return (channels, 2) positions from above: nose up, ears near x = -1 and 1, else NaN.

    A bipolar pair lies midway between its electrodes.
    """
    known = _flat_montage()
    nowhere = (np.nan, np.nan)
    ends = [[known.get(channel_key(e), nowhere) for e in bipolar(n) or (n, n)] for n in names]
    return np.reshape(ends, (-1, 2, 2)).mean(axis=1)


@cache
def _flat_montage() -> dict[str, tuple[float, float]]:
    import mne

    flat = {}
    montage = mne.channels.make_standard_montage("spherical_1005")
    for name, (x, y, z) in montage.get_positions()["ch_pos"].items():
        radius = np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
        angle = np.arctan2(y, x)
        flat[channel_key(name)] = (radius * np.cos(angle), radius * np.sin(angle))
    return flat
