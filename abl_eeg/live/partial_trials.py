"""Decoding a trial of which only the first part has come."""

import numpy as np

from abl_eeg._utils.options import option
from abl_eeg.data.trials import Trials
from abl_eeg.features.extraction import FeatureExtractor
from abl_eeg.features.filters import remove_drift_and_hum
from abl_eeg.live.decisions import Decision

# Less signal than this holds too few cycles of a rhythm to show its power.
_LEAST_SECONDS = 0.25
_STOP_CHECK_SECONDS = 0.2


class Looks:
    """When a trial is decoded before its end: for `feedback`, and to compare it with `stop_at`.

    `lengths` lists those moments as numbers of samples, and `step` is the usual gap between two.
    """

    def __init__(
        self, pattern: Trials, chance: float, stop_at: float | None, feedback: float | None
    ) -> None:
        if stop_at is not None and not chance < stop_at <= 1:
            raise ValueError(
                f"{option('stop_at')} must lie between chance ({chance:.2f}) and 1; got {stop_at}."
            )
        if feedback is not None and not 0 < feedback < np.inf:
            raise ValueError(
                f"{option('feedback')} must be a number of seconds above 0; got {feedback}."
            )
        self._pattern = pattern
        self._stop_at = stop_at or np.inf
        self._feedback = self._every(feedback)
        self._checks = self._every(stop_at and _STOP_CHECK_SECONDS)
        self.lengths = sorted(self._feedback | self._checks)
        self.step = float(np.median(np.diff(self.lengths))) if len(self.lengths) > 1 else np.inf

    def _every(self, step: float | None) -> set[int]:
        """Return the lengths at multiples of `step` from the cue, but none just before the end."""
        if step is None:
            return set()
        sfreq = self._pattern.sfreq
        end = self.seconds(self._pattern.data.shape[2])
        seconds = np.arange(0, end - step / 2, max(step, 1 / sfreq))
        lengths = np.round((seconds - self._pattern.tmin) * sfreq).astype(int) + 1
        return set(lengths[(lengths > 0) & (lengths < self._pattern.data.shape[2])].tolist())

    def seconds(self, length: int) -> float:
        """Return the time from the cue to the last of a trial's first `length` samples."""
        return round(self._pattern.tmin + (length - 1) / self._pattern.sfreq, 6)

    def gives_feedback(self, length: int) -> bool:
        """Tell whether an interim decision is due at a length."""
        return length in self._feedback

    def stops(self, length: int, decision: Decision) -> bool:
        """Tell whether the decision at a length is sure enough to be the trial's."""
        confidence = decision.probabilities.get(decision.label, 0)
        return length in self._checks and confidence >= self._stop_at


def seen_fraction(extractor: FeatureExtractor, pattern: Trials, n_seen: int) -> float:
    """Return how much of a trial's time weight lies in its first `n_seen` samples, from 0 to 1."""
    if n_seen - _first_weighted(extractor, pattern) < _LEAST_SECONDS * pattern.sfreq:
        return 0.0
    layout = extractor.layout
    weights = _time_weights(extractor)
    seen = layout.overlap(layout.tmin, pattern.tmin + n_seen / pattern.sfreq)
    return float(weights @ seen / weights.sum())


def completed(extractor: FeatureExtractor, pattern: Trials, samples: np.ndarray) -> np.ndarray:
    """Fill (channels, n) samples up to the pattern's length, by mirroring those that count."""
    # Mirrored hum would change its phase, and could no longer be fitted and removed.
    cleaned = remove_drift_and_hum(samples, pattern.sfreq, tuple(extractor.layout.bands.tones))
    first = _first_weighted(extractor, pattern)
    missing = pattern.data.shape[2] - samples.shape[1]
    mirrored = np.pad(cleaned[:, first:], ((0, 0), (0, missing)), "reflect")
    return np.hstack([cleaned[:, :first], mirrored])


def _time_weights(extractor: FeatureExtractor) -> np.ndarray:
    return extractor.time_prior * np.diff(extractor.layout.segment_edges)


def _first_weighted(extractor: FeatureExtractor, pattern: Trials) -> int:
    """Return the first sample that counts for much: the response begins some time after the cue."""
    prior = extractor.time_prior
    start = extractor.layout.segment_edges[np.argmax(prior > 0.1 * prior.max())]
    return max(0, round((start - pattern.tmin) * pattern.sfreq))
