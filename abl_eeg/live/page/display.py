"""What the page shows of a session."""

import time
from collections import deque
from typing import Any

from abl_eeg.inspection.assessment import Assessment
from abl_eeg.io.markers import Markers
from abl_eeg.live.buffer import SampleBuffer
from abl_eeg.live.cues import CueCodes
from abl_eeg.live.decisions import Decision
from abl_eeg.live.pacing import SelfPaced
from abl_eeg.live.page.quality import channel_quality
from abl_eeg.live.page.server import PageServer
from abl_eeg.live.sources import Chunk, Source

_QUALITY_SECONDS = 2.0
_QUALITY_EVERY_SECONDS = 0.25
_SHOWN_TRIALS = 40
_SHOWN_MESSAGES = 20


class Display:
    """Serves the page, keeps it up with a session, and holds the cues that it has presented."""

    def __init__(self, port: int) -> None:
        self._markers: dict[str, str] = {}
        self._presented: deque[tuple[float, str]] = deque()
        self._messages: deque[str] = deque(maxlen=_SHOWN_MESSAGES)
        self._trials: deque[str] = deque(maxlen=_SHOWN_TRIALS)
        self._tally = {"right": 0, "wrong": 0, "none": 0}
        self._judged, self._judged_up_to, self._stalled = 0.0, 0, False
        self._assessment: Assessment | None = None
        self._above_since: int | None = None
        self._server = PageServer(port, self._take_cue)
        self.url, self.close = self._server.url, self._server.close

    def begin(
        self,
        source: Source,
        codes: CueCodes,
        *,
        tmax: float,
        pace: SelfPaced | None,
        presents_cues: bool,
        recording: str | None,
    ) -> None:
        """Show what stays the same throughout. A cue is shown for `tmax` seconds."""
        self._source, self._codes, info = source, codes, source.info
        self._n_times = round(_QUALITY_SECONDS * info["sfreq"])
        self._buffer = SampleBuffer(len(info.ch_names), self._n_times)
        self._markers = codes.markers() if presents_cues else {}
        heading = {
            "source": source.name,
            "sfreq": info["sfreq"],
            "classes": {str(value): name for value, name in codes.names.items()},
            "cues": list(self._markers),
            "tmax": tmax,
            "threshold": pace and pace.threshold,
            "recording": recording,
        }
        self._server.show(heading=heading)

    def notify(self, message: str) -> None:
        """Add a message."""
        self._messages.append(f"{time.strftime('%H:%M:%S')}  {message}")
        self._server.show(messages=list(self._messages))

    def _take_cue(self, name: str) -> bool:
        if name in self._markers:
            self._presented.append((self._source.now(), self._markers[name]))
        return name in self._markers

    def take_cues(self) -> Markers:
        """Return the cues that the page has presented since the last call."""
        return [self._presented.popleft() for _ in range(len(self._presented))]

    def follow(
        self, chunk: Chunk, decisions: list[Decision], assessment: Assessment | None, stalled: bool
    ) -> None:
        """Show what has come, what was decided and the decoder's latest assessment."""
        changes: dict[str, Any] = {}
        if stalled != self._stalled:
            changes["stalled"] = self._stalled = stalled
        self._buffer.append(chunk.samples, chunk.times)
        for at, marker in chunk.markers:
            if marker in self._codes:
                name, age = self._codes.names.get(self._codes[marker]), self._source.now() - at
                changes["cue"] = {"name": name, "age": age}
        for decision in decisions:
            changes["decision"] = vars(decision)
            if decision.cue is not None:
                changes["trials"] = self._count(decision)
        if assessment is not self._assessment:
            changes["assessment"] = self._assess(assessment)
        count, due = self._buffer.count, time.monotonic() - self._judged > _QUALITY_EVERY_SECONDS
        due |= count - self._judged_up_to >= self._n_times  # a quick replay must skip no fault
        if due and len(chunk.times) and count >= self._n_times:
            self._judged, self._judged_up_to = time.monotonic(), count
            samples, _ = self._buffer.between(count - self._n_times, count)
            changes["channels"] = [vars(c) for c in channel_quality(samples, self._source.info)]
        self._server.show(**changes)

    def _count(self, decision: Decision) -> dict[str, Any]:
        outcome = {None: "none", decision.cue: "right"}.get(decision.label, "wrong")
        self._trials.append(outcome)
        self._tally[outcome] += 1
        return self._tally | {"latest": list(self._trials)}

    def _assess(self, assessment: Assessment | None) -> dict[str, Any] | None:
        self._assessment = assessment
        if assessment is None:
            self._above_since = None
            return None
        since = self._above_since or int(assessment.n_trials)
        self._above_since = since if assessment.above_chance else None
        return {
            "accuracy": float(assessment.accuracy),
            "interval": [float(end) for end in assessment.interval],
            "chance": float(assessment.chance),
            "trials": int(assessment.n_trials),
            "above_since": self._above_since,
            "concerns": list(assessment.concerns.values()),
        }
