"""XDF files from Lab Streaming Layer, through pyxdf."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d

from abl_eeg._utils.errors import listing
from abl_eeg.data.limits import check_shape
from abl_eeg.io.readers.base import ReadOptions, Recording, damaged, reading

# A lasting jump in the time stamps above this many seconds is lost data, not jitter.
DROPOUT_SECONDS = 0.1
# After a stall, delayed samples catch up within this long, and none is lost.
CATCH_UP_SECONDS = 5


def read(path: Path, options: ReadOptions) -> Recording:
    """Read the EEG stream and every marker stream, placing markers by their time stamps."""
    import pyxdf

    with reading(path):
        # pyxdf's own smoothing would spread a short dropout over the whole recording.
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    if not streams or not all("footer" in stream for stream in streams):
        raise damaged(path, "a stream lacks its footer")
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    signal = _signal_stream(path, streams, options.variable)
    positions, clock, sfreq = _timeline(signal["time_stamps"], _nominal_rate(signal))
    n_channels = signal["time_series"].shape[1]
    check_shape(1, n_channels, positions[-1] + 1, np.inf)
    data = np.full((n_channels, positions[-1] + 1), np.nan)
    data[:, positions] = signal["time_series"].T
    recording = Recording(path, data, sfreq, *_channels(signal, n_channels))
    for number, stream in enumerate(s for s in streams if not _nominal_rate(s)):
        stamps = stream["time_stamps"]
        outside = stamps - np.clip(stamps, clock[0], clock[-1])
        onsets = np.interp(stamps, clock, positions) / sfreq + outside
        texts = [str(values[0]) for values in stream["time_series"]]
        name = f"stream {number + 1}, {_text(stream['info'], 'name')}"
        recording.markers[name] = list(zip(onsets.tolist(), texts, strict=True))
    return recording


def _text(node: Any, key: str) -> str:
    return str((node.get(key) or [""])[0] or "")


def _nominal_rate(stream: dict[str, Any]) -> float:
    is_text = _text(stream["info"], "channel_format") == "string"
    return 0.0 if is_text else float(_text(stream["info"], "nominal_srate") or 0)


def _signal_stream(path: Path, streams: list[dict[str, Any]], name: str | None) -> dict[str, Any]:
    sampled = [stream for stream in streams if _nominal_rate(stream)]
    if name is None:
        chosen = [s for s in sampled if _text(s["info"], "type").lower() == "eeg"] or sampled
    else:
        chosen = [s for s in sampled if _text(s["info"], "name") == name]
    if len(chosen) != 1:
        names = listing(_text(stream["info"], "name") for stream in sampled)
        raise ValueError(f"{path} has these signal streams: {names}. Name one with variable=.")
    return chosen[0]


def _timeline(stamps: np.ndarray, nominal: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Return each sample's position with dropouts left open, its smoothed time, and the rate."""
    count = np.arange(len(stamps))
    span = max(1, min(len(stamps) // 2, round(10 * nominal)))
    period = np.median(stamps[span:] - stamps[:-span]) / span if len(stamps) > 1 else 1 / nominal
    lag = median_filter(stamps - count * period, round(nominal) | 1, mode="nearest")
    ahead = round(CATCH_UP_SECONDS * nominal)
    lag = minimum_filter1d(lag, 2 * (ahead // 2) + 1, mode="nearest", origin=-(ahead // 2))
    jumps = np.diff(lag, prepend=lag[0])
    lost = np.where(jumps > DROPOUT_SECONDS, np.round(jumps / period), 0).astype(int)
    sfreq = nominal if abs(nominal * period - 1) < 0.01 else round(1 / period, 2)
    return count + lost.cumsum(), np.maximum.accumulate(lag + count * period), sfreq


def _channels(stream: dict[str, Any], count: int) -> tuple[list[str], list[str]]:
    try:
        described = stream["info"]["desc"][0]["channels"][0]["channel"]
    except (TypeError, KeyError, IndexError):
        described = []
    if len(described) != count:
        described = [{}] * count
    names = [_text(node, "label") or f"Channel {n}" for n, node in enumerate(described, 1)]
    kinds = [_text(node, "type").lower() for node in described]
    return names, [
        kind if kind in ("emg", "eog", "ecg", "stim", "misc") else "eeg" for kind in kinds
    ]
