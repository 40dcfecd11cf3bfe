"""Cue markers: their spellings, and the conventions that give them a class."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from abl_eeg._utils.errors import listing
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

PHYSIONET_HAND_RUNS = (3, 4, 7, 8, 11, 12)
PHYSIONET_HANDS_FEET_RUNS = (5, 6, 9, 10, 13, 14)


def marker_key(marker: object) -> str:
    """Return what spellings of a marker share: 1, "1.000000" and "Stimulus/S  1" all give "1"."""
    text = str(marker).strip().casefold()
    text = re.sub(r"^(stimulus|comment)/(s\s*(?=\d+$))?|^s\s+(?=\d+$)", "", text)
    if re.fullmatch(r"[+-]?\d{1,15}([.,]\d*)?(e[+-]?\d\d?)?", text):
        number = float(text.replace(",", "."))
        return str(int(number)) if number.is_integer() else str(number)
    return text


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
            key if (key := marker_key(text)).lstrip("-").isdecimal() else text
            for _, text in markers
        )
    return dict(sorted(counts.items()))


def choose_cues(
    path: Path, sources: Mapping[str, Markers], mapping: dict[str, str] | None
) -> tuple[Markers, dict[str, str]]:
    """Return the cues of the marker source that the mapping fits best, and the mapping used."""
    options = []
    for markers in sources.values():
        used = conventional_mapping(path, markers) if mapping is None else mapping
        cues = sorted((onset, marker_key(text)) for onset, text in markers)
        options.append(([cue for cue in dict.fromkeys(cues) if cue[1] in used], used))
    cues, used = max(options, key=lambda option: len(option[0]), default=([], {}))
    if cues:
        return cues, used
    counts = marker_counts(sources)
    if not counts:
        raise ValueError(
            f"{path} has no markers to cut trials at. Put a BIDS events file (onset, trial_type) "
            f"beside it, named {path.stem}_events.tsv."
        )
    problem = (
        "it is not known which markers are cues"
        if mapping is None
        else (f"none of the markers {listing(mapping)} occurs")
    )
    found = listing((f"{marker!r} ({count} times)" for marker, count in counts.items()), 30)
    raise ValueError(
        f"{path}: {problem}. Markers found: {found}. Map them with "
        "events={marker: 'left_hand', ...} (--events MARKER=left_hand ...)."
    )
