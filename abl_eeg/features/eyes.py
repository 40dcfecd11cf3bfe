"""Eye artefacts: removing them by ICA, and finding out whether a decision rests on them."""

import re
import warnings

import mne
import numpy as np

from abl_eeg._utils.options import option
from abl_eeg.data.channels import electrode
from abl_eeg.data.trials import Trials
from abl_eeg.features.filters import band_pass
from abl_eeg.features.layout import Layout

SLOW_HZ = 5.0
MAX_COMPONENTS = 20
MAX_EYE_COMPONENTS = 3
MAX_ICA_SAMPLES = 50_000


def frontal_channels(layout: Layout) -> np.ndarray:
    """Return a mask of the live channels in the region `eyes`, or else in the frontal rows."""
    named = layout.rows_in(layout.eyes or [])
    frontal = [
        row in named if layout.eyes else re.match(r"Fp|AF|F[\dz]", electrode(site) or "")
        for row, site in enumerate(layout.sites or layout.ch_names)
    ]
    return np.array([bool(match) for match in frontal]) & layout.measurable.any(axis=1)


def shuffle_frontal_slow(signals: np.ndarray, layout: Layout) -> np.ndarray:
    """Return signals in which each trial has the frontal slow activity of another."""
    rows = frontal_channels(layout)
    slow = band_pass(signals[:, rows], layout.sfreq, 0, SLOW_HZ)
    shuffled = signals.copy()
    shuffled[:, rows] += np.random.default_rng(0).permutation(slow) - slow
    return shuffled


def eye_filter(
    cleaned: np.ndarray, layout: Layout, trials: Trials, seed: int, correlation: float
) -> np.ndarray:
    """Return a (channels, channels) filter without the ICA components that follow the eyes.

    The eyes are read from the EOG channels of `trials`, or else from the frontal EEG.
    """
    rows = ~layout.is_emg & layout.measurable.any(axis=1)
    eog = [i for i, kind in enumerate(trials.ch_types) if kind == "eog"]
    eyes = trials.data[:, eog] if eog else cleaned[:, frontal_channels(layout)]
    if not eyes.shape[1] or rows.sum() < 4:
        raise ValueError(
            "removing the eyes needs 4 or more EEG channels, and an EOG or frontal (Fp, AF, F) "
            f"channel to recognise them by. Leave out {option('remove_eyes', True)}."
        )
    eeg = np.hstack(list(cleaned[:, rows])).astype(float)
    ica = _decompose(eeg[:, :: eeg.shape[1] // MAX_ICA_SAMPLES + 1], layout.sfreq, seed)
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_]

    def slow(signals: np.ndarray) -> np.ndarray:
        centred = np.nan_to_num(signals - signals.mean(axis=2, keepdims=True))
        return np.hstack(list(band_pass(centred, layout.sfreq, 1, SLOW_HZ)))

    sources = unmixing @ slow(cleaned[:, rows])
    guides = slow(eyes)
    guides = guides[guides.any(axis=1)]
    strongest = np.abs(np.corrcoef(sources, guides)[: len(sources), len(sources) :]).max(axis=1)
    found = [i for i in np.argsort(-strongest)[:MAX_EYE_COMPONENTS] if strongest[i] > correlation]
    spatial = np.eye(len(rows))
    spatial[np.ix_(rows, rows)] -= ica.get_components()[:, found] @ unmixing[found]
    return spatial


def _decompose(eeg: np.ndarray, sfreq: float, seed: int) -> mne.preprocessing.ICA:
    raw = mne.io.RawArray(eeg, mne.create_info(len(eeg), sfreq, "eeg"), verbose="error")
    rank = np.linalg.matrix_rank(np.cov(eeg), rtol=1e-8)
    ica = mne.preprocessing.ICA(int(min(rank, MAX_COMPONENTS)), rng=seed, verbose="error")
    with warnings.catch_warnings():
        # The eyes separate long before the near-Gaussian background converges.
        warnings.filterwarnings("ignore", "FastICA did not converge")
        return ica.fit(raw, verbose="error")
