"""Streams that abl_eeg sends: decisions, probabilities, and a recording that is played."""

import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pylsl

from abl_eeg.data.paradigm import MOTOR_IMAGERY, Paradigm
from abl_eeg.io.marker_streams import DECISIONS_TYPE, PROBABILITIES_TYPE
from abl_eeg.live.decisions import Decision
from abl_eeg.live.lsl.source import LslSource
from abl_eeg.live.playback import Player
from abl_eeg.live.sources import Chunk

_ECHO_SECONDS = 10.0


def _text_outlet(name: str, kind: str) -> pylsl.StreamOutlet:
    # With a source_id, a reader finds the stream again in the next session.
    info = pylsl.StreamInfo(name, kind, 1, pylsl.IRREGULAR_RATE, pylsl.cf_string, name)
    return pylsl.StreamOutlet(info)


class DecisionOutlet:
    """Sends each decision on a signal as JSON, stamped with its window's last sample."""

    def __init__(self, signal: str) -> None:
        self._outlet = _text_outlet(f"abl_eeg decisions on {signal}", DECISIONS_TYPE)

    def __call__(self, decision: Decision) -> None:
        self._outlet.push_sample([decision.to_json()], decision.time)


class ProbabilityOutlet:
    """Sends each decision's probabilities, in a channel for each of `classes` (value to name).

    They are at chance where a window could not be judged, so that no reader holds on to a command.
    """

    def __init__(
        self, signal: str, classes: Mapping[Any, str], paradigm: Paradigm = MOTOR_IMAGERY
    ) -> None:
        name = f"abl_eeg probabilities on {signal}"
        self._prior = dict(zip(classes, paradigm.class_prior(list(classes.values())), strict=True))
        info = pylsl.StreamInfo(
            name, PROBABILITIES_TYPE, len(classes), pylsl.IRREGULAR_RATE, pylsl.cf_float32, name
        )
        info.set_channel_labels(list(classes.values()))
        self._outlet = pylsl.StreamOutlet(info)

    def __call__(self, decision: Decision) -> None:
        values = [decision.probabilities.get(value, share) for value, share in self._prior.items()]
        self._outlet.push_sample(values, decision.time)


class Loopback:
    """A source that sends a player's chunks through LSL, and reads them back as an amplifier's."""

    def __init__(
        self, player: Player, notify: Callable[[str], None], paradigm: Paradigm = MOTOR_IMAGERY
    ) -> None:
        self.name = f"abl_eeg replay {os.getpid()}"
        self.info = player.info
        info = pylsl.StreamInfo(
            self.name, "EEG", len(self.info.ch_names), self.info["sfreq"], pylsl.cf_double64, ""
        )
        info.set_channel_labels(self.info.ch_names)
        info.set_channel_types([kind.upper() for kind in self.info.get_channel_types()])
        info.set_channel_units(["volts"] * len(self.info.ch_names))
        self._signal = pylsl.StreamOutlet(info)
        self._cues = _text_outlet(f"{self.name} cues", "Markers")
        self._source = LslSource(
            self.name, [f"{self.name} cues"], notify, _ECHO_SECONDS, probe=False, paradigm=paradigm
        )
        self._player = player
        self._offset: float | None = None

    def now(self) -> float:
        """Return how far the tape has run, in LSL time."""
        return self._player.now() + (self._offset or 0)

    def read(self) -> Chunk | None:
        """Send a chunk and wait for all of it, so that no buffer overflows at full speed."""
        self._offset = offset = self._offset or self._source.now() - self._player.now()
        sent = self._player.read()
        if sent is None:
            return None
        if sent.markers:
            self._cues.wait_for_consumers(_ECHO_SECONDS)
        for onset, label in sent.markers:
            self._cues.push_sample([label], onset + offset)
        self._signal.push_chunk(sent.samples.T, (sent.times + offset).tolist())
        heard = Chunk(sent.samples[:, :0], sent.times[:0])
        deadline = time.monotonic() + _ECHO_SECONDS
        while len(heard.times) < len(sent.times) or len(heard.markers) < len(sent.markers):
            if time.monotonic() > deadline:
                raise OSError("LSL did not hand back what was sent. Check the firewall.")
            more = self._source.read()
            heard = Chunk(
                np.hstack([heard.samples, more.samples]),
                np.r_[heard.times, more.times],
                heard.markers + more.markers,
            )
        return heard

    def close(self) -> None:
        """Stop reading."""
        self._source.close()
