"""`compare_rules`: cross-validating the whole loop with each of two rule sets."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from abl_eeg._utils.errors import (
    DataWarning,
    RuleError,
    RuleWarning,
    collected_warnings,
    listing,
    warn,
)
from abl_eeg._utils.options import if_python, option
from abl_eeg._utils.progress import progress
from abl_eeg.abduction.first_evidence import first_evidence
from abl_eeg.abduction.preparation import prepare, trial_labels
from abl_eeg.calibration.folds import make_folds
from abl_eeg.data.labels import EITHER, NO_LABEL, find_classes, has_rare_class
from abl_eeg.data.paradigm import MOTOR_IMAGERY, Paradigm
from abl_eeg.data.runs import overlap_clusters, run_numbers
from abl_eeg.data.trials import Trials, as_trials, group_list, group_members
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.evaluation.backends import run_jobs
from abl_eeg.evaluation.jobs import Job, Row, run
from abl_eeg.evaluation.methods import Method, portable
from abl_eeg.evaluation.protocols import LabelledTrials, Split, keep_labels
from abl_eeg.evaluation.verdict import Comparison
from abl_eeg.rules.knowledge import Rules, current_program
from abl_eeg.settings import Settings

_FOLDS = 4


def compare_rules(
    a: Rules,
    b: Rules,
    epochs: Any,
    y: Any = None,
    groups: Any = None,
    labels: float = 0.1,
    *,
    decoder: AbductiveDecoder | None = None,
    n_jobs: int = 1,
    verbose: bool = True,
) -> Comparison:
    """Tell whether the rules `b` give a more accurate decoder than the rules `a`.

    Each person is cross-validated apart, usually in four folds. Both rule sets get the same folds,
    labels and seed. Overlapping windows stay in one fold, and so do sessions or runs where that
    leaves each class enough to learn from. A decoder adapts to a held-out session, without labels.

    If the rules declare a paradigm and a class has under half the trials of another, the measure
    is balanced accuracy, as naming the common class every time would be accurate too.

    Parameters
    ----------
    a, b : KnowledgeBase, str, path or list
        Such as the rules without yours, and with it.
    epochs : mne.Epochs, or dict of person to mne.Epochs
        Any `session`, `file` and `run` are read from the metadata. A column that repeats the
        labels, in any spelling, is hidden from the rules.
    y : array-like, shape (trials,), optional
        As for `AbductiveDecoder.fit`. Trials without a label train, and are not scored.
    groups : array-like, shape (trials,), or str, optional
        Each trial's person, or the metadata column that holds it; by default any column `subject`.
    labels : float
        The share of each class's training labels that a fit is given, from 0 to 1.
    decoder : AbductiveDecoder, optional
        Copied for each fit, with its rules replaced. Its `random_state` also draws the labels.
    n_jobs : int
        Processes on this machine; -1 for all cores.
    verbose : bool
        Show progress.

    Returns
    -------
    Comparison
        Prints as plain sentences. It has `gain`, its 90% `interval`, `helps`, and a `table` with
        a row per person. A trial that the rules reject counts as a guess.
    """
    if not isinstance(labels, Real) or not 0 <= labels <= 1:
        name = if_python("labels", option("share"))
        raise ValueError(
            f"{name} must be the share of labels to train with, from 0 to 1, such as 0.1."
            + if_python(" The trials' classes go in y.")
        )
    decoder = AbductiveDecoder() if decoder is None else decoder
    if not isinstance(decoder, AbductiveDecoder):
        raise ValueError(f"decoder must be an AbductiveDecoder or None; got {decoder!r}.")
    if not decoder.rounds or decoder.strategy != "abduction":
        raise ValueError("this decoder runs no rules. Use strategy='abduction' and rounds above 0.")
    methods = [
        Method(side, portable(clone(decoder).set_params(kb=kb)))
        for side, kb in (("a", a), ("b", b))
    ]
    paradigms = [current_program(method.decoder.kb).paradigm for method in methods]
    people = []
    for name, trials, given in _by_person(epochs, y, groups, decoder):
        if all(label is None for label in given):
            warn(f"left out person {name}, who has no labelled trial to score.", DataWarning)
            continue
        try:
            people.append(_Person.of(name, trials, given, decoder.classes, paradigms))
        except ValueError as error:
            raise ValueError(f"person {name}: {error}") from error
    if not people:
        advice = if_python("Pass y, or a label sheet.", "Pass a label sheet.")
        raise ValueError(f"no trial has a label to score against. {advice}")
    for method in methods:
        _try_rules(method, people, labels)

    seed = int(np.random.default_rng(clone(decoder).random_state).integers(2**31))
    jobs = (job for person in people for job in person.jobs(methods, labels, seed))
    total = len(methods) * sum(len(person.folds) for person in people)
    rows = []
    for _, [row] in progress(run_jobs(run, jobs, n_jobs, None), "fits", verbose, total):
        if "error" in row:
            raise ValueError(f"{_blamed(row['method'], [row['subject']])}: {row['error']}")
        rows.append(row)
    is_declared = any(paradigm.is_declared for paradigm in paradigms)
    balanced = is_declared and any(has_rare_class(own.part.labels[own.scored]) for own in people)
    outcomes = [person.outcomes(rows, balanced) for person in people]
    return Comparison(pd.concat(outcomes, ignore_index=True), balanced)


def _by_person(
    epochs: Any, y: Any, groups: Any, decoder: AbductiveDecoder
) -> Iterator[tuple[str, Trials, list[Any]]]:
    if isinstance(epochs, Mapping):
        if y is not None or groups is not None:
            raise ValueError(
                "a dict names its people, and their events the classes. Drop y and groups."
            )
        for name, own in epochs.items():
            trials = as_trials(own, decoder.sfreq, decoder.ch_names)
            yield str(name), trials, trial_labels(trials, None)
        return
    trials = as_trials(epochs, decoder.sfreq, decoder.ch_names)
    if groups is None and trials.metadata is not None and "subject" in trials.metadata:
        groups = "subject"
    given = trial_labels(trials, y)
    for name, rows in group_members(group_list(groups, trials)).items():
        yield str(name), trials[rows], [given[row] for row in rows]


@dataclass
class _Person:
    """One person's trials. `scored` masks those whose label is one class; `folds` are masks too.

    The metadata lacks the `hidden` columns: they repeat the labels, which a rule could then read.
    """

    name: str
    part: LabelledTrials
    classes: list[str]
    scored: np.ndarray
    folds: list[np.ndarray]
    weights: np.ndarray
    hidden: list[str]

    @classmethod
    def of(
        cls,
        name: str,
        trials: Trials,
        given: list[Any],
        declared: Any,
        paradigms: Sequence[Paradigm] = (MOTOR_IMAGERY,),
    ) -> "_Person":
        classes = find_classes(given, declared, trials.event_id, trials.event_names)
        codes = classes.encode(given)
        names = np.array(classes.names)
        scored = codes != NO_LABEL
        spelt = []
        for code, ruled_out in zip(codes, classes.ruled_out(given), strict=True):
            if code != NO_LABEL:
                spelt.append(names[code])
            elif ruled_out.any():
                spelt.append(EITHER.join(names[~ruled_out]))
            else:
                spelt.append("")
        part = LabelledTrials.of(name, replace(trials, event_names=spelt))
        # Both rule sets get the same folds, so the stricter demand of the two counts.
        strictest = max(paradigms, key=lambda own: own.kind.pools_overlapping_trials)
        clusters, weights = overlap_clusters(trials, len(trials) // _FOLDS, strictest)
        in_blocks = any(own.is_blocked for own in paradigms)
        folds = _folds(codes, part, clusters, in_blocks)
        if len(folds) < 2:
            raise ValueError("the labelled trials cannot make two folds. Label more trials.")
        hidden = []
        if trials.metadata is not None:
            pattern = pd.factorize(codes[scored])[0]
            known = trials.metadata[scored].astype(str)
            hidden = [key for key in known if (pd.factorize(known[key])[0] == pattern).all()]
            part.trials.metadata = trials.metadata.drop(columns=hidden)
        return cls(name, part, sorted(set(classes.names)), scored, folds, weights, hidden)

    def jobs(self, methods: list[Method], share: float, seed: int) -> Iterator[Job]:
        for number, fold in enumerate(self.folds):
            others = np.flatnonzero(~fold)
            test = self.part[fold]
            test.labels[~self.scored[fold]] = None
            # The last session is the reference for predictions. A new one is adapted to.
            is_tested = self.part.sessions[others] == test.sessions[0]
            train = self.part[others[np.argsort(is_tested, kind="stable")]]
            rng = np.random.default_rng([seed, number, *self.name.encode()])
            split = Split(str(number), train, test)
            given = keep_labels(train.labels, share, rng)
            for method in methods:
                about = {"protocol": "folds", "fold": number, "method": method.name, "seed": seed}
                key = f"{method.name} {number} {self.name}"
                yield Job(key, about, method, split, self.classes, given, (not is_tested.any(),))

    def outcomes(self, rows: list[Row], balanced: bool) -> pd.DataFrame:
        """Return this person's part of `Comparison.outcomes`, from the rows of all jobs."""
        table = pd.DataFrame({"person": self.name, "trial": self.part.numbers})
        table = table.assign(fold=np.argmax(self.folds, axis=0), weight=self.weights)
        table["true"] = self.part.labels
        for side in "ab":
            best = np.ones((len(table), len(self.classes)), bool)
            for row in rows:
                if (row["subject"], row["method"]) == (self.name, side):
                    found = np.array(row["predictions"]["probabilities"])
                    best[row["predictions"]["trials"]] = _likeliest(found, balanced)
            is_true = self.part.labels[:, None] == np.array(self.classes, object)
            table[f"right_{side}"] = (best & is_true).sum(axis=1) / best.sum(axis=1)
            table[f"undecided_{side}"] = best.sum(axis=1) > 1
        return table[self.scored]


def _likeliest(probabilities: np.ndarray, balanced: bool) -> np.ndarray:
    """Mask the classes that tie for the lead in (trials, classes) probabilities of one fold."""
    leading = probabilities == probabilities.max(axis=1, keepdims=True)
    is_decided = ~leading.all(axis=1)
    if balanced and is_decided.any():
        # The mean probability is the prior that a decoder acts on, whatever its rules declare.
        decided = probabilities[is_decided]
        likelihoods = decided / np.maximum(decided.mean(axis=0), 1e-12)
        leading[is_decided] = np.isclose(likelihoods, likelihoods.max(axis=1, keepdims=True))
    return leading


def _folds(
    codes: np.ndarray, part: LabelledTrials, clusters: np.ndarray, in_blocks: bool
) -> list[np.ndarray]:
    """Hold out sessions, else runs, if a quarter of each class's labels is left; else clusters.

    Where the classes come `in_blocks`, what is held out must have them all too.
    """
    sessions = pd.factorize(part.sessions)[0]
    scored = codes != NO_LABEL
    of_class = codes[:, None] == np.unique(codes[scored])
    table = pd.DataFrame(part.trials.metadata)
    # One run may span files that each hold only some classes, so `run` is tried before `file`.
    runs = [run_numbers(own, sessions.tolist()) for own in (table.filter(["run"]), table)]
    for units in (sessions, *runs, clusters):
        folds = make_folds(codes, _FOLDS, clusters=units)
        if units is not sessions:  # a decoder predicts for one session at a time
            folds = [fold & (sessions == own) for own in np.unique(sessions) for fold in folds]
        folds = [fold for fold in folds if scored[fold].any()]
        if in_blocks and not all(of_class[fold].any(axis=0).all() for fold in folds):
            continue
        if all((4 * of_class[~fold].sum(axis=0) >= of_class.sum(axis=0)).all() for fold in folds):
            break
    return folds


def _try_rules(method: Method, people: list[_Person], share: float) -> None:
    """Raise or warn of rules that cannot apply, once and before any training."""
    decoder = method.decoder
    concerned = defaultdict(list)
    program = current_program(decoder.kb)
    for person in people:
        training = prepare(
            person.part.trials,
            person.part.labels if share else None,
            person.part.sessions,
            classes=person.classes,
            program=program,
            settings=decoder.settings or Settings(),
        )
        try:
            with collected_warnings() as messages:
                first_evidence(training, has_prior=decoder.prior is not None)
        except RuleError as error:
            cause = f"{_blamed(method.name, [person.name])}: {error.cause}"
            raise RuleError(cause, error.file, error.line) from error
        if read := training.reasoner.trial_atoms().intersection(person.hidden):
            messages.append(f"the metadata {listing(read)} repeats the labels, so it is hidden.")
        for message in messages:
            concerned[message].append(person.name)
    for message, names in concerned.items():
        warn(f"{_blamed(method.name, names)}: {message}", RuleWarning)


def _blamed(side: str, names: list[str]) -> str:
    return f"rules {side.upper()}, {'people' if names[1:] else 'person'} {listing(names)}"
