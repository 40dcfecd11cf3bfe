"""The usual pipelines for flicker and for evoked responses: filter-bank CCA and shrinkage LDA."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from abl_eeg._utils.errors import listing
from abl_eeg.data.channels import region_rows
from abl_eeg.data.labels import NO_LABEL, class_key, find_classes
from abl_eeg.data.limits import MIN_REFERENCE_TRIALS
from abl_eeg.data.trials import Trials, group_list, group_members
from abl_eeg.evaluation.peers import RefittedPeer, SessionAligner
from abl_eeg.features.filters import band_pass
from abl_eeg.features.layout import Layout
from abl_eeg.features.responses import response_matrix
from abl_eeg.rules.knowledge import Rules, current_program
from abl_eeg.rules.program import Program

# Turns a lead in squared correlations into probabilities. It changes no decision.
_CORRELATION_SCALE = 20


@dataclass(frozen=True)
class FilterBankCCA:
    """Canonical correlations with each flicker's sinusoids, summed over sub-bands.

    Attributes
    ----------
    n_bands : int
        Sub-band n starts `margin` Hz below n times the slowest flicker, and ends at `top` Hz.
    margin, top : float
    n_harmonics : int
        The multiples of a flicker's frequency among its sinusoids.

    References
    ----------
    Chen, Wang, Gao, Jung and Gao (2015), Filter bank canonical correlation analysis for
    implementing a high-speed SSVEP-based brain-computer interface, Journal of Neural Engineering
    12:046008. Sub-band n has their weight, ``n**-1.25 + 0.25``.
    """

    n_bands: int = 3
    margin: float = 4.0
    top: float = 50.0
    n_harmonics: int = 2
    needs_labels: ClassVar[bool] = False

    def peer(self, classes: Sequence[Any], kb: Rules) -> "ResponsePeer":
        """Return an unfitted estimator."""
        return ResponsePeer(self, classes, kb)

    def features(self, signals: np.ndarray, layout: Layout, program: Program) -> np.ndarray:
        """Return the (trials, flickers) scores, on the electrodes of the rules' regions if any."""
        good = _good_eeg(layout)
        listed = [channel for region in program.regions.values() for channel in region]
        rows = [row for row in region_rows(listed, layout.ch_names, layout.sites) if row in good]
        signals = signals[:, rows or good][..., layout.is_read]
        flickers = list(program.frequencies.values())
        waves = [self._sinusoids(own, signals.shape[2], layout.sfreq) for own in flickers]
        slowest = min(map(min, flickers))
        top = max(self.top, max(map(max, flickers)) + 2 * self.margin)
        scores = np.zeros((len(signals), len(waves)))
        for number in range(1, self.n_bands + 1):
            low = max(number * slowest - self.margin, slowest / 2)
            if low < min(top, layout.sfreq / 2):
                filtered = band_pass(signals, layout.sfreq, low, top).astype(float)
                scores += (number**-1.25 + 0.25) * _squared_correlations(filtered, waves)
        return scores

    def untrained(self, features: np.ndarray, classes: list[str], program: Program) -> np.ndarray:
        """Favour the flicker that scores highest. A class that has none is never chosen."""
        columns = {class_key(name): column for column, name in enumerate(program.frequencies)}
        logits = np.full((len(features), len(classes)), -np.inf)
        for number, name in enumerate(classes):
            if class_key(name) in columns:
                logits[:, number] = _CORRELATION_SCALE * features[:, columns[class_key(name)]]
        if np.isneginf(logits).all():
            raise ValueError(
                f"the rules give frequencies to {listing(program.frequencies)}, but the classes "
                f"are {listing(classes)}. Name each frequency after its class."
            )
        return softmax(logits, axis=1)

    def _sinusoids(self, frequencies: list[float], n_times: int, sfreq: float) -> np.ndarray:
        """Return an orthonormal basis, shape (times, waves), of the tones below half the rate."""
        tones = np.unique(np.outer(frequencies, np.arange(1, self.n_harmonics + 1)))
        phases = 2 * np.pi * np.outer(np.arange(n_times) / sfreq, tones[tones < sfreq / 2])
        return np.linalg.qr(np.hstack([np.sin(phases), np.cos(phases)])).Q


@dataclass(frozen=True)
class ShrinkageLDA:
    """Each channel's mean in bins of 50 ms, for LDA with Ledoit and Wolf's shrinkage.

    Attributes
    ----------
    limit : float
        Samples are clipped at this multiple of their channel's usual amplitude, as a few blinks
        would otherwise rule the covariance.

    References
    ----------
    Blankertz, Lemm, Treder, Haufe and Müller (2011), Single-trial analysis and classification of
    ERP components - a tutorial, NeuroImage 56:814.
    """

    limit: float = 4.0
    needs_labels: ClassVar[bool] = True

    def peer(self, classes: Sequence[Any], kb: Rules) -> "ResponsePeer":
        """Return an unfitted estimator."""
        return ResponsePeer(self, classes, kb)

    def features(self, signals: np.ndarray, layout: Layout, program: Program) -> np.ndarray:
        """Return the means, shape (trials, channels * bins)."""
        clipped = np.clip(signals[:, _good_eeg(layout)], -self.limit, self.limit)
        return (clipped @ response_matrix(layout)).reshape(len(signals), -1).astype(float)

    def untrained(self, features: np.ndarray, classes: list[str], program: Program) -> np.ndarray:
        """Return even probabilities, shape (trials, classes)."""
        return np.full((len(features), len(classes)), 1 / len(classes))


class ResponsePeer(RefittedPeer):
    """Shrinkage LDA on the features of trials that are cleaned and aligned as the decoder's are.

    Features are centred on the mean of their session's trials, labelled or not. Until every class
    has a label, the answer is that of the settings' `untrained`. The rules in `kb` only give the
    paradigm, the frequencies and the electrodes.
    """

    def __init__(
        self,
        settings: FilterBankCCA | ShrinkageLDA,
        classes: Sequence[Any] | None = None,
        kb: Rules = None,
    ) -> None:
        self.settings = settings
        self.classes = classes
        self.kb = kb

    def fit(self, trials: Trials, y: Sequence[Any], groups: Any = None) -> "ResponsePeer":
        """Learn from trials and their labels, None where there is none. Groups are sessions."""
        known = find_classes(y, self.classes, {})
        self.classes_ = np.array(known.values)
        self._names = known.names
        self._program = current_program(self.kb)
        self._aligner = SessionAligner(trials, self.kb)
        members = sorted(group_members(group_list(groups, trials)).values(), key=max)
        parts = []
        for rows in members:
            # A session that is too short to be its own reference takes that of all the trials.
            is_short = len(rows) < MIN_REFERENCE_TRIALS
            centred = self._refer_to(trials if is_short else trials[rows])
            parts.append(centred[rows] if is_short else centred)
        labels = known.encode(y)[np.concatenate(members)]
        is_labelled = labels != NO_LABEL
        self._model = _classifier(np.bincount(labels[is_labelled], minlength=len(self._names)))
        if self._model is not None:
            self._model.fit(np.concatenate(parts)[is_labelled], labels[is_labelled])
        return self

    def adapt(self, trials: Trials) -> "ResponsePeer":
        """Take a new session's unlabelled trials as the reference."""
        self._refer_to(trials)
        return self

    def predict_proba(self, trials: Trials) -> np.ndarray:
        """Return (trials, classes) probabilities, each trial taken alone."""
        features = self._features(self._aligner.transform(trials))
        if self._model is None:
            return self.settings.untrained(features, self._names, self._program)
        return self._model.predict_proba(features - self._centre)

    def _refer_to(self, trials: Trials) -> np.ndarray:
        features = self._features(self._aligner.fit_transform(trials))
        self._centre = features.mean(axis=0)
        return features - self._centre

    def _features(self, signals: np.ndarray) -> np.ndarray:
        return self.settings.features(signals, self._aligner.layout, self._program)


def _classifier(labels_per_class: np.ndarray) -> Any:
    if not labels_per_class.all():
        return None
    # From two trials of a class, Ledoit and Wolf's estimate does not shrink, and is singular.
    if labels_per_class.max() <= 2:
        return make_pipeline(StandardScaler(), LogisticRegression(max_iter=500))
    return LinearDiscriminantAnalysis("lsqr", "auto")


def _good_eeg(layout: Layout) -> list[int]:
    return np.flatnonzero(~layout.is_emg & ~np.isin(layout.ch_names, layout.ignored)).tolist()


def _squared_correlations(signals: np.ndarray, waves: list[np.ndarray]) -> np.ndarray:
    """Return the first canonical correlation, squared, of each trial with each set of waves."""
    _, sizes, courses = np.linalg.svd(
        signals - signals.mean(axis=2, keepdims=True), full_matrices=False
    )
    # A dead channel or an average reference leaves a direction that holds only rounding errors.
    courses *= (sizes > 1e-4 * sizes[:, :1])[..., None]
    cosines = [np.linalg.svdvals(courses @ own).max(axis=1, initial=0) for own in waves]
    return np.square(cosines).T
