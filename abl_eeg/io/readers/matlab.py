"""The .mat files of toolboxes: BBCI, FieldTrip and BNCI Horizon."""

from pathlib import Path
from typing import Any

import numpy as np

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg._utils.options import if_option, if_python, option
from abl_eeg.data.channels import BCI_IV_2A, channel_type, declared_types, site
from abl_eeg.data.labels import UNLABELLED
from abl_eeg.io.clock import find_timeline
from abl_eeg.io.failures import reading
from abl_eeg.io.markers import GRAZ_CUES, GRAZ_REJECTED, GRAZ_TRIAL_START, Markers, marker_key
from abl_eeg.io.readers.base import CutRecording, ReadOptions, Recording, trial_markers

# By channel count, the names and the seconds from a trial's start to its cue: 2a, then 2b.
_BNCI = {25: (BCI_IV_2A, 2.0), 6: (["C3", "Cz", "C4"], 3.0)}
# The competition files of the Berlin group count in tenths of a microvolt.
_BBCI_VOLTS = 1e-7


def read_toolbox_file(
    path: Path, found: dict[str, Any], options: ReadOptions
) -> Recording | CutRecording | None:
    """Read a file's variables if a known toolbox wrote them."""
    if runs := _bnci_runs(found.get("data")):
        return _read_bnci(path, runs)
    if _has(found.get("nfo"), "fs", "clab") and isinstance(found.get("cnt"), np.ndarray):
        scale = _BBCI_VOLTS if found["cnt"].dtype.kind == "i" else 1
        return _read_bbci(path, found["nfo"] | {"x": found["cnt"] * scale}, found.get("mrk"))
    if _has(found.get("cnt"), "x", "fs", "clab"):
        return _read_bbci(path, found["cnt"], found.get("mrk"))
    structs = [name for name, value in found.items() if _has(value, "trial", "time", "label")]
    structs = [options.variable] if options.variable in structs else structs
    if len(structs) == 1:
        return _read_fieldtrip(path, found[structs[0]], found.get("event"))
    if structs:
        remedy = if_option("variable", f" Name one with {option('variable')}.")
        raise ValueError(f"{path} has the FieldTrip data {listing(structs)}.{remedy}")
    return None


def column(table: Any, name: str) -> list[Any]:
    """Return a field of a struct array as a list, which it is not where there is one struct."""
    if not _has(table, name):
        return []
    if isinstance(table[name], list):
        return table[name]
    is_vector = isinstance(table[name], np.ndarray) and table[name].size > 1
    return list(table[name]) if is_vector else [table[name]]


def text_of(value: Any) -> str:
    """Return a cell's text or number as text, "" if it is empty."""
    if isinstance(value, str):
        return value.strip()
    return marker_key(np.ravel(value)[0]) if value is not None and np.size(value) else ""


def _has(struct: Any, *fields: str) -> bool:
    return isinstance(struct, dict) and set(fields) <= set(struct)


def _read_bbci(path: Path, cnt: dict[str, Any], mrk: Any) -> Recording:
    """Offer the cues both by their codes and by the names of their classes."""
    with reading(path):
        names = [text_of(name) for name in column(cnt, "clab")]
        recording = Recording(path, cnt["x"].reshape(-1, len(names)).T, float(cnt["fs"]), names)
        if not _has(mrk, "y"):
            return recording
        if "pos" in mrk:
            onsets = (np.ravel(mrk["pos"]) - 1.0) / float(mrk.get("fs", recording.sfreq))
        else:  # in milliseconds, with the first sample at one period
            onsets = np.ravel(mrk["time"]) / 1000 - 1 / recording.sfreq
        codes = np.array(mrk["y"], float).reshape(-1, len(onsets))
        # The toolbox has a row of ones and zeros for each class, the competitions one of codes.
        codes = np.where(codes.any(0), codes.argmax(0) + 1, np.nan) if len(codes) > 1 else codes[0]
        classes = column(mrk, "className") or column(cnt, "classes")
        order = [-1, 1] if (codes < 0).any() else range(1, len(classes) + 1)
        spellings = {
            "mrk": {code: text_of(code) for code in codes[np.isfinite(codes)]},
            "classes": dict(zip(order, map(text_of, classes), strict=False)),
        }
    for source, texts in spellings.items():
        if texts:
            labels = [texts.get(code, UNLABELLED) for code in codes]
            recording.markers[source] = list(zip(onsets.tolist(), labels, strict=True))
    return recording


def _read_fieldtrip(path: Path, struct: dict[str, Any], events: Any) -> Recording | CutRecording:
    """Read raw or timelock data. MNE's reader wants the channels given, and trials all alike."""
    with reading(path):
        names = [text_of(name) for name in column(struct, "label")]
        times = struct["time"] if isinstance(struct["time"], list) else [struct["time"]]
        several = isinstance(struct["trial"], list) or np.ndim(struct["trial"]) == 3
        trials = [
            np.reshape(trial, (len(names), -1))
            for trial in (struct["trial"] if several else [struct["trial"]])
        ]
        times = times * len(trials) if len(times) == 1 else times
        kinds = _fieldtrip_types(struct, names)
        firsts = np.reshape(struct.get("sampleinfo", []), (-1, 2))[:, 0]
    rate = text_of(struct.get("fsample"))
    sfreq = float(rate or find_timeline(path, len(times[0]), stamps=times[0]).sfreq)
    if len(trials) == 1:
        recording = Recording(path, trials[0], sfreq, names, kinds)
        events = events or (struct["cfg"].get("event") if _has(struct.get("cfg")) else None)
        first = firsts[0] if len(firsts) else 1
        fields = [column(events, field) for field in ("sample", "value", "type")]
        notes = [
            ((sample - first) / sfreq, 0.0, text_of(value) or text_of(kind))
            for sample, value, kind in zip(*fields, strict=False)
        ]
        recording.annotate("events", notes)
        return recording

    starts = np.array([round(time[0] * sfreq) for time in times])
    ends = starts + [trial.shape[1] for trial in trials]
    start = starts.max()
    end = ends.min()
    if start >= end:
        raise ValueError(
            f"the trials in {path} share no stretch of time. Save them with time 0 at their cues."
        )
    if np.ptp(starts) or np.ptp(ends):
        span = f"{start / sfreq:g} to {end / sfreq:g} s"
        warn(f"the trials in {path} differ in length; kept what all have, {span}.", DataWarning)
    data = np.array([t[:, start - own : end - own] for t, own in zip(trials, starts, strict=True)])
    cut = CutRecording(path, data, sfreq, names, kinds, tmin=start / sfreq)
    if len(firsts) == len(trials):
        cut.onsets = (firsts - 1 - starts) / sfreq
    if isinstance(info := struct.get("trialinfo"), np.ndarray) and info.size:
        cut.markers = {}
        for number, labels in enumerate(info.reshape(len(trials), -1).T, 1):
            cut.markers |= trial_markers(labels, f"trialinfo column {number}")
    return cut


def _fieldtrip_types(struct: dict[str, Any], names: list[str]) -> list[str]:
    """Type the channels. Beside MEG, only those are EEG that the file says are."""
    header = struct["hdr"] if _has(struct.get("hdr")) else {}
    typed = dict(zip(column(header, "label"), column(header, "chantype"), strict=False))
    words = [text_of(typed.get(name)).lower() for name in names]
    coils, electrodes = (
        set(map(text_of, column(struct.get(key, header.get(key)), "label")))
        for key in ("grad", "elec")
    )
    has_meg = coils or any(word.startswith("meg") for word in words)
    for row, name in enumerate(names):
        if has_meg and words[row] != "eeg" and channel_type(words[row]) == "eeg":
            is_named = name in electrodes or site(name) or name.upper().startswith("EEG")
            words[row] = "eeg" if is_named and name not in coils else "meg"
    return declared_types(names, words)


def _bnci_runs(data: Any) -> list[dict[str, Any]]:
    """Return the runs of a BNCI file, whether stored as cells or as one struct array."""
    if isinstance(data, dict) and isinstance(data.get("X"), list):
        data = [{key: data[key][run] for key in data} for run in range(len(data["X"]))]
    runs = data if isinstance(data, list) else [data]
    is_bnci = all(isinstance(run, dict) and {"X", "trial", "y", "fs"} <= set(run) for run in runs)
    return runs if is_bnci else []


def _read_bnci(path: Path, runs: list[dict[str, Any]]) -> Recording:
    """Join the runs with a gap between them, and give them the markers of the original GDF."""
    n_channels = runs[0]["X"].shape[1]
    sfreq = float(runs[0]["fs"])
    if n_channels not in _BNCI:
        raise ValueError(
            f"{path} is a BNCI file with {n_channels} channels, neither BCI IV 2a nor 2b."
            + if_python(" Load it through MOABB, with load_dataset('moabb:NAME').")
        )
    names, cue_delay = _BNCI[n_channels]
    cue_codes = list(GRAZ_CUES)
    pieces: list[np.ndarray] = []
    markers: Markers = []
    for run in runs:
        offset = sum(len(piece) for piece in pieces)
        starts = (offset + np.ravel(run["trial"]).astype(int) - 1) / sfreq
        rejected = np.flatnonzero(run.get("artifacts", []))
        for trial, (start, label) in enumerate(zip(starts, np.ravel(run["y"]), strict=True)):
            markers += [(start, GRAZ_TRIAL_START), (start + cue_delay, cue_codes[int(label) - 1])]
            if trial in rejected:
                markers.append((start, GRAZ_REJECTED))
        pieces += [run["X"], np.full((round(sfreq), n_channels), np.nan)]
    channels = [*names, "EOG1", "EOG2", "EOG3"]
    return Recording(path, np.vstack(pieces).T, sfreq, channels, markers={"runs": markers})
