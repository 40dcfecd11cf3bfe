"""The usual pipelines that a benchmark compares with: CSP, filter-bank CSP and tangent space."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from pyriemann.geometry.base import invsqrtm, logm
from pyriemann.geometry.tangentspace import upper
from pyriemann.spatialfilters import CSP
from scipy.special import entr
from sklearn.base import BaseEstimator
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression

from abl_eeg.data.labels import NO_LABEL, find_classes
from abl_eeg.data.limits import MIN_REFERENCE_TRIALS
from abl_eeg.data.trials import Trials, group_list, group_members, join
from abl_eeg.features.alignment import Alignment
from abl_eeg.features.extraction import FeatureExtractor
from abl_eeg.features.filters import band_pass
from abl_eeg.rules.inputs.layout import layout_for
from abl_eeg.rules.inputs.peak_bands import with_peak_bands
from abl_eeg.rules.knowledge import Rules, current_program
from abl_eeg.settings import Settings

_MOTOR_CHANNEL = re.compile(r"(FC|C|CP)[1-6z]", re.IGNORECASE)
_FEWEST_MOTOR_CHANNELS = 3
_SHORTEST_WINDOW_SECONDS = 0.25


@dataclass(frozen=True)
class PeerSettings:
    """The hyperparameters of a peer.

    Attributes
    ----------
    bands : tuple of (float, float)
        The filter bank, in Hz.
    window : (float, float)
        Seconds after the cue. A trial that holds almost none of them is used whole.
    motor_above : int or None
        Of more EEG channels than this, only the rows FC, C and CP are used. None keeps all.
    shrinkage : float
        Added to a covariance's diagonal, as a share of the diagonal's mean.
    C : float
        Logistic regression's inverse penalty.
    components : int or None
        CSP filters for each band and each class against the rest. None means tangent space.
    selected : int or None
        How many CSP features are kept, by mutual information. None keeps all.
    lda_shrinkage : float
    """

    bands: tuple[tuple[float, float], ...]
    window: tuple[float, float] = (0.5, np.inf)
    motor_above: int | None = None
    shrinkage: float = 0.05
    C: float = 1.0
    components: int | None = None
    selected: int | None = None
    lda_shrinkage: float = 0.2
    needs_labels: ClassVar[bool] = True

    def peer(self, classes: Sequence[Any], kb: Rules) -> "Peer":
        """Return an unfitted estimator."""
        return Peer(self, classes, kb)

    def suited_to(self, regions: Mapping[str, Sequence[str]]) -> "PeerSettings":
        """Return settings that keep all channels, if the rules read only other than motor ones."""
        listed = [name for region in regions.values() for name in region]
        if listed and not any(map(_MOTOR_CHANNEL.fullmatch, listed)):
            return replace(self, motor_above=None)
        return self

    def channels(self, names: Sequence[str]) -> list[str]:
        """Return those of the EEG channels that the peer reads."""
        motor = [name for name in names if _MOTOR_CHANNEL.fullmatch(name)]
        is_dense = self.motor_above is not None and len(names) > self.motor_above
        return motor if is_dense and len(motor) >= _FEWEST_MOTOR_CHANNELS else list(names)


def band_covariances(
    signals: np.ndarray, sfreq: float, tmin: float, settings: PeerSettings, is_emg: Any = False
) -> np.ndarray:
    """Filter-bank covariances of (trials, channels, times) signals; EMG is not filtered.

    Returns an array of shape (trials, bands, channels, channels).
    """
    seconds = tmin + (np.arange(signals.shape[2]) + 0.5) / sfreq
    start, stop = np.searchsorted(seconds, settings.window)
    if stop - start < _SHORTEST_WINDOW_SECONDS * sfreq:
        start = 0
        stop = len(seconds)
    found = []
    for low, high in settings.bands:
        edges = np.where(is_emg, 0, low), np.where(is_emg, np.inf, high)
        filtered = band_pass(signals, sfreq, *edges)[..., start:stop].astype(float)
        found.append(filtered @ filtered.swapaxes(1, 2) / (stop - start))
    return np.stack(found, axis=1)


def recentred(covariances: np.ndarray, session: np.ndarray, shrinkage: float) -> np.ndarray:
    """Euclidean re-centring: shrink covariances, and whiten each band by the session's mean."""
    mean = session.mean(axis=0)
    identity = np.eye(session.shape[-1])
    level = np.einsum("bcc->b", mean)[:, None, None] / len(identity)
    ridge = (shrinkage * level + 1e-12) * identity
    whiteners = invsqrtm(mean + ridge)
    return whiteners @ (covariances + ridge) @ whiteners


def mutual_information(features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mutual information of each column with the labels, in nats, from Gaussian Parzen windows."""
    width = (4 / (3 * len(labels))) ** 0.2 * features.std(axis=0) + 1e-12
    members = (labels[:, None] == np.unique(labels)).astype(float)
    found = np.full(features.shape[1], entr(members.mean(axis=0)).sum())
    for column, values in enumerate((features / width).T):
        joint = np.exp(-0.5 * np.subtract.outer(values, values) ** 2) @ members
        found[column] -= entr(joint / joint.sum(axis=1, keepdims=True)).sum(axis=1).mean()
    return found


class CovarianceClassifier:
    """Tangent space with logistic regression, or (filter-bank) CSP with LDA, on covariances.

    The covariances are `recentred`. Features are centred on the mean of their session's trials,
    labelled or not. With more than two classes, CSP sets each class against the rest.

    References
    ----------
    Ang, Chin, Wang, Guan and Zhang (2012), Filter bank common spatial pattern algorithm on BCI
    Competition IV datasets 2a and 2b, Frontiers in Neuroscience 6:39. We select the best individual
    features by mutual information, as they do, and classify them by shrinkage LDA.
    """

    def __init__(self, settings: PeerSettings, n_classes: int) -> None:
        self.settings = settings
        self.n_classes = n_classes

    def fit(
        self, covariances: np.ndarray, labels: np.ndarray, sessions: Sequence[Any]
    ) -> "CovarianceClassifier":
        """Learn from class indices or NO_LABEL. The last trial's session is the reference."""
        known = labels != NO_LABEL
        settings = self.settings
        present = np.unique(labels[known])
        self._model: Any = None
        if len(present) < 2:
            return self
        self._filters = [
            (band, CSP(settings.components).fit(covariances[known, band], labels[known] == label))
            for band in range(covariances.shape[1])
            for label in (present if len(present) > 2 else present[:1])
            if settings.components
        ]
        features = self._features(covariances)
        for rows in sorted(group_members(sessions).values(), key=max):
            self._centre = features[rows].mean(axis=0)
            features[rows] -= self._centre
        self._kept: Any = slice(None)
        if settings.selected:
            information = mutual_information(features[known], labels[known])
            self._kept = np.argsort(-information, kind="stable")[: settings.selected]
        # One trial of each class gives LDA no covariance.
        if settings.components and known.sum() > len(present):
            self._model = LinearDiscriminantAnalysis("lsqr", settings.lda_shrinkage)
        else:
            self._model = LogisticRegression(C=settings.C, max_iter=500)
        self._model.fit(features[known][:, self._kept], labels[known])
        return self

    def adapt(self, covariances: np.ndarray) -> None:
        """Take these trials' session as the reference."""
        if self._model is not None:
            self._centre = self._features(covariances).mean(axis=0)

    def predict_proba(self, covariances: np.ndarray) -> np.ndarray:
        """Return (trials, classes) probabilities; even ones unless two classes were labelled."""
        shape = len(covariances), self.n_classes
        if self._model is None:
            return np.full(shape, 1 / self.n_classes)
        features = self._features(covariances) - self._centre
        probabilities = np.zeros(shape)
        probabilities[:, self._model.classes_] = self._model.predict_proba(features[:, self._kept])
        return probabilities

    def _features(self, covariances: np.ndarray) -> np.ndarray:
        if self._filters:
            # As `CSP.transform`, which is several times slower as it loops over the trials.
            powers = [
                (csp.filters_ @ covariances[:, band] * csp.filters_).sum(axis=2)
                for band, csp in self._filters
            ]
            return np.log(np.hstack(powers))
        return upper(logm(covariances)).reshape(len(covariances), -1)


class SessionAligner:
    """The decoder's cleaning and Euclidean alignment, for the layout of some trials."""

    def __init__(self, trials: Trials, kb: Rules) -> None:
        program = with_peak_bands(current_program(kb), trials)
        self.layout = layout_for(trials, program, Settings())
        self._regions = program.regions
        self._extractor = FeatureExtractor(self.layout, Settings(), np.ones(1))

    def fit_transform(self, trials: Trials) -> np.ndarray:
        """Take the trials' session as the reference, and return their aligned signals."""
        cleaned = self._extractor.clean(self.layout.conform(trials))
        self._alignment = Alignment.fit(cleaned, self.layout, Settings())
        return self._alignment.apply(cleaned, self.layout.is_emg)

    def transform(self, trials: Trials) -> np.ndarray:
        """Return signals that are aligned to the reference."""
        cleaned = self._extractor.clean(self.layout.conform(trials))
        return self._alignment.apply(cleaned, self.layout.is_emg)

    def covariances(self, signals: np.ndarray, settings: PeerSettings) -> np.ndarray:
        """Return the `band_covariances` of aligned signals, on the channels that a peer reads."""
        layout = self.layout
        names = np.array(layout.ch_names)
        good = ~np.isin(names, layout.ignored)
        eeg = settings.suited_to(self._regions).channels(names[good & ~layout.is_emg].tolist())
        read = np.isin(names, eeg) | (good & layout.is_emg)
        return band_covariances(
            signals[:, read], layout.sfreq, layout.tmin, settings, layout.is_emg[read]
        )


class RefittedPeer(BaseEstimator):
    """A peer that learns trial by trial by fitting anew."""

    def partial_fit(self, trials: Trials, y: Sequence[Any]) -> Self:
        """Fit again on all the trials that were given to `partial_fit`, as one session."""
        earlier, labels = getattr(self, "_seen", ([], []))
        self._seen = [join([*earlier, trials])], [*labels, *y]
        return self.fit(self._seen[0][0], self._seen[1], [0] * len(self._seen[1]))


class Peer(RefittedPeer):
    """A `CovarianceClassifier` on trials that are cleaned and aligned as the decoder's are.

    The rules in `kb` only name the bands of that cleaning and alignment.
    """

    def __init__(
        self, settings: PeerSettings, classes: Sequence[Any] | None = None, kb: Rules = None
    ) -> None:
        self.settings = settings
        self.classes = classes
        self.kb = kb

    def fit(self, trials: Trials, y: Sequence[Any], groups: Any = None) -> "Peer":
        """Learn from trials and their labels, None where there is none. Groups are sessions."""
        known = find_classes(y, self.classes, {})
        sessions = group_list(groups, trials)
        self.classes_ = np.array(known.values)
        self._aligner = SessionAligner(trials, self.kb)
        members = sorted(group_members(sessions).values(), key=max)
        parts = []
        for rows in members:
            # A session that is too short to be its own reference takes that of all the trials.
            is_short = len(rows) < MIN_REFERENCE_TRIALS
            self._refer_to(trials if is_short else trials[rows])
            own = self._session[rows] if is_short else self._session
            parts.append(recentred(own, self._session, self.settings.shrinkage))
        covariances = np.concatenate(parts)[np.argsort(np.concatenate(members))]
        self._classifier = CovarianceClassifier(self.settings, len(self.classes_))
        self._classifier.fit(covariances, known.encode(y), sessions)
        return self

    def adapt(self, trials: Trials) -> "Peer":
        """Take a new session's unlabelled trials as the reference."""
        self._refer_to(trials)
        self._classifier.adapt(recentred(self._session, self._session, self.settings.shrinkage))
        return self

    def predict_proba(self, trials: Trials) -> np.ndarray:
        """Return (trials, classes) probabilities, each trial taken alone."""
        own = self._aligner.covariances(self._aligner.transform(trials), self.settings)
        return self._classifier.predict_proba(
            recentred(own, self._session, self.settings.shrinkage)
        )

    def _refer_to(self, trials: Trials) -> None:
        signals = self._aligner.fit_transform(trials)
        self._session = self._aligner.covariances(signals, self.settings)
