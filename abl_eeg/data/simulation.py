"""A simulated subject, for demonstrations and tests. It says nothing about real accuracy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from abl_eeg._utils.errors import listing, unknown
from abl_eeg.data.channels import BCI_IV_2A, MONTAGE, scalp_positions
from abl_eeg.data.paradigm import MOTOR_IMAGERY
from abl_eeg.data.trials import SIMULATED

_BACKGROUND_SOURCES = 24


@dataclass(frozen=True)
class _Response:
    """How a brain responds to the classes, in one kind of signal.

    Attributes
    ----------
    sources : mapping of str to sequence of str
        For each class, the electrodes above the sources that respond to it.
    muscles : mapping of str to sequence of str
        For each EMG channel, the classes that tense it.
    rhythm : (float, float)
        The sources' band in Hz.
    apply : callable
        From the sources at rest, shape (trials, sources, times), and the response's strength at
        each of those samples, to the sources as they respond.
    """

    sources: Mapping[str, Sequence[str]]
    muscles: Mapping[str, Sequence[str]]
    rhythm: tuple[float, float]
    apply: Callable[[np.ndarray, np.ndarray], np.ndarray]


def _desynchronised(resting: np.ndarray, strength: np.ndarray) -> np.ndarray:
    return resting * (1 - strength)


_RESPONSES = {
    "power": _Response(
        sources={
            "left_hand": ("C4",),
            "right_hand": ("C3",),
            "both_hands": ("C3", "C4"),
            "feet": ("Cz",),
            "tongue": ("FC5", "FC6"),
            "rest": (),
        },
        muscles={"EMG_L": ("left_hand", "both_hands"), "EMG_R": ("right_hand", "both_hands")},
        rhythm=(9.0, 13.0),
        apply=_desynchronised,
    ),
}


def simulate(
    n_trials: int = 200,
    classes: Sequence[str] = MOTOR_IMAGERY.kind.default_classes,
    *,
    ch_names: Sequence[str] = tuple(BCI_IV_2A),
    sfreq: float = 128.0,
    seconds: float = MOTOR_IMAGERY.trial_window[1],
    effect: float = 0.3,
    rhythm: tuple[float, float] = _RESPONSES[MOTOR_IMAGERY.signal].rhythm,
    sources: dict[str, Sequence[str]] | None = None,
    emg: float = 0.0,
    random_state: int | None = 0,
) -> mne.BaseEpochs:
    """Simulate motor imagery: rhythmic sources under a real montage, in 1/f noise.

    Parameters
    ----------
    n_trials : int
    classes : sequence of str
        Cued equally often, in random order.
    ch_names : sequence of str
        Standard electrodes; by default the 22 of BCI Competition IV 2a.
    sfreq, seconds : float
        Sampling rate in Hz, and the length of a trial from its cue.
    effect : float
        The mean share of a source's amplitude lost during imagery. It varies by trial.
    rhythm : (float, float)
        The sources' band in Hz.
    sources : dict, optional
        For each class, the electrodes above the sources it attenuates; by default the usual.
    emg : float
        Above 0, adds the channels EMG_L and EMG_R, whose amplitude rises by about this share
        when their hand is imagined.
    random_state : int or None

    Returns
    -------
    mne.Epochs
        In volts, with events named by class.
    """
    response = _RESPONSES[MOTOR_IMAGERY.signal]
    responding = {**response.sources, **(sources or {})}
    rng = np.random.default_rng(random_state)
    for name in classes:
        if name not in responding:
            raise ValueError(unknown("class", name, responding))
    sites = sorted({site for own in responding.values() for site in own})
    places = scalp_positions([*ch_names, *sites])
    if np.isnan(places).any():
        lost = np.array([*ch_names, *sites])[np.isnan(places[:, 0])]
        raise ValueError(f"{listing(lost)} have no place on the scalp. Use 10-05 electrode names.")
    labels = rng.permutation(np.resize(np.arange(len(classes)), n_trials))
    n_times = round(seconds * sfreq)
    frequencies = np.fft.rfftfreq(n_times, 1 / sfreq)
    onset = np.clip((np.arange(n_times) / sfreq - 0.3) / 0.3, 0, 1)

    def noise(count: int, spectrum: np.ndarray, unsteadiness: float) -> np.ndarray:
        white = np.fft.rfft(rng.standard_normal((n_trials, count, n_times)))
        coloured = np.fft.irfft(white * spectrum, n_times)
        return coloured / coloured.std() * rng.lognormal(0, unsteadiness, (n_trials, count, 1))

    def leadfield(origins: np.ndarray, reach: float) -> np.ndarray:
        distances = np.linalg.norm(places[: len(ch_names), None] - origins, axis=2)
        return np.exp(-((distances / reach) ** 2))

    pink = np.maximum(frequencies, 1) ** -0.5
    in_band = (rhythm[0] <= frequencies) & (frequencies <= rhythm[1])
    active = np.array([[site in responding[name] for site in sites] for name in classes])[labels]
    depth = np.clip(rng.normal(effect, effect / 2, active.shape), 0, 0.95) * active
    rhythms = response.apply(noise(len(sites), in_band, 0.15), depth[..., None] * onset)
    background = noise(_BACKGROUND_SOURCES, pink + 0.3 * in_band, 0.3)
    scattered = np.random.default_rng(0).uniform(-1, 1, (_BACKGROUND_SOURCES, 2))
    eeg = (
        leadfield(places[len(ch_names) :], 0.25) @ rhythms
        + 0.7 * leadfield(scattered, 0.45) @ background
    )
    data = 1e-5 * (eeg + 0.4 * noise(len(ch_names), pink, 0.15))
    names = list(ch_names)
    kinds = ["eeg"] * len(ch_names)
    if emg:
        muscles = response.muscles
        tensed = np.array([[name in own for own in muscles.values()] for name in classes])[labels]
        gain = 1 + emg * tensed[..., None] * rng.gamma(4, 0.25, (n_trials, len(muscles), 1)) * onset
        activity = 2e-5 * noise(len(muscles), frequencies > 20, 0.2) * gain
        data = np.concatenate([data, activity], axis=1)
        names += list(muscles)
        kinds += ["emg"] * len(muscles)
    info = mne.create_info(names, sfreq, kinds)
    info["description"] = SIMULATED
    info.set_montage(MONTAGE, match_case=False, on_missing="ignore", verbose="error")
    events = np.c_[np.arange(n_trials) * n_times, np.zeros(n_trials, int), labels + 1]
    event_id = {name: code for code, name in enumerate(classes, 1)}
    return mne.EpochsArray(
        data, info, events, event_id=event_id, on_missing="ignore", verbose="error"
    )
