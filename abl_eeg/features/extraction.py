"""Everything that the networks and the rules read from a trial, measured once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyriemann.geometry.base import invsqrtm, logm

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg.data.limits import MIN_REFERENCE_TRIALS
from abl_eeg.data.trials import group_members
from abl_eeg.features.alignment import Alignment
from abl_eeg.features.artefacts import artefact_limits, find_artefacts
from abl_eeg.features.filters import band_pass, remove_drift_and_hum
from abl_eeg.features.layout import Layout
from abl_eeg.features.novelty import NO_LIMITS, distances, limits_of
from abl_eeg.features.responses import response_matrix
from abl_eeg.features.wavelets import WaveletBank, pooled_power
from abl_eeg.settings import Settings

SAMPLES_PER_CHUNK = 2**19


@dataclass(frozen=True)
class Measurement:
    """Features of a set of trials, each against its session's reference.

    Attributes
    ----------
    trial : ndarray, shape (trials,)
        Each trial's position in the input.
    signals : ndarray, shape (trials, channels, times)
        Filtered and aligned, without unit.
    power : ndarray, shape (trials, channels, frequencies, segments)
        Log wavelet power, less the session's mean.
    covariances : ndarray, shape (trials, bands, channels, channels)
        Matrix logarithms of the rhythms' and EMG's re-centred covariances, less their mean.
    response : ndarray, shape (trials, channels, features)
        What keeps the phase. See `features.responses`.
    measures : ndarray, shape (trials, measures)
        What rules read besides energies, as recorded. The extractor leaves it without columns.
    artefacts : ndarray, shape (trials, 4)
        From `find_artefacts`.
    """

    trial: np.ndarray
    signals: np.ndarray
    power: np.ndarray
    covariances: np.ndarray
    response: np.ndarray
    measures: np.ndarray
    artefacts: np.ndarray

    def __len__(self) -> int:
        return len(self.trial)

    def __getitem__(self, rows: Any) -> "Measurement":
        return Measurement(*(getattr(self, part.name)[rows] for part in fields(self)))

    def __add__(self, later: "Measurement") -> "Measurement":
        pairs = ((getattr(self, part.name), getattr(later, part.name)) for part in fields(self))
        return Measurement(*map(np.concatenate, pairs))

    def without_signals(self) -> "Measurement":
        """Return the features alone. The signals are the bulk of the memory."""
        return replace(self, signals=self.signals[..., :0])


@dataclass(frozen=True)
class Reference:
    """What is typical of one session. See `features.novelty` for the `limits`."""

    alignment: Alignment
    power_floor: np.ndarray
    mean_log_power: np.ndarray
    band_whiteners: np.ndarray
    mean_log_covariance: np.ndarray
    limits: np.ndarray
    artefact_limits: np.ndarray


@dataclass(frozen=True)
class FeatureExtractor:
    """Measures trials of one layout.

    Attributes
    ----------
    layout : Layout
    settings : Settings
    time_prior : ndarray, shape (segments,)
        How much each segment counts towards the covariances.
    eye_filter : ndarray, shape (channels, channels), or None
        A spatial filter that removes eye artefacts.
    """

    layout: Layout
    settings: Settings
    time_prior: np.ndarray
    eye_filter: np.ndarray | None = None

    def clean(self, data: np.ndarray) -> np.ndarray:
        """Remove offsets, drift and hum from (trials, channels, times) data in the layout."""
        layout = self.layout
        clean = _CLEANING[layout.paradigm.signal]
        cleaned = np.empty(data.shape, np.float32)
        for rows in _chunks(data):
            cleaned[rows] = clean(data[rows], layout)
        return self.without_eyes(cleaned)

    def without_eyes(self, cleaned: np.ndarray) -> np.ndarray:
        """Apply the eye filter, if there is one. A dead channel stays dead."""
        if self.eye_filter is None:
            return cleaned
        return self.eye_filter.astype(np.float32) @ cleaned * cleaned.any(axis=2, keepdims=True)

    def fit_reference(self, cleaned: np.ndarray) -> tuple[Reference, Measurement]:
        """Find a session's reference, and measure its trials against it."""
        alignment = Alignment.fit(cleaned, self.layout, self.settings)
        signals = alignment.apply(cleaned, self.layout.is_emg)
        power, covariances = self._spectra(signals)
        typical = np.median(power.mean(axis=3), axis=0)
        floor = self.settings.power_floor * typical
        floor += self.settings.empty_band_floor * typical.max(axis=1, keepdims=True)
        floor = floor[..., None] + np.float32(1e-12)
        mean = covariances.mean(axis=0)
        identity = np.eye(mean.shape[-1])
        level = np.trace(mean, axis1=1, axis2=2)[:, None, None] / len(identity) + 1e-12
        whiteners = invsqrtm(mean + self.settings.covariance_shrinkage * level * identity)
        log_power = np.log(power + floor)
        logs = self._log_covariances(covariances, whiteners)
        reference = Reference(
            alignment,
            floor,
            log_power.mean(0),
            whiteners,
            logs.mean(0),
            NO_LIMITS,
            artefact_limits(self.layout, alignment, cleaned),
        )
        measurement = self._centred(signals, log_power, logs, reference)
        seen = distances(
            self.layout, alignment, cleaned, measurement.power, measurement.covariances
        )
        measurement = self._with_artefacts(measurement, cleaned, reference)
        return replace(reference, limits=limits_of(seen)), measurement

    def fit_references(
        self,
        cleaned: Callable[[np.ndarray], np.ndarray],
        groups: Sequence[Any],
        *,
        with_signals: bool = True,
    ) -> tuple[dict[Any, Reference], Measurement]:
        """Find each group's reference, and return the trials in their first order.

        `cleaned` gives the signals of some rows, so that only one group's are in memory at a time.
        """
        members = group_members(groups)
        count = len(groups)
        small = [group for group, rows in members.items() if len(rows) < MIN_REFERENCE_TRIALS]
        if count < MIN_REFERENCE_TRIALS:
            raise ValueError(
                f"{count} trials are too few for a session's reference. Give at least "
                f"{MIN_REFERENCE_TRIALS}, and better 20 or more, with a mix of classes."
            )
        if small:
            warn(
                f"the groups {listing(small)} have fewer than {MIN_REFERENCE_TRIALS} trials, so "
                "they are measured against all the trials together.",
                DataWarning,
            )
            pooled, _ = self.fit_reference(cleaned(np.arange(count)))
        references = {}
        whole: dict[str, np.ndarray] = {}
        for group, rows in members.items():
            if group in small:
                references[group] = pooled
                part = self.measure(cleaned(rows), pooled)
            else:
                references[group], part = self.fit_reference(cleaned(rows))
            part = replace(part if with_signals else part.without_signals(), trial=rows)
            for name, values in vars(part).items():
                if name not in whole:
                    whole[name] = np.empty((count, *values.shape[1:]), values.dtype)
                whole[name][rows] = values
        return references, Measurement(**whole)

    def measure(self, cleaned: np.ndarray, reference: Reference) -> Measurement:
        """Measure cleaned trials against a known reference, each one alone."""
        signals = reference.alignment.apply(cleaned, self.layout.is_emg)
        return self._with_artefacts(self.describe(signals, reference), cleaned, reference)

    def _with_artefacts(
        self, measurement: Measurement, cleaned: np.ndarray, reference: Reference
    ) -> Measurement:
        found = find_artefacts(self.layout, reference.alignment, reference.artefact_limits, cleaned)
        return replace(measurement, artefacts=found)

    def describe(self, signals: np.ndarray, reference: Reference) -> Measurement:
        """Measure signals that are already aligned, in which artefacts no longer show."""
        power, covariances = self._spectra(signals)
        logs = self._log_covariances(covariances, reference.band_whiteners)
        return self._centred(signals, np.log(power + reference.power_floor), logs, reference)

    def _centred(
        self, signals: np.ndarray, log_power: np.ndarray, logs: np.ndarray, reference: Reference
    ) -> Measurement:
        live = np.asarray(signals.any(axis=2))
        known = live[..., None] & self.layout.measurable
        power = (log_power - reference.mean_log_power) * known[..., None]
        pairs = live[:, None, :, None] & live[:, None, None, :]
        covariances = ((logs - reference.mean_log_covariance) * pairs).astype(np.float32)
        trial = np.arange(len(signals))
        measures = np.zeros((len(trial), 0))
        artefacts = np.zeros((len(trial), 4), np.float32)
        response = signals @ self._response_matrix
        return Measurement(trial, signals, power, covariances, response, measures, artefacts)

    def _log_covariances(self, covariances: np.ndarray, whiteners: np.ndarray) -> np.ndarray:
        ridge = self.settings.covariance_shrinkage * np.eye(whiteners.shape[-1])
        return logm(whiteners @ covariances @ whiteners + ridge)

    def _spectra(self, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return raw power per segment, and time-weighted covariances per band."""
        n_trials, n_channels = signals.shape[:2]
        power = np.empty((n_trials, n_channels, len(self._pooling), len(self.time_prior)), "f4")
        covariances = np.zeros((n_trials, len(self._band_weights), n_channels, n_channels), "f4")
        for rows in _chunks(signals):
            for column, coefficients in enumerate(self.bank.transform(signals[rows])):
                power[rows, :, column] = pooled_power(coefficients, self._pooling[column])
                for band, weights in enumerate(self._band_weights):
                    if column in weights:
                        parts = coefficients.view(np.float32) * weights[column]
                        covariances[rows, band] += parts @ parts.mT
        return power, covariances.astype(float)

    @cached_property
    def bank(self) -> WaveletBank:
        """The wavelets of the layout."""
        return WaveletBank(self.layout.frequencies, self.layout.sfreq, self.layout.n_times)

    @cached_property
    def _response_matrix(self) -> np.ndarray:
        return response_matrix(self.layout)

    @cached_property
    def _pooling(self) -> list[np.ndarray]:
        return self.bank.pooling(self.layout.segment_edges - self.layout.tmin)

    @cached_property
    def _band_weights(self) -> list[dict[int, np.ndarray]]:
        """For each band's wavelets, the (channels, real and imaginary parts) weights."""
        prior = (self.time_prior / self.time_prior.sum()).astype(np.float32)
        times = [np.sqrt(pooling @ prior).repeat(2) for pooling in self._pooling]
        is_emg = self.layout.is_emg
        declared = self.layout.bands
        bands = [*((rhythm, ~is_emg) for rhythm in declared.rhythms), (declared.muscle, is_emg)]
        return [
            {c: channels[:, None] * times[c] for c in self.layout.band_columns(*band)}
            for band, channels in bands
            if channels.any()
        ]


def _without_slow_activity(data: np.ndarray, layout: Layout) -> np.ndarray:
    """Detrend each trial, and high-pass it at its lowest band. EMG keeps the band `muscle`."""
    bands = layout.bands
    low = np.where(layout.is_emg, bands.muscle[0], min(bands.eeg)[0])
    high = np.where(layout.is_emg, bands.muscle[1], np.inf)
    return band_pass(remove_drift_and_hum(data, layout.sfreq), layout.sfreq, low, high)


def _below_the_tones(data: np.ndarray, layout: Layout) -> np.ndarray:
    """Detrend each trial, and high-pass it well below its tones. Hum at a tone must stay."""
    low = np.where(layout.is_emg, layout.bands.muscle[0], 0.6 * layout.bands.tones[0])
    signals = remove_drift_and_hum(data, layout.sfreq, tuple(layout.bands.tones))
    return band_pass(signals, layout.sfreq, low)


def _with_slow_activity(data: np.ndarray, layout: Layout) -> np.ndarray:
    """Take off each trial's mean, and low-pass it. A trend may be the response, and stays."""
    bands = layout.bands
    low = np.where(layout.is_emg, bands.muscle[0], 0)
    high = np.where(layout.is_emg, bands.muscle[1], bands.rhythm_span[1])
    data = data - data[..., :1]  # which leaves a flat channel exactly flat
    return band_pass(data - data.mean(axis=2, keepdims=True), layout.sfreq, low, high)


_CLEANING = {
    "power": _without_slow_activity,
    "tones": _below_the_tones,
    "waveform": _with_slow_activity,
}


def _chunks(signals: np.ndarray) -> list[slice]:
    """Split trials into runs that fit the processor's cache."""
    step = max(1, SAMPLES_PER_CHUNK // signals[0].size)
    return [slice(start, start + step) for start in range(0, len(signals), step)]
