"""The papers' ways of dividing recordings into training and test trials."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace

import joblib
import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold

from abl_eeg._utils.errors import listing
from abl_eeg.data.labels import label_list
from abl_eeg.data.trials import Trials, join

TRIAL_BY_TRIAL = "trial-by-trial"
TRIAL_FOLDS = "trial-folds"
ONE_TRIAL_OUT = "leave-one-trial-out"
WARM_UP_TRIALS = 12


@dataclass
class LabelledTrials:
    """Trials whose events say nothing, with their labels (None if unknown) kept apart.

    `numbers` holds each trial's position among its subject's.
    """

    trials: Trials
    labels: np.ndarray
    subjects: np.ndarray
    sessions: np.ndarray
    numbers: np.ndarray

    @classmethod
    def of(cls, subject: str, trials: Trials) -> "LabelledTrials":
        """Take the labels out of one subject's trials."""
        labels = np.array(label_list(trials.event_names, len(trials)), object)
        sessions = np.array([f"{subject}/{session}" for session in _column(trials, "session")])
        blind = replace(trials, event_names=None, event_id={})
        return cls(blind, labels, np.full(len(trials), subject), sessions, np.arange(len(trials)))

    def __getitem__(self, rows: np.ndarray) -> "LabelledTrials":
        return LabelledTrials(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass
class Split:
    """One fold."""

    fold: str
    train: LabelledTrials
    test: LabelledTrials


def fingerprint(*parts: LabelledTrials) -> str:
    """Return a hash of the signals, labels and metadata."""
    described = []
    for part in parts:
        trials = part.trials
        metadata = None if trials.metadata is None else trials.metadata.to_csv()
        layout = trials.sfreq, trials.tmin, trials.ch_names, trials.ch_types, trials.bads
        described += [
            trials.data,
            repr((layout, metadata, list(part.labels), part.sessions.tolist())),
        ]
    return joblib.hash(described)


def _column(trials: Trials, name: str) -> np.ndarray:
    if trials.metadata is None or name not in trials.metadata:
        return np.zeros(len(trials), int)
    return trials.metadata[name].to_numpy()


def _test_sessions(part: LabelledTrials) -> np.ndarray:
    marked = _column(part.trials, "evaluation").astype(bool)
    return marked if marked.any() else part.sessions == part.sessions[-1]


def session_to_session(part: LabelledTrials) -> Iterator[Split]:
    """Test on the sessions that the data set marks for evaluation, or else on the last."""
    held_out = _test_sessions(part)
    if held_out.all():
        raise ValueError("there is only one session. Use the protocol 'runs', or add sessions.")
    yield Split("last session", part[~held_out], part[held_out])


def leave_one_run_out(part: LabelledTrials) -> Iterator[Split]:
    """Test on each run in turn. Where the metadata tells no runs apart, each file is one."""
    for column in ("run", "file"):
        pairs = zip(part.sessions, _column(part.trials, column), strict=True)
        runs = np.array([f"{session}/{run}" for session, run in pairs])
        if len(set(runs)) > 1:
            break
    else:
        raise ValueError("there is only one run. Give the metadata a 'run' column, or add files.")
    for run in pd.unique(runs):
        yield _holding_out(f"run {run.partition('/')[2]}", part, np.flatnonzero(runs == run))


def trial_folds(part: LabelledTrials, n_folds: int) -> Iterator[Split]:
    """Cut each session's labelled trials into folds, of consecutive trials of each class."""
    for session in pd.unique(part.sessions):
        rows = np.flatnonzero((part.sessions == session) & pd.notna(part.labels))
        labels = part.labels[rows].astype(str)
        name = session.rpartition("/")[2]
        fewest = min(np.unique(labels, return_counts=True)[1], default=n_folds)
        if not 2 <= n_folds <= fewest:
            raise ValueError(
                f"session {name} has {fewest} trials of its rarest class, which cannot make "
                f"{n_folds} folds. Ask for 2 to {fewest}, or use the protocol {ONE_TRIAL_OUT!r}."
            )
        folds = StratifiedKFold(n_folds).split(rows, labels) if len(rows) else ()
        for number, (_, test) in enumerate(folds, 1):
            yield _holding_out(f"session {name} fold {number}", part, rows[test])


def leave_one_trial_out(part: LabelledTrials) -> Iterator[Split]:
    """Test on each labelled trial in turn."""
    for row in np.flatnonzero(pd.notna(part.labels)):
        yield _holding_out(f"trial {row}", part, np.array([row]))


def _holding_out(fold: str, part: LabelledTrials, rows: np.ndarray) -> Split:
    others = np.setdiff1d(np.arange(len(part.labels)), rows)
    # The test trials' own session goes last, which makes it the reference for predictions.
    order = np.argsort(part.sessions[others] == part.sessions[rows[0]], kind="stable")
    return Split(fold, part[others[order]], part[rows])


def trial_by_trial(part: LabelledTrials) -> Iterator[Split]:
    """Start each test session from nothing. Its first trials, as `train`, are not scored."""
    for session in pd.unique(part.sessions[_test_sessions(part)]):
        own = part[part.sessions == session]
        later = np.arange(len(own.labels)) >= WARM_UP_TRIALS
        if not later.any():
            raise ValueError(
                f"a session of {len(later)} trials leaves none to score after {WARM_UP_TRIALS} to "
                "warm up. Give its runs one value in the 'session' column."
            )
        yield Split(f"session {session.rpartition('/')[2]}", own[~later], own[later])


def subject_folds(parts: Mapping[str, LabelledTrials], n_folds: int) -> Iterator[Split]:
    """Test on each fold of subjects in turn, having trained on the others."""
    if min(len(parts), n_folds) < 2:
        raise ValueError("testing across subjects needs at least two subjects and two folds.")
    for number, held_out in enumerate(np.array_split(list(parts), min(n_folds, len(parts))), 1):
        train = _pooled([part for subject, part in parts.items() if subject not in held_out])
        yield Split(f"fold {number}", train, _pooled([parts[subject] for subject in held_out]))


def _pooled(parts: list[LabelledTrials]) -> LabelledTrials:
    arrays = [
        np.concatenate([getattr(p, name) for p in parts])
        for name in ("labels", "subjects", "sessions", "numbers")
    ]
    return LabelledTrials(join([part.trials for part in parts]), *arrays)


WITHIN_SUBJECT: dict[str, Callable[[LabelledTrials], Iterator[Split]]] = {
    "session": session_to_session,
    "runs": leave_one_run_out,
    ONE_TRIAL_OUT: leave_one_trial_out,
    TRIAL_BY_TRIAL: trial_by_trial,
}
PROTOCOLS = [*WITHIN_SUBJECT, TRIAL_FOLDS, "leave-one-subject-out", "subject-folds"]
IN_SESSION = (TRIAL_FOLDS, ONE_TRIAL_OUT)
"""The protocols that leave no new session to adapt to."""
_OF_SINGLE_TRIALS = (ONE_TRIAL_OUT, TRIAL_BY_TRIAL)


def default_protocol(part: LabelledTrials, in_blocks: bool) -> str:
    """Hold out sessions, or else runs. Classes `in_blocks` must be on both sides of each fold."""
    if not in_blocks:
        return "session" if len(set(part.sessions)) > 1 else "runs"
    for protocol in ("session", "runs"):
        with suppress(ValueError):  # there is only one
            if not any(map(_missing_classes, WITHIN_SUBJECT[protocol](part))):
                return protocol
    return TRIAL_FOLDS


def check_blocks(split: Split, protocol: str) -> None:
    """Refuse a fold that holds out, or trains on, the blocks of only some classes."""
    if protocol not in _OF_SINGLE_TRIALS and (missing := _missing_classes(split)):
        raise ValueError(
            f"the classes come in blocks, and the training or the test trials of {split.fold} have "
            f"no {listing(missing)}. Use the protocol {TRIAL_FOLDS!r}, with the blocks of all "
            "classes in one session."
        )


def _missing_classes(split: Split) -> list[str]:
    return sorted((set(split.train.labels) ^ set(split.test.labels)) - {None})


def first_labels(split: Split, share: float) -> np.ndarray:
    """Return a whole session's labels, with None after the first `share` of them, rounded up."""
    labels = np.r_[split.train.labels, split.test.labels]
    labels[int(np.ceil(share * len(labels) - 1e-9)) :] = None
    return labels


def keep_labels(labels: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Return the labels with all but `share` of each class, rounded up, replaced by None."""
    kept = np.full(len(labels), None, object)
    for name in sorted(set(labels) - {None}):
        # A larger share keeps the labels of a smaller one, which steadies learning curves.
        members = rng.permutation(np.flatnonzero(labels == name))
        kept[members[: int(np.ceil(share * len(members) - 1e-9))]] = name
    return kept
