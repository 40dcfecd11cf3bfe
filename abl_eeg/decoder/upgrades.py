"""Bringing the manifest of an older model file up to the current version."""

from typing import Any

# Version 1 stored no bands or constants. These are the ones that its predictions depend on.
_BANDS_1 = {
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
    "time_courses": 4,
}


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return a manifest of any released version as one of the current version."""
    if manifest["version"] == 1:
        manifest["parameters"] = manifest["settings"] | {"settings": False}
        manifest["settings"], manifest["priors"] = _SETTINGS_1, manifest["task"]
        manifest["extractor"] = manifest["meter"]
        manifest["extractor"]["layout"] |= {"bands": _BANDS_1, "segment_seconds": 0.5, "eyes": None}
        manifest["reference"]["alignment"]["artefact_ratio"] = _SETTINGS_1["artefact_ratio"]
        manifest["revision"]["temperature"] = 1.5
    return manifest
