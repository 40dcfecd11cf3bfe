"""From a model file of version 1 to version 2, with the same answers."""

from typing import Any

import numpy as np

from abl_eeg.data.labels import NO_LABEL
from abl_eeg.features.layout import band_frequencies

# Version 1 stored no bands or constants. These are the ones that its predictions depend on.
_BANDS_1: dict[str, Any] = {
    "eeg": [(1.0, 4.0), (4.0, 8.0), (8.0, 14.0), (14.0, 31.0), (31.0, 50.0)],
    "rhythms": [(8.0, 14.0), (14.0, 31.0)],
    "muscle": (30.0, 150.0),
    "others": [],
}
_SETTINGS_1 = {
    "alignment_shrinkage": 0.3,
    "artefact_ratio": 3.0,
    "power_floor": 0.7,
    "empty_band_floor": 1e-3,
    "covariance_shrinkage": 0.05,
    "band_margin": 1.0,
    "max_places": 6,
}


def from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    """Return the manifest of version 2."""
    parameters = old["settings"]
    revision = old["revision"]
    n_classes = old["task"]["n_classes"]
    old["meter"]["layout"] |= {"bands": _BANDS_1, "segment_seconds": 0.5, "eyes": None}
    old["reference"]["alignment"]["artefact_ratio"] = _SETTINGS_1["artefact_ratio"]
    session = {
        "reference": old["reference"],
        "spread": old["spread"],
        "offsets": np.zeros(n_classes),
        "typical": np.zeros((3, 0)),
        "trust": None,
    }
    revision["evidence"]["ruled_out"] = None
    is_sse = parameters["perception"] == "sse"
    guesses = revision["network"]
    has_guess = np.ptp(guesses, axis=1) > 0
    # Costs were divided by 1.5 where both the rules and the network counted.
    shared = 1.5 if revision["evidence"]["energies"].shape[1] else 1.0
    return old | {
        "parameters": parameters | {"settings": False},
        "settings": _SETTINGS_1,
        "extractor": old["meter"],
        "priors": old["task"],
        "perception": old["perception"] | (_ridge_branch(old) if is_sse else {}),
        "perception_options": {"shortcut": 0.5, "token_segments": 1} if is_sse else {},
        "network": {"gains": np.array([old["sharpness"]]), "bias": np.zeros(n_classes)},
        "revision": revision | {"temperature": shared if has_guess.any() else 1.0, "drift": None},
        "temperature": shared if old["sharpness"] and parameters["perception"] != "none" else 1.0,
        "session": session,
        "home": session,
        "examination": None,
        "rule_scale": 1.0,
        "first_guesses": np.where(has_guess, guesses.argmax(axis=1), NO_LABEL),
        "labels_by_round": np.zeros((0, len(guesses)), int),
        "concerns": {},
        "memory": None,
        "elder": None,
    }


def _ridge_branch(old: dict[str, Any]) -> dict[str, np.ndarray]:
    """Version 1 stored coefficients on smoothed tokens; return the same map on the features."""

    def smoothing(count: int, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((np.arange(count)[:, None] - np.arange(count)) / width) ** 2)

    layout = old["meter"]["layout"]
    priors = old["task"]
    scales = old["perception"]["scales"]
    channels = priors["channel_prior"]
    times = priors["time_prior"]
    n_classes = priors["n_classes"]
    bands = list(_BANDS_1["eeg"])
    if "emg" in layout["ch_types"]:
        bands.append(_BANDS_1["muscle"])
    columns = sorted(
        layout["frequencies"].index(f)
        for low, high in bands
        for f in band_frequencies(low, high, layout["sfreq"])
    )
    spectral = smoothing(len(columns), 1) * priors["frequency_prior"][columns]
    vectors, sizes, _ = np.linalg.svd(times[:, None] * smoothing(len(times), len(times) / 4))
    temporal = (vectors * sizes)[:, :4]
    count = len(channels) * len(columns) * temporal.shape[1]
    power, pairs, constant = np.split(old["perception"]["coefficients"].T, [count, -1], axis=1)
    power = power.reshape(n_classes, len(channels), len(columns), -1) * channels[:, None, None]
    on_power = np.zeros((n_classes, len(channels), len(layout["frequencies"]), len(times)))
    on_power[:, :, columns] = scales[0] * spectral.T @ power @ temporal.T
    first, second = np.triu_indices(len(channels))
    pairs = pairs.reshape(n_classes, -1, len(first))
    on_covariances = np.zeros((*pairs.shape[:2], len(channels), len(channels)))
    lengths = np.sqrt(np.where(first == second, 1, 2) * channels[first] * channels[second])
    on_covariances[..., first, second] = scales[1] * pairs * lengths
    return {
        "on_power": on_power,
        "on_covariances": on_covariances,
        "constant": scales[2] * constant[:, 0],
    }
