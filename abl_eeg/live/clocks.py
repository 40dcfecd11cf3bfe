"""Bringing the markers of a stream onto its signal's clock, by when they arrive."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from abl_eeg.io.clock_offsets import clock_offset, on_another_clock

Marker = tuple[float, Any]

# No program sends a marker this long before or after its time.
_CERTAIN_SECONDS = 6 * 3600
_COMPARED_MARKERS = 3
# Markers that arrive within this long of each other may be a list that was sent ahead.
_SEPARATE_SECONDS = 1.0
_REMEDY = "Have each program stamp by the same clock: in LSL, pylsl.local_clock()."


class MarkerClock:
    """Moves the markers that are stamped far from the samples with which they arrive.

    A marker may truly be early or late, so an offset under six hours counts only once a second
    marker has shown it too. Until then, one from the far future is held back. Markers that are
    less than a minute off are never moved, but a steady offset among them is reported if
    `names_small_offsets`.
    """

    def __init__(self, notify: Callable[[str], None], names_small_offsets: bool = True) -> None:
        self._notify = notify
        self._names_small_offsets = names_small_offsets
        self._latest: float | None = None
        self._held: list[Marker] = []
        # Pairs of a marker's stamp and the latest sample's when it came.
        self._far: deque[tuple[float, float]] = deque(maxlen=4 * _COMPARED_MARKERS)
        self._near: deque[tuple[float, float]] = deque(maxlen=_COMPARED_MARKERS)
        self._reported: list[float] = []

    def corrected(self, markers: list[Marker], times: np.ndarray) -> list[Marker]:
        """Return the markers whose time is known, given a chunk's markers and its (n,) stamps."""
        if self._latest is None:  # no marker can be judged before the first sample
            markers = [*self._held, *markers]
            self._held = []
            if not len(times):
                self._held = markers
                return []
        stamps = times if len(times) else np.array([self._latest])
        first = float(stamps.min())
        last = float(stamps.max())
        latest = float(stamps[-1])
        self._latest = latest

        def is_far(time: float) -> bool:
            return on_another_clock(np.array([time]), first, last)

        for time, _ in markers:
            if is_far(time):
                self._far.append((time, latest))
            elif self._names_small_offsets:
                self._compare(time, float(np.clip(time, first, last)))
        known = []
        for time, marker in [*self.held(), *markers]:
            offset = self._offset(time) if is_far(time) else 0.0
            if offset is None and time > latest:
                self._held.append((time, marker))
            else:
                known.append((time - (offset or 0.0), marker))
        return known

    def held(self) -> list[Marker]:
        """Hand over the markers that are still held back, as they were stamped."""
        held = self._held
        self._held = []
        return held

    def _offset(self, time: float) -> float | None:
        """Return by how much a far marker's clock is ahead, or None if that is not known."""
        stamps, arrivals = np.transpose(self._far or np.empty((0, 2)))
        if time not in stamps:
            return None
        offsets = stamps - arrivals
        own = offsets[stamps == time][-1]
        alike = np.abs(offsets - own) < 2 * _SEPARATE_SECONDS
        if abs(own) < _CERTAIN_SECONDS and np.ptp(arrivals[alike]) < 2 * _SEPARATE_SECONDS:
            return None
        offset = float(np.median(offsets[alike]))
        self._report(
            offset,
            f"The markers' clock is {offset:+,.1f} s from the signal's, so they are placed by when "
            "they arrive, to within about 0.5 s.",
        )
        return offset

    def _compare(self, time: float, arrival: float) -> None:
        if self._near and arrival - self._near[-1][1] < _SEPARATE_SECONDS:
            return
        self._near.append((time, arrival))
        if len(self._near) < _COMPARED_MARKERS:
            return
        offset = clock_offset(*np.transpose(self._near))
        if offset:
            self._report(
                offset,
                f"Markers are stamped {offset:+.1f} s from the samples with which they arrive. "
                "They are used as stamped, which is wrong if the two clocks differ.",
            )

    def _report(self, offset: float, message: str) -> None:
        if all(abs(offset - known) > 5 * _SEPARATE_SECONDS for known in self._reported):
            self._reported.append(offset)
            self._notify(f"{message} {_REMEDY}")
