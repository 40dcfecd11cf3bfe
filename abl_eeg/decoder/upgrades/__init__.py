"""Bringing the manifest of an older model file up to the current version, one step at a time."""

from typing import Any

from abl_eeg.decoder.upgrades.version_1 import from_version_1
from abl_eeg.decoder.upgrades.version_2 import from_version_2
from abl_eeg.decoder.upgrades.version_3 import from_version_3


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return a manifest of any released version as one of the current version."""
    for version, step in enumerate([from_version_1, from_version_2, from_version_3], 1):
        if manifest["version"] <= version:
            manifest = step(manifest)
    return manifest
