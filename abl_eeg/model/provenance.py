"""How a model was made: what is needed to read new files alike, and to make it again."""

from typing import Any

from abl_eeg.data.trials import Trials


def provenance_of(trials: Trials) -> dict[str, Any]:
    """Return plain JSON values about a decoder's first training trials and this installation."""
    return {}
