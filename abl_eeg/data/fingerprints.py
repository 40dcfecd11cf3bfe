"""Fingerprints of trials' signals, by locality-sensitive hashing with random hyperplanes.

A fingerprint is taken of 4 to 30 Hz in the second after the cue. So it survives rounding, another
gain, offset or order of channels, resampling, the usual filters and a longer cut. Copies of a trial
differ in a few bits at most, and unrelated trials in about half.
"""

import re
import zlib
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from abl_eeg.data.channels import channel_key
from abl_eeg.data.trials import SIGNAL_TYPES, Trials

NO_TRIAL = -1
_BITS = 128
_SAME_TRIAL_BITS = 8
_SECONDS = 1.0
_FREQUENCIES = np.arange(4.0, 31.0)
_PAIRS_PER_CHUNK = 2**22
_TRIALS_PER_CHUNK = 256
# Unrelated recordings are hardly ever this many standard errors more alike than by chance.
_RELATED = 3.0
_FEWEST_TO_COMPARE = 8


def fingerprints(trials: Trials) -> np.ndarray:
    """Return each trial's fingerprint, shape (trials, 2) of uint64; 0 for one without signal."""
    rows = [row for row, kind in enumerate(trials.ch_types) if kind in SIGNAL_TYPES]
    n_times = trials.data.shape[2]
    first = int(np.clip(round(-trials.tmin * trials.sfreq), 0, n_times // 2 + n_times // 4))
    count = min(round(_SECONDS * trials.sfreq), n_times - first)
    basis = _fourier_basis(count, trials.sfreq)
    planes = np.concatenate(
        [np.zeros((0, _BITS), "f4"), *(_planes(trials.ch_names[r]) for r in rows)]
    )
    bits = np.zeros((len(trials), _BITS), bool)
    for start in range(0, len(trials), _TRIALS_PER_CHUNK):
        chunk = slice(start, start + _TRIALS_PER_CHUNK)
        signals = trials.data[chunk, rows, first : first + count]
        # Starting from zero leaves a flat channel exactly flat.
        spectra = np.nan_to_num((signals - signals[..., :1]) @ basis, posinf=0, neginf=0)
        sizes = np.linalg.norm(spectra, axis=2, keepdims=True)
        spectra = (spectra / np.where(sizes > 0, sizes, 1)).astype("f4")
        bits[chunk] = spectra.reshape(len(spectra), -1) @ planes > 0
    return np.packbits(bits, axis=1).view(">u8").astype(np.uint64)


@lru_cache(maxsize=16)
def _fourier_basis(n_times: int, sfreq: float) -> np.ndarray:
    """Return tapered sines and cosines, weighted against the 1/f slope, without offset or trend."""
    times = np.arange(n_times) / sfreq
    taper = np.sin(np.pi * np.arange(n_times) / n_times) ** 2
    gains = np.where(0.45 * sfreq > _FREQUENCIES, np.sqrt(_FREQUENCIES), 0)
    waves = gains * taper[:, None] * np.exp(2j * np.pi * np.outer(times, _FREQUENCIES))
    basis = np.c_[waves.real, waves.imag]
    trend = np.linalg.qr(np.c_[np.ones(n_times), times])[0]
    return basis - trend @ (trend.T @ basis)


@lru_cache(maxsize=1024)
def _planes(channel: str) -> np.ndarray:
    """Return a channel's part of the hyperplanes. RandomState's numbers never change."""
    state = np.random.RandomState(zlib.crc32(channel_key(channel).encode()))
    return state.standard_normal((2 * len(_FREQUENCIES), _BITS)).astype("f4")


def as_text(prints: np.ndarray) -> list[str]:
    """Spell fingerprints for a table. The first letter keeps a spreadsheet from reading numbers."""
    return [f"t{high:016x}{low:016x}" if high or low else "" for high, low in prints.tolist()]


def from_text(texts: Iterable[object]) -> np.ndarray:
    """Read what `as_text` wrote. Anything else is no fingerprint, and gives 0."""
    words = []
    for text in texts:
        match = re.fullmatch(r"t([0-9a-f]{16})([0-9a-f]{16})", str(text).strip().lower())
        words.append([int(word, 16) for word in match.groups()] if match else [0, 0])
    return np.array(words, np.uint64).reshape(-1, 2)


def find(prints: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return the position of each trial's first copy among others, or NO_TRIAL."""
    found = np.full(len(prints), NO_TRIAL)
    step = max(1, _PAIRS_PER_CHUNK // max(len(among), 1))
    for start in range(0, len(prints), step):
        # The first word alone rules out nearly all pairs.
        is_near = (
            np.bitwise_count(prints[start : start + step, :1] ^ among[:, 0]) <= _SAME_TRIAL_BITS
        )
        own, other = np.divmod(np.flatnonzero(is_near)[::-1], max(len(among), 1))
        own += start
        is_same = _differing_bits(prints[own], among[other]) <= _SAME_TRIAL_BITS
        is_same &= prints[own].any(axis=1) & among[other].any(axis=1)
        found[own[is_same]] = other[is_same]  # the last assignment, of the first copy, stands
    return found


def are_related(prints: np.ndarray, others: np.ndarray) -> bool | None:
    """Tell whether two lists are of the same trials, pair by pair; None if too few can show it.

    That still holds after another reference, another filter or a choice of channels. The pairs are
    compared with mismatched ones, as a cue evokes a like response in every trial and person.
    """
    has_both = prints.any(axis=1) & others.any(axis=1)
    prints = prints[has_both]
    others = others[has_both]
    paired = _differing_bits(prints, others)
    if len(paired) and np.median(paired) <= _BITS / 4:
        return True
    if len(paired) < _FEWEST_TO_COMPARE:
        return None
    shifts = range(1, _FEWEST_TO_COMPARE)
    unpaired = np.array([_differing_bits(prints, np.roll(others, n, axis=0)) for n in shifts])
    error = max(unpaired.std(), 1) / np.sqrt(len(paired))
    return bool(unpaired.mean() - paired.mean() > _RELATED * error)


def _differing_bits(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.bitwise_count(a ^ b).sum(axis=1, dtype=int)


def joined(parts: Sequence[np.ndarray] = ()) -> np.ndarray:
    """Return several sets of fingerprints as one, which may be empty."""
    return np.concatenate([np.zeros((0, 2), np.uint64), *parts])
