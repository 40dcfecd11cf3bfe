"""XDF files from Lab Streaming Layer, through pyxdf."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg._utils.options import if_option, option
from abl_eeg.data.channels import channel_type, declared_types
from abl_eeg.io.bookkeeping import find_counter
from abl_eeg.io.clock import find_timeline
from abl_eeg.io.clock_offsets import clock_offset
from abl_eeg.io.marker_streams import (
    OWN_TYPES,
    declared_marker_rows,
    is_marker_stream,
    stream_events,
)
from abl_eeg.io.readers.base import ReadOptions, Recording
from abl_eeg.io.readers.naming import ELECTRICAL, stream_names
from abl_eeg.io.readers.time_columns import stamp_unit, unix_unit
from abl_eeg.io.readers.xdf_chunks import load_streams
from abl_eeg.io.units import channel_volts

# Stamps that span this many times the recording's seconds are not seconds.
_OVERRUN = 10


@dataclass
class _Stream:
    """`values` has the shape (channels, samples), and `rate` is 0 if the stream is irregular.

    `written` rises with the moment at which the recorder wrote each sample.
    """

    name: str
    kind: str
    rate: float
    ch_names: list[str]
    ch_types: list[str]
    units: list[str]
    stamps: np.ndarray
    values: np.ndarray
    written: np.ndarray
    electrodes: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, stream: dict[str, Any]) -> "_Stream":
        info = stream["info"]
        values = np.array(stream["time_series"]).T
        try:
            described = info["desc"][0]["channels"][0]["channel"]
        except (TypeError, KeyError, IndexError):
            described = []
        if len(described) != len(values):
            described = [{}] * len(values)
        labels, types, units = (
            [_text(node, key) for node in described] for key in ("label", "type", "unit")
        )
        names = stream_names(labels)
        return cls(
            _text(info, "name"),
            _text(info, "type"),
            float(_text(info, "nominal_srate") or 0),
            names,
            declared_types(names, types, units),
            units,
            stream["time_stamps"],
            values,
            stream["written"],
            {row for row, word in enumerate(types) if word.lower() == "eeg"},
        )

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "U"

    @property
    def is_markers(self) -> bool:
        return is_marker_stream(self.kind, self.rate, self.is_text)

    def marker_rows(self) -> list[int]:
        """Tell the channels of markers from those of measurements, which may be irregular too."""
        declared = declared_marker_rows(self.kind, self.is_text, self.ch_names, self.ch_types)
        return [
            row
            for row, values in enumerate(self.values)
            if row in declared or (self.is_markers and not (values % 1).any())
        ]

    def in_volts(self) -> np.ndarray:
        """Return the values, with those of electrodes in volts where a unit is declared."""
        values = self.values.astype(float)
        kinds = map(channel_type, self.ch_names, self.ch_types)
        rows = [row for row, kind in enumerate(kinds) if kind in ELECTRICAL and kind != "csd"]
        if any(units := [self.units[row] for row in rows]):
            values[rows] *= channel_volts(values[rows], units)[:, None]
        return values


def read(path: Path, options: ReadOptions) -> Recording:
    """Read the EEG stream and the markers of every other, placed by their time stamps."""
    streams = _rejoined([_Stream.of(stream) for stream in load_streams(path, options.salvage)])
    signal = _signal_stream(path, streams, options.variable)
    _stamp_in_seconds(streams, signal)
    timeline = find_timeline(
        path,
        len(signal.stamps),
        stamps=signal.stamps,
        counter=find_counter(signal.ch_names, signal.values),
        stated=signal.rate,
        assumed=options.sfreq,
        signals=signal.values,
    )
    recording = Recording.on(timeline, path, signal.in_volts(), signal.ch_names, signal.ch_types)
    recording.electrodes = signal.electrodes
    for stream in (stream for stream in streams if stream is not signal):
        rows = [] if stream.kind in OWN_TYPES else stream.marker_rows()
        if not rows:
            continue
        onsets = timeline.onsets(_on_the_signals_clock(path, stream, signal))
        for row in rows:
            source = f"stream {stream.name}"
            if len(stream.values) > 1:
                source += f", {stream.ch_names[row]}"
            readings = stream_events(
                stream.values[row], stream.stamps, stream.rate, paradigm=options.paradigm
            )
            for note, events in readings.items():
                placed = [
                    (float(onsets[at]), text) for at, text in events if np.isfinite(onsets[at])
                ]
                recording.markers[source + note] = placed
            if unplaced := len(events) - len(placed):
                warn(
                    f"{path}: left out {unplaced} markers of {stream.name}, as the EEG's clock was "
                    "set back and shows their times twice.",
                    DataWarning,
                )
    return recording


def _stamp_in_seconds(streams: list[_Stream], signal: _Stream) -> None:
    """Convert the stamps of programs that pass on a device's milliseconds or microseconds."""
    signal_unit = stamp_unit(signal.stamps, signal.rate)
    first = signal.stamps.min()
    last = signal.stamps.max()
    seconds = (last - first) * signal_unit
    for stream in streams:
        # Markers have no rate to go by, but may be stamped as the signal is.
        is_within = first <= np.median(stream.stamps) <= last
        is_alike = is_within and np.ptp(stream.stamps) > _OVERRUN * seconds
        unit = unix_unit(stream.stamps) or (signal_unit if is_alike else 1)
        stream.stamps = stream.stamps * unit


def _on_the_signals_clock(path: Path, stream: _Stream, signal: _Stream) -> np.ndarray:
    """Return a stream's stamps, moved if the order of the file's chunks shows another clock."""
    last = np.flatnonzero(np.diff(stream.written, append=np.inf))
    following = np.searchsorted(signal.written, stream.written[last])
    # Only a chunk that lies between two of the signal's has a known time.
    inside = (following > 0) & (following < len(signal.stamps))
    if len(set(following[inside])) < 3:
        return stream.stamps
    markers = stream.stamps[last[inside]]
    before = following[inside] - 1
    starts = np.searchsorted(signal.written, signal.written[before])
    # A chunk may hold many seconds, as in a fast replay, and its markers may be of any of them.
    if clock_offset(markers, np.clip(markers, signal.stamps[starts], signal.stamps[before])) == 0:
        return stream.stamps
    offset = clock_offset(markers, signal.stamps[before])
    if offset:
        warn(
            f"{path}: the clock of {stream.name} is {offset:+,.1f} s from the signal's. Its "
            "markers were placed by when the recorder wrote them, to within about 0.5 s. Stamp "
            "every stream with pylsl.local_clock().",
            DataWarning,
        )
    return stream.stamps - (offset or 0)


def _text(node: Any, key: str) -> str:
    return str(((node or {}).get(key) or [""])[0] or "")


def _rejoined(streams: list[_Stream]) -> list[_Stream]:
    """Join the pieces of a stream whose program was restarted, and number other namesakes."""
    whole: list[_Stream] = []
    for stream in sorted(streams, key=lambda stream: stream.stamps[0]):
        for earlier in whole:
            alike = [(s.name, s.kind, s.rate, s.ch_names, s.is_text) for s in (earlier, stream)]
            if alike[0] == alike[1] and (
                stream.is_markers or earlier.stamps[-1] < stream.stamps[0]
            ):
                earlier.stamps = np.r_[earlier.stamps, stream.stamps]
                earlier.written = np.r_[earlier.written, stream.written]
                earlier.values = np.hstack([earlier.values, stream.values])
                break
        else:
            whole.append(stream)
    seen: Counter[str] = Counter()
    for stream in whole:
        seen[stream.name] += 1
        if seen[stream.name] > 1:
            stream.name += f"-{seen[stream.name]}"
    return whole


def _signal_stream(path: Path, streams: list[_Stream], name: str | None) -> _Stream:
    sampled = [stream for stream in streams if not stream.is_markers]
    if not sampled:
        raise ValueError(f"{path} holds no signal. Select the amplifier's stream when recording.")
    if name is None:
        chosen = [stream for stream in sampled if stream.kind.lower() == "eeg"] or sampled
    else:
        chosen = [stream for stream in sampled if stream.name == name]
    if len(chosen) != 1:
        found = listing(stream.name for stream in sampled)
        remedy = if_option("variable", f" Name one with {option('variable')}.")
        raise ValueError(f"{path} has these signal streams: {found}.{remedy}")
    return chosen[0]
