"""One open stream: its values, its channels' descriptions and its markers."""

import time
from collections.abc import Iterable

import numpy as np
import pylsl

from abl_eeg.io.markers import Markers, channel_markers, marker_key
from abl_eeg.io.readers.xdf import HELD_RATE

GONE = (pylsl.util.LostError, pylsl.util.TimeoutError)
_CONNECT_SECONDS = 5.0


class Inlet:
    """Gives stamps on this machine's clock. It is `lost` once its sender has gone."""

    def __init__(self, stream: pylsl.StreamInfo) -> None:
        # liblsl's own recovery needs a source_id, which many programs omit, and its smoothing of
        # stamps would hide dropped samples.
        self._inlet = pylsl.StreamInlet(
            stream, recover=False, processing_flags=pylsl.proc_clocksync, as_numpy=True
        )
        self.stream, self.lost = self._inlet.info(_CONNECT_SECONDS), False
        self._inlet.open_stream(_CONNECT_SECONDS)
        self._inlet.time_correction(_CONNECT_SECONDS)  # only the first estimate takes time
        self._levels: dict[int, float] = {}

    def pull(self, timeout: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return (channels, n) values and (n,) stamps, as soon as there are any."""
        try:
            values, times = self._inlet.pull_chunk(timeout, min_samples=1)
            return np.transpose(values), np.asarray(times)
        except GONE:
            self.lost = True
            time.sleep(timeout)
            return np.empty((self.stream.channel_count(), 0)), np.empty(0)

    def channels(self, key: str) -> list[str]:
        """Return each channel's "label", "type" or "unit"; "" where the stream gives none."""
        # pylsl's getters print to standard output, where the decisions go.
        node, found = self.stream.desc().child("channels").child("channel"), []
        while not node.empty():
            found.append(node.child_value(key))
            node = node.next_sibling("channel")
        count = self.stream.channel_count()
        return found if len(found) == count else [""] * count

    def markers(self) -> Markers:
        """Return what has come on a stream of markers."""
        values, times = self.pull()
        pairs = (pair for row in values for pair in zip(times.tolist(), row, strict=True))
        if values.dtype == object:
            return [(at, text.decode(errors="replace")) for at, text in pairs if text]
        if self.stream.nominal_srate() >= HELD_RATE:
            return self.steps(values, times, range(len(values)))
        return [(at, marker_key(code)) for at, code in pairs]

    def steps(self, values: np.ndarray, times: np.ndarray, rows: Iterable[int]) -> Markers:
        """Return the changes on trigger channels, which hold a code for many samples."""
        found = []
        for row in rows:
            levels = np.r_[self._levels.get(row, 0), values[row]]
            self._levels[row] = levels[np.isfinite(levels)][-1]
            changes = channel_markers(levels)
            found += [(float(times[at - 1]), marker_key(code)) for at, code in changes if at]
        return found
