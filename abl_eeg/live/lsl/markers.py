"""The marker streams on the network, any of which may start late, go away and come back."""

import threading
from collections.abc import Callable, Collection, Sequence

import pylsl

from abl_eeg._utils.options import if_option, option
from abl_eeg.data.channels import channel_type
from abl_eeg.data.paradigm import MOTOR_IMAGERY, Paradigm
from abl_eeg.io.marker_streams import (
    OWN_TYPES,
    MarkerChannel,
    declared_marker_rows,
    is_marker_stream,
)
from abl_eeg.io.markers import Markers
from abl_eeg.live.lsl.discovery import describe, origin
from abl_eeg.live.lsl.inlet import GONE, Inlet

_LOOK_EVERY_SECONDS = 0.2


class MarkerStreams:
    """Reads marker streams, and names once each stream that it passes over.

    Parameters
    ----------
    resolver : pylsl.ContinuousResolver
    wanted : list of str, or None
        Their names. By default all streams of text or of a type such as Markers, and irregular
        ones of one number.
    notify : callable
        Takes each message.
    cues : collection of str, optional
        The keys of the markers that are cues.
    signal : (pylsl.StreamInfo, callable), optional
        The signal's stream, and what to call with each stream of its origin that is listed.
    paradigm : Paradigm
        Says how soon a repeated marker is a bounce.
    """

    def __init__(
        self,
        resolver: pylsl.ContinuousResolver,
        wanted: Sequence[str] | None,
        notify: Callable[[str], None],
        cues: Collection[str] | None = None,
        signal: tuple[pylsl.StreamInfo, Callable[[pylsl.StreamInfo], None]] | None = None,
        paradigm: Paradigm = MOTOR_IMAGERY,
    ) -> None:
        self._resolver = resolver
        self._wanted = wanted
        self._notify = notify
        self._cues = cues
        self._signal = signal
        self._paradigm = paradigm
        self._open: dict[str, tuple[Inlet, dict[int, MarkerChannel]]] = {}
        self._passed_over: set[tuple[str, ...]] = set()
        self._connect()
        if absent := set(wanted or ()) - {inlet.stream.name() for inlet, _ in self._open.values()}:
            notify(f"Waiting for markers from {', '.join(sorted(absent))}.")
        self._closing = threading.Event()
        self._connector = threading.Thread(target=self._keep_connecting, daemon=True)
        self._connector.start()

    def read(self) -> Markers:
        """Return the markers that have come, without waiting."""
        markers = []
        for uid, (inlet, channels) in list(self._open.items()):
            values, times = inlet.pull()
            for row, channel in channels.items():
                markers += channel.read(values[row], times)
            if inlet.lost:
                del self._open[uid]
                self._notify(f"The marker stream {inlet.stream.name()} has gone. Waiting for it.")
        return markers

    def close(self) -> None:
        """Stop looking for streams."""
        self._closing.set()
        self._connector.join()

    def _keep_connecting(self) -> None:
        """Open streams apart from the reading thread, as that takes most of a second."""
        while not self._closing.wait(_LOOK_EVERY_SECONDS):
            self._connect()

    def _connect(self) -> None:
        for stream in self._resolver.results():
            try:
                if self._signal and origin(stream) == origin(self._signal[0]):
                    self._signal[1](stream)
                elif stream.type() not in OWN_TYPES and stream.uid() not in self._open:
                    self._consider(stream)
            except GONE:  # a stream stays listed for a while after its end
                continue

    def _consider(self, stream: pylsl.StreamInfo) -> None:
        name = stream.name()
        kind = stream.type()
        rate = stream.nominal_srate()
        is_text = stream.channel_format() == pylsl.cf_string
        # Several irregular numbers are more likely a position, which could pass for cues.
        may_be_codes = is_text or channel_type(kind) == "stim" or stream.channel_count() == 1
        by_default = may_be_codes and is_marker_stream(kind, rate, is_text)
        is_wanted = name in self._wanted if self._wanted else by_default
        if is_wanted:
            inlet = Inlet(stream)
            names = inlet.description.names
            types = inlet.description.kinds
            rows = declared_marker_rows(kind, is_text, names, types) or range(len(names))
            channels = {
                row: MarkerChannel(rate, self._cues, paradigm=self._paradigm) for row in rows
            }
            self._open[stream.uid()] = inlet, channels
            self._notify(f"Taking markers from {name}.")
        elif origin(stream) not in self._passed_over:
            self._passed_over.add(origin(stream))
            advice = if_option("markers", f" If it has cues, name it in {option('markers')}.")
            self._notify(f"Passing over {describe(stream)}.{advice}")
