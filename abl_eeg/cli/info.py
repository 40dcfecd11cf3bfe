"""`abl-eeg info`."""

import zipfile
from argparse import Namespace
from dataclasses import fields, replace
from importlib import import_module
from pathlib import Path

import numpy as np

from abl_eeg._utils.errors import listing
from abl_eeg.cli.options import knowledge_base, load_options
from abl_eeg.data.channels import site
from abl_eeg.data.paradigm import Paradigm
from abl_eeg.data.trials import Trials
from abl_eeg.io.flashes import grid_codes
from abl_eeg.io.markers import (
    conventional_mapping,
    event_mapping,
    marker_counts,
    marker_key,
    markers_matched_by_tag,
)
from abl_eeg.io.readers import read_recording
from abl_eeg.io.readers.base import CutRecording, ReadOptions, Recording
from abl_eeg.live.session.folder import MODEL_FILE
from abl_eeg.rules.coverage import applicable_rules
from abl_eeg.rules.knowledge import KnowledgeBase, current_program

_MOST_PIECES = 48


def run(args: Namespace) -> None:
    """Describe each recording or model."""
    kb = knowledge_base(args.rules, args.trusted)
    paradigm = current_program(kb).paradigm
    grid = dict.fromkeys(grid_codes(current_program(kb)) or (), "flash") or None
    given = load_options(args) | {"paradigm": paradigm, "wants_flashes": bool(grid)}
    options = ReadOptions(**{f.name: given[f.name] for f in fields(ReadOptions) if f.name in given})
    for path in args.recordings:
        if _is_model(path):
            # Named as text, since recordings must be described without importing torch.
            print(import_module("abl_eeg.cli.saved").describe(path, args.trusted))
            continue
        recording = read_recording(path, options)
        _print_signal(path, recording)
        mapping = event_mapping(given.get("events") or grid, paradigm)
        has_cues = _print_markers(recording, mapping, paradigm)
        _print_rules(recording, kb, args.tmin, args.tmax)
        if recording.markers and not has_cues and not args.rules:
            print(
                "  Name the cues with --events. If this is not motor imagery, add --rules "
                "eyes_closed, ssvep, p300, or speller and a grid."
            )


def _print_signal(path: Path, recording: Recording | CutRecording) -> None:
    length = f"{recording.data.shape[-1] / recording.sfreq:.1f} s"
    if recording.data.ndim > 2:
        length = f"{len(recording.data)} trials of {length}"
    print(f"{path}: {length} at {recording.sfreq:g} Hz")
    channels = list(zip(recording.ch_names, recording.ch_types, strict=True))
    for kind in dict.fromkeys(recording.ch_types):
        names = [name for name, own in channels if own == kind]
        print(f"  {kind} channels ({len(names)}): {', '.join(names)}")
    if recording.bads:
        print(f"  marked bad: {', '.join(recording.bads)}")
    breaks = _breaks(recording) if isinstance(recording, Recording) else []
    if breaks:
        print(f"  breaks: {listing(breaks)}")


def _print_rules(
    recording: Recording | CutRecording, kb: KnowledgeBase, tmin: float | None, tmax: float | None
) -> None:
    signals = np.nan_to_num(recording.data).reshape(-1, *recording.data.shape[-2:])
    trials = Trials(signals, recording.sfreq, 0.0, recording.ch_names, recording.ch_types)
    trials.net = recording.net
    trials.bads = recording.bads
    trials.metadata = getattr(recording, "metadata", None)
    program = current_program(kb)
    if program.paradigm.is_declared:  # such rules measure the samples at certain times
        start, end = program.paradigm.trial_window
        span = (start if tmin is None else tmin), (end if tmax is None else tmax)
        trials = _in_pieces(trials, *span) if isinstance(recording, Recording) else trials
        trials.tmin = getattr(recording, "tmin", trials.tmin)
    applies = applicable_rules(program, trials)
    print(f"  rules that could apply: {listing((name for name in applies if applies[name]), 40)}")
    if silent := [name for name in applies if not applies[name]]:
        print(f"  rules that cannot apply: {listing(silent, 40)} ({_remedy(recording)})")


def _remedy(recording: Recording | CutRecording) -> str:
    if all(map(site, recording.ch_names)):
        return "the cap lacks their electrodes"
    return "name channels with --ch-names"


def _in_pieces(whole: Trials, start: float, end: float) -> Trials:
    """Cut the first part of a continuous signal into trials of this span, in seconds."""
    signal = whole.data[0]
    n_times = int(np.clip(round((end - start) * whole.sfreq) + 1, 1, signal.shape[1]))
    count = min(signal.shape[1] // n_times, _MOST_PIECES)
    pieces = np.array(np.hsplit(signal[:, : count * n_times], count))
    return replace(whole, data=pieces, tmin=start)


def _print_markers(
    recording: Recording | CutRecording, mapping: dict[str, str] | None, paradigm: Paradigm
) -> bool:
    """Print each source's markers and their classes, and tell whether any has a class."""
    has_cues = False
    matched = markers_matched_by_tag(
        recording.markers, mapping or {}, isinstance(recording, Recording)
    )
    for source, markers in recording.markers.items():
        counts = (f"{name} x{count}" for name, count in marker_counts({source: markers}).items())
        print(f"  markers in {source}: {listing(counts, 40)}")
        classes = mapping or conventional_mapping(recording.path, markers, paradigm)
        keys = {name: marker_key(name) for name in marker_counts({source: matched[source]})}
        cues = [f"{name}={classes[key]}" for name, key in keys.items() if key in classes]
        print(f"    known cues: {listing(cues)}")
        has_cues |= bool(cues)
    return has_cues


def _is_model(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return path.suffix == ".abl" or (path / MODEL_FILE).is_file()
    with zipfile.ZipFile(path) as archive:
        return "manifest.json" in archive.namelist()


def _breaks(recording: Recording) -> list[str]:
    """Describe each gap and splice, in the order of time."""
    lost = np.isnan(recording.data).all(axis=0)
    gaps = np.flatnonzero(np.diff(np.r_[False, lost, False])).reshape(-1, 2) / recording.sfreq
    found = {start: f"{end - start:.3g} s missing at {start:.1f} s" for start, end in gaps}
    found |= {at: f"spliced at {at:.1f} s" for at in recording.splices if at > 0}
    return [found[at] for at in sorted(found)]
