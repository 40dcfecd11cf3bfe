"""One open stream: its values, and its channels' descriptions."""

import time

import numpy as np
import pylsl

from abl_eeg.io.readers.time_columns import unix_unit
from abl_eeg.live.amplifier import Description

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
        self.stream = self._inlet.info(_CONNECT_SECONDS)
        self.lost = False
        self._inlet.open_stream(_CONNECT_SECONDS)
        self._inlet.time_correction(_CONNECT_SECONDS)  # only the first estimate takes time
        words = map(self._channels, ("label", "type", "unit"))
        self.description = Description(stream.name(), stream.nominal_srate(), *words)

    def pull(self, timeout: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return (channels, n) numbers or texts and (n,) seconds, as soon as there are any."""
        try:
            values, times = self._inlet.pull_chunk(timeout, min_samples=1)
        except GONE:
            self.lost = True
            times = []
            time.sleep(timeout)
        if not len(times):
            return np.empty((self.stream.channel_count(), 0)), np.empty(0)
        if values.dtype == object:
            values = np.array([[text.decode(errors="replace") for text in row] for row in values])
        times = np.asarray(times)
        return values.T, times * (unix_unit(times) or 1)

    def _channels(self, key: str) -> list[str]:
        """Return each channel's "label", "type" or "unit"; "" where the stream gives none."""
        # pylsl's getters print to standard output, where the decisions go.
        node = self.stream.desc().child("channels").child("channel")
        found = []
        while not node.empty():
            found.append(node.child_value(key))
            node = node.next_sibling("channel")
        count = self.stream.channel_count()
        return found if len(found) == count else [""] * count
