"""A signal stream, which may go away and come back, and its marker streams."""

import time
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pylsl

from abl_eeg._utils.errors import listing
from abl_eeg.data.paradigm import MOTOR_IMAGERY, Paradigm
from abl_eeg.io.readers.naming import ChannelNames, name_list
from abl_eeg.live.amplifier import Amplifier
from abl_eeg.live.lsl.discovery import SEARCH_SECONDS, describe, find_signal
from abl_eeg.live.lsl.inlet import GONE, Inlet
from abl_eeg.live.lsl.markers import MarkerStreams
from abl_eeg.live.sources import STALL_SECONDS, Chunk, SignalSource, StampClock

_READ_SECONDS = 0.05


class LslSource:
    """Reads an amplifier.

    Parameters
    ----------
    signal : str or None
        The signal stream's name; by default the only one of type EEG.
    markers : list of str, or None
        The marker streams' names; by default as for `MarkerStreams`. They may start later.
    notify : callable
        Takes each message.
    wait : float
        Seconds to wait for the signal, and again for its first samples if they are needed.
    ch_names : list, dict or None
        As for `load_epochs`.
    cues : collection of str, optional
        The keys of the markers that are cues.
    probe : bool
        Tell counters and flags from EEG by the first samples, where the names do not.
    paradigm : Paradigm
        Says how soon a repeated marker is a bounce.
    """

    def __init__(
        self,
        signal: str | None,
        markers: Sequence[str] | None,
        notify: Callable[[str], None],
        wait: float,
        ch_names: ChannelNames = None,
        cues: Collection[str] | None = None,
        probe: bool = True,
        paradigm: Paradigm = MOTOR_IMAGERY,
    ) -> None:
        resolver = pylsl.ContinuousResolver()
        stream = find_signal(resolver, signal, wait)
        try:
            self._signal = Inlet(stream)
        except GONE:
            raise OSError(
                f"the stream {stream.name()} is listed but does not answer. Check that its program "
                "runs, and that no firewall blocks it."
            ) from None
        notify(f"Reading {describe(stream)}.")
        self.name = stream.name()
        self._notify = notify
        self._clock = StampClock()
        self._last_received = time.monotonic()
        self._refused = ""
        self._early: list[tuple[np.ndarray, np.ndarray]] = []
        self._markers = MarkerStreams(
            resolver, markers, notify, cues, (stream, self._reconnect), paradigm
        )
        description = self._signal.description
        all_named = len(name_list(ch_names) or ()) >= description.kinds.count("eeg")
        probe = probe and bool(description.doubtful) and not all_named
        try:
            first = self._first_samples(wait) if probe else None
            self._amplifier = Amplifier(description, first, notify, ch_names, cues)
        except BaseException:
            self.close()
            raise
        self.info = self._amplifier.info

    def now(self) -> float:
        """Return the present time on the clock of the stamps, which is usually LSL's."""
        return float(pylsl.local_clock()) + self._clock.offset

    def read(self) -> Chunk:
        """Return what has come, after a short wait if that is nothing."""
        values, times = self._early.pop() if self._early else self._pull()
        return self._amplifier.chunk(values, times, self._markers.read())

    def close(self) -> None:
        """Stop looking for streams."""
        self._markers.close()

    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        values, times = self._signal.pull(_READ_SECONDS)
        self._clock.add(times, pylsl.local_clock())
        if len(times):
            self._last_received = time.monotonic()
        return values, times

    def _first_samples(self, wait: float) -> np.ndarray:
        """Return the `telling_part` of the first samples, all of which are kept for `read`."""
        stream = self._signal.description
        began = time.monotonic()
        said = False
        values, times = self._pull()
        while not (part := stream.telling_part(values)).size:
            waited = time.monotonic() - began - STALL_SECONDS
            if waited > max(wait, 0):
                break
            if waited > 0 and not said:
                said = True
                names = listing(stream.names[row] for row in stream.doubtful)
                self._notify(f"Waiting {wait:g} s for a signal, to tell whether {names} hold EEG.")
            more, later = self._pull()
            values = np.hstack([values, more])
            times = np.r_[times, later]
        self._early.append((values, times))
        return part

    def _reconnect(self, stream: pylsl.StreamInfo) -> None:
        old = self._signal
        stalled = time.monotonic() - self._last_received > STALL_SECONDS
        replaced = old.lost or (stalled and stream.uid() != old.stream.uid())
        if not replaced or stream.uid() == self._refused:
            return
        new = Inlet(stream)
        if new.description == old.description:
            self._signal = new
            self._last_received = time.monotonic()
        else:
            self._refused = stream.uid()
            self._notify(
                f"{describe(stream)} is back with other channels or another rate, and is not read. "
                "Set it as it was, or start a new session."
            )


class OnLslClock:
    """Moves another source onto LSL's clock, and adds the markers of the streams in `markers`."""

    def __init__(
        self,
        source: SignalSource,
        markers: Sequence[str] | None,
        notify: Callable[[str], None],
        cues: Collection[str] | None = None,
        paradigm: Paradigm = MOTOR_IMAGERY,
    ) -> None:
        self.name = source.name
        self.info = source.info
        self._source = source
        self._markers = None
        self._shift = pylsl.local_clock() - source.now()
        if markers:
            resolver = pylsl.ContinuousResolver()
            time.sleep(SEARCH_SECONDS)
            self._markers = MarkerStreams(resolver, markers, notify, cues, paradigm=paradigm)

    def now(self) -> float:
        """Return the present time on the clock of the stamps."""
        return self._source.now() + self._shift

    def read(self) -> Chunk | None:
        """Return what has come, or None at the end."""
        chunk = self._source.read()
        if chunk is None:
            return None
        markers = [(at + self._shift, text) for at, text in chunk.markers]
        markers += self._markers.read() if self._markers else []
        return Chunk(chunk.samples, chunk.times + self._shift, sorted(markers), chunk.sent)

    def close(self) -> None:
        """Stop looking for streams."""
        if self._markers:
            self._markers.close()
