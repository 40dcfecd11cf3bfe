"""Where a label came from, and so whether it can test the decoder."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abl_eeg._utils.errors import unknown
from abl_eeg.data.labels import class_key, is_unlabelled
from abl_eeg.data.trials import Trials

LABEL_ORIGIN = "label_origin"
"""The column of the metadata, and of a sheet."""
INDEPENDENT_LABEL = "independent_label"
"""The column with a marker's or a sheet's label that someone has since changed or removed.

It still tests the decoder. Else only the labels that agree with the decoder would be left to.
"""
MARKER = "marker"
SHEET = "sheet"
"""Also a label in `y`, and one that was given blind in the report."""
CORRECTION = "correction"
CONFIRMATION = "confirmation"
DECODER = "decoder"
ORIGINS = (MARKER, SHEET, CORRECTION, CONFIRMATION, DECODER)
# The columns of `revisions_` that hold the decoder's own labels.
_OWN_COLUMNS = ("revised_label", "pseudo_label", "first_guess")


def label_origins(trials: Trials, y: Any, labels: Sequence[Any]) -> list[str]:
    """Return the origin of each of the `labels` that `y` gave; "" where there is none.

    The metadata tell of the trials' events, so they hold only if `y` says nothing else.
    """
    if getattr(y, "name", None) in _OWN_COLUMNS:
        origins = [DECODER] * len(labels)
    elif y is not None and not _are_the_events(labels, trials):
        origins = [SHEET] * len(labels)
    elif trials.metadata is not None and LABEL_ORIGIN in trials.metadata:
        origins = [_checked(origin) for origin in trials.metadata[LABEL_ORIGIN]]
    else:
        origins = [MARKER] * len(labels)
    return ["" if label is None else origin for label, origin in zip(labels, origins, strict=True)]


def replaced_labels(trials: Trials, y: Any, labels: Sequence[Any]) -> dict[str, list[str]]:
    """Return the metadata's column INDEPENDENT_LABEL, if they have one and it holds for `y`."""
    if trials.metadata is None or INDEPENDENT_LABEL not in trials.metadata:
        return {}
    if y is not None and not _are_the_events(labels, trials):
        return {}
    column = trials.metadata[INDEPENDENT_LABEL]
    return {INDEPENDENT_LABEL: ["" if is_unlabelled(label) else str(label) for label in column]}


def can_test(origins: Sequence[str]) -> np.ndarray:
    """Return a mask of the labels that were given without sight of the decoder's."""
    return np.isin(origins, [MARKER, SHEET])


def _are_the_events(labels: Sequence[Any], trials: Trials) -> bool:
    """Tell whether each label goes with one event, as its name, its code or its rank does."""
    if trials.event_names is None:
        return False
    pairs = set(zip(labels, trials.event_names, strict=True))
    pairs = {(class_key(y), name) for y, name in pairs if y is not None and not is_unlabelled(name)}
    return 0 < len(pairs) == len({y for y, _ in pairs}) == len({name for _, name in pairs})


def _checked(origin: Any) -> str:
    if is_unlabelled(origin):
        return SHEET
    if origin not in ORIGINS:
        raise ValueError(f"in the metadata, {unknown(LABEL_ORIGIN, origin, ORIGINS)}")
    return origin
