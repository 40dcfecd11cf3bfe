"""What a session's trials show of an excess of one class, before their scores are stacked."""

from dataclasses import dataclass

import numpy as np

from abl_eeg.calibration.held_out import HeldOut
from abl_eeg.calibration.label_shift import MeanShift, label_shift_offsets
from abl_eeg.calibration.scores import skewness
from abl_eeg.calibration.stacking import weighted_sum
from abl_eeg.data.labels import NO_LABEL


@dataclass(frozen=True)
class LabelShift:
    """The signs from which label shift is estimated.

    Attributes
    ----------
    present : HeldOut
        The session's trials as the decoder scores them now.
    probability : float
        The prior probability that one class is in excess among the unlabelled trials.
    moved : dict of str to ndarray, shape (classes,), or None
        How far each source's mean score lies from that of trials with the usual shares.
    moved_error : float
        As in `MeanShift`.
    earlier : HeldOut or None
        An earlier session's trials, whose skewness is no sign.
    """

    present: HeldOut
    probability: float
    moved: dict[str, np.ndarray] | None = None
    moved_error: float = 0.0
    earlier: HeldOut | None = None

    def offsets(
        self, weights: dict[str, float], class_prior: np.ndarray, separability: np.ndarray
    ) -> np.ndarray:
        """Return the offsets that centre the present logits, and undo an excess of one class."""
        logits = weighted_sum(weights, self.present.sources)
        moved = None
        if self.moved is not None:
            moved = MeanShift(weighted_sum(weights, self.moved), self.moved_error)
        usual_skew = skewness(weighted_sum(weights, self.earlier.sources)) if self.earlier else 0.0
        shift = label_shift_offsets(
            logits, class_prior, separability, self.probability, moved, usual_skew
        )
        return np.mean(self.present.labels == NO_LABEL) * shift - logits.mean(axis=0)
