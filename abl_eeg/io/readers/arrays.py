"""Plain arrays in .npy, .npz and .mat files."""

import re
import zipfile
from collections.abc import Mapping
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from abl_eeg._utils.errors import listing
from abl_eeg._utils.options import if_option, option
from abl_eeg.data.limits import MAX_CHANNELS, MAX_RECORDING_BYTES
from abl_eeg.io.failures import need, reading
from abl_eeg.io.readers import bci2000
from abl_eeg.io.readers.base import CutRecording, ReadOptions, Recording, trial_markers
from abl_eeg.io.readers.matlab import read_toolbox_file
from abl_eeg.io.readers.naming import name_list, wrong_count

LABEL_NAMES = ("y", "label", "labels", "classlabel", "classlabels", "targets", "true_y")
_RATE_NAMES = ("sfreq", "fs", "srate", "sampling_rate", "samplerate", "sample_rate", "sr")
_TRIGGER_NAMES = ("trig", "trigger", "triggers", "marker", "markers", "stim")
_CHANNEL_NAMES = ("ch_names", "channels", "channel_names", "clab", "chan_names")
_STATES = (*bci2000.STATES, "SourceTime", "runnr")
_AXES = ("trial", "channel", "time")


def variables(path: Path) -> dict[str, Any]:
    """Return a file's variables by name. No pickle is ever loaded."""
    with reading(path):
        if path.suffix.lower() == ".mat":
            from pymatreader import read_mat

            return {k: v for k, v in read_mat(path).items() if not k.startswith("__")}
        if _holds_pickle(path):
            problem = "holds pickled objects, which are not safe to load. Save plain arrays"
        elif isinstance(loaded := np.load(path, allow_pickle=False), np.ndarray):
            return {"data": loaded}
        else:
            with loaded:
                if sum(member.file_size for member in loaded.zip.infolist()) <= MAX_RECORDING_BYTES:
                    return dict(loaded)
            problem = f"unpacks to more than the limit of {MAX_RECORDING_BYTES >> 30} GiB. Split it"
    raise ValueError(f"{path} {problem}.")


def _holds_pickle(path: Path) -> bool:
    """Tell whether a file is a pickle, or the header of one of its arrays announces objects."""
    members = zipfile.Path(path).iterdir() if zipfile.is_zipfile(path) else iter([path])
    for member in members:
        with member.open("rb") as stream:
            if re.match(rb"\x80|\x93NUMPY[^}]*'\|O'", stream.read(4096)):
                return True
    return False


def lookup(found: Mapping[str, Any], names: tuple[str, ...]) -> Any:
    """Return the first variable that has one of the names, in any letter case, or None."""
    return next((value for name, value in found.items() if name.lower() in names), None)


def read(path: Path, options: ReadOptions) -> Recording | CutRecording:
    """Read trials (three axes) or a continuous recording (two)."""
    found = variables(path)
    if recording := read_toolbox_file(path, found, options):
        return recording
    for value in list(found.values()):
        if isinstance(value, dict):  # a MATLAB struct
            found = value | found
    data = _signal_array(path, found, options.variable)
    states = _states(found, data)
    if states and data.ndim == 3 and options.wants_flashes:
        data, states = _end_to_end(data, states)
    rate = lookup(found, _RATE_NAMES)
    sfreq = options.sfreq if rate is None else float(np.ravel(rate)[0])
    if sfreq is None and data.ndim == 2 and "SourceTime" in states:
        sfreq = bci2000.clock_rate(states["SourceTime"])
    if sfreq is None:
        raise need(path, "its sampling rate", "sfreq")
    stored_names = lookup(found, _CHANNEL_NAMES)
    others = {name: value for name, value in found.items() if value is not data}
    labels = lookup(others, LABEL_NAMES)
    if labels is None and data.ndim == 2:
        labels = lookup(others, _TRIGGER_NAMES)
    listed = name_list(options.ch_names)
    names = listed if stored_names is None else [str(n).strip() for n in np.ravel(stored_names)]
    labels = None if labels is None else np.ravel(labels)
    n_labels = None if labels is None or data.ndim == 2 else len(labels)
    data = data.transpose(_axis_order(path, data.shape, options.axes, len(names or ()), n_labels))
    if stored_names is None or names is None or len(names) != data.shape[-2]:
        names = [f"Channel {number}" for number in range(1, data.shape[-2] + 1)]
    if data.ndim == 2:
        if labels is not None and len(labels) == data.shape[1] and labels.dtype.kind in "fiub":
            data = np.vstack([data, labels])
            names = [*names, "marker"]
            states = {}
        recording = Recording(path, data, sfreq, list(names))
        bci2000.add_states(recording, states)
        return recording
    if labels is not None and len(labels) != len(data):
        remedy = if_option("axes", f" Check {option('axes')}.")
        raise ValueError(f"{path} has {len(labels)} labels for {len(data)} trials.{remedy}")
    stored_tmin = lookup(found, ("tmin",))
    tmin = min(options.tmin or 0, 0) if stored_tmin is None else float(np.ravel(stored_tmin)[0])
    markers = {} if labels is None else trial_markers(labels)
    return CutRecording(path, data, sfreq, list(names), markers=markers, tmin=tmin)


def _states(found: dict[str, Any], data: np.ndarray) -> dict[str, np.ndarray]:
    """Return those of BCI2000's states that were exported beside the samples."""
    shapes = [data.shape[:2]] if data.ndim == 3 else [(size,) for size in data.shape]
    named = {name: lookup(found, (name.lower(),)) for name in _STATES}
    states = {name: np.squeeze(own) for name, own in named.items() if isinstance(own, np.ndarray)}
    return {name: own for name, own in states.items() if own.shape in shapes}


def _end_to_end(
    data: np.ndarray, states: dict[str, np.ndarray]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Join (selections, times, channels) as BCI Competition III has them, with gaps between."""
    gap = (0, 0), (0, data.shape[1] // 10)
    states = states | {"PhaseInSequence": np.full(data.shape[:2], bci2000.FLASHING)}
    joined = np.pad(data.astype(np.float32), (*gap, (0, 0)), constant_values=np.nan)
    return joined.reshape(-1, data.shape[2]), {
        name: np.pad(own, gap).ravel() for name, own in states.items()
    }


def _signal_array(path: Path, found: dict[str, Any], variable: str | None) -> np.ndarray:
    arrays = {
        name: value
        for name, value in found.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim in (2, 3)
    }
    # g.tec calls its signals y. A file of labels states no rate.
    plain = {n: a for n, a in arrays.items() if n.lower() not in (*LABEL_NAMES, *_TRIGGER_NAMES)}
    plain = {name: array for name, array in plain.items() if name not in (*_STATES, "Flashing")}
    if variable not in arrays and (plain or lookup(found, _RATE_NAMES) is None):
        arrays = plain
    elif variable not in arrays:
        arrays = {name: array for name, array in arrays.items() if 1 not in array.shape}
    if not arrays and lookup(found, LABEL_NAMES) is not None:
        remedy = if_option("labels", f" Pass it as {option('labels')}.")
        raise ValueError(f"{path} holds labels but no signals.{remedy}")
    if not arrays:
        raise ValueError(
            f"{path} has no array of two or three axes, only {listing(found)}. Save the signals "
            "as (channels, times) or (trials, channels, times)."
        )
    largest = max(array.size for array in arrays.values())
    likely = [name for name, array in arrays.items() if array.size > largest / 20]
    if variable in arrays or (variable is None and len(likely) == 1):
        return arrays[variable or likely[0]]
    remedy = if_option(
        "variable", f" Name the one that holds the signals with {option('variable')}."
    )
    raise ValueError(f"{path} has these arrays of two or three axes: {listing(arrays)}.{remedy}")


def _axis_order(
    path: Path, shape: tuple[int, ...], axes: str | None, n_names: int, n_labels: int | None
) -> tuple[int, ...]:
    """Return the order that makes (trials, channels, times), if the sizes leave only one."""
    wanted = _AXES[-len(shape) :]
    if axes is not None:
        stated = [word.strip().lower().removesuffix("s") for word in axes.split(",")]
        if sorted(stated) != sorted(wanted):
            raise ValueError(
                f"{option('axes')} must give the order of {', '.join(wanted)}; got {axes!r}."
            )
        return tuple(stated.index(axis) for axis in wanted)
    if n_names and n_names not in shape:
        raise ValueError(wrong_count(n_names, f"the signals of {path} have the shape {shape}"))
    orders = [
        order
        for order in permutations(range(len(shape)))
        if n_names in (0, shape[order[-2]]) and n_labels in (None, shape[order[0]])
        if shape[order[-2]] <= min(MAX_CHANNELS, shape[order[-1]])
    ]
    usual = tuple(range(len(shape)))
    if len(orders) == 1:
        return orders[0]
    if usual in orders and shape[-1] == max(shape) and (n_names or shape[-2] == min(shape)):
        return usual
    known = ""
    if n_names:
        known += f" with {n_names} channel names"
    if n_labels:
        known += f" and {n_labels} labels"
    raise need(path, f"which axis of its shape {shape}{known} is which", "axes", ",".join(wanted))
