"""Cue markers: their spellings, and the conventions that give them a class."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from abl_eeg.data.labels import STANDARD_CLASSES, UNLABELLED, class_key, is_unlabelled

Markers = list[tuple[float, str]]
"""Each marker's onset in seconds from the first sample, and its text."""

# The GDF event table, as used by BCI Competition IV. 783 is a cue whose class is withheld.
GRAZ_CUES = {
    "769": "left_hand",
    "770": "right_hand",
    "771": "feet",
    "772": "tongue",
    "783": UNLABELLED,
}
GRAZ_CLASSES = {"1": "left_hand", "2": "right_hand", "3": "feet", "4": "tongue"}
GRAZ_TRIAL_START, GRAZ_REJECTED = "768", "1023"
# OpenViBE writes the same events by name into EDF files and streams.
_OPENVIBE = {
    "ovtk_gdf_start_of_trial": GRAZ_TRIAL_START,
    "ovtk_gdf_left": "769",
    "ovtk_gdf_right": "770",
    "ovtk_gdf_foot": "771",
    "ovtk_gdf_tongue": "772",
}

PHYSIONET_HAND_RUNS = (3, 4, 7, 8, 11, 12)
PHYSIONET_HANDS_FEET_RUNS = (5, 6, 9, 10, 13, 14)


def marker_key(marker: object) -> str:
    """Return what spellings of a marker share: 1, "1.000000" and "Stimulus/S  1" all give "1"."""
    text = str(marker).strip().casefold()
    text = re.sub(r"^(stimulus|comment)/(s\s*(?=\d+$))?|^(s\s+|/marker/)(?=\d+$)", "", text)
    if re.fullmatch(r"[+-]?\d{1,15}([.,]\d*)?(e[+-]?\d\d?)?", text):
        number = float(text.replace(",", "."))
        return str(int(number)) if number.is_integer() else str(number)
    return _OPENVIBE.get(text, text)


def step_markers(codes: np.ndarray, silence: object) -> list[tuple[int, str]]:
    """Return the sample and the text of each change to something other than `silence`."""
    changes = np.flatnonzero(np.r_[True, codes[1:] != codes[:-1]] & (codes != silence))
    return [(sample, str(codes[sample])) for sample in changes.tolist()]


def channel_markers(values: np.ndarray) -> list[tuple[int, str]]:
    """Return the steps of a trigger channel, also of one that was scaled like a voltage."""
    known = np.flatnonzero(np.isfinite(values))  # a code that is held across a gap is no new one
    codes = values[known].astype(float)
    if np.abs(codes).max(initial=0) < 2**16 * 1e-6:
        codes *= 1e6
    if np.allclose(codes, codes.round(), rtol=0, atol=0.05):
        codes = codes.round()
    return [(int(known[sample]), code) for sample, code in step_markers(codes, 0)]


def event_mapping(events: Any) -> dict[str, str] | None:
    """Return marker key to class, from a dict or from a list of cues that carry no class."""
    if events is None:
        return None
    if isinstance(events, str) or not isinstance(events, Iterable) or not events:
        raise ValueError("events must map markers to classes, as in {1: 'left_hand', 2: 'feet'}.")
    pairs = events if isinstance(events, Mapping) else dict.fromkeys(events)
    return {
        marker_key(marker): UNLABELLED if is_unlabelled(name) else str(name)
        for marker, name in pairs.items()
    }


def conventional_mapping(path: Path, markers: Markers) -> dict[str, str]:
    """Return the classes that a known convention gives these markers; empty if none does."""
    spelling = {marker_key(text): text.rpartition("/")[2] for _, text in markers}
    run = re.match(r"S\d{3}R(\d\d)(?!\d)", path.name, re.IGNORECASE)
    if run and {"t1", "t2"} & set(spelling):
        if int(run[1]) in PHYSIONET_HAND_RUNS:
            return {"t1": "left_hand", "t2": "right_hand"}
        if int(run[1]) in PHYSIONET_HANDS_FEET_RUNS:
            return {"t1": "both_hands", "t2": "feet"}
    if graz := {key: name for key, name in GRAZ_CUES.items() if key in spelling}:
        return graz
    # A lone letter is too little to go on, and so is "rest" among markers we do not know.
    named = {
        key: text
        for key, text in spelling.items()
        if class_key(text) in [*STANDARD_CLASSES, UNLABELLED] and len(text) > 2
    }
    return named if {class_key(text) for text in named.values()} - {"rest"} else {}


def marker_counts(sources: Mapping[str, Markers]) -> dict[str, int]:
    """Count each marker, in its shortest spelling."""
    counts: Counter[str] = Counter()
    for markers in sources.values():
        counts |= Counter(
            key if (key := marker_key(text)).lstrip("-").isdecimal() and key in text else text
            for _, text in markers
        )
    return dict(sorted(counts.items()))
