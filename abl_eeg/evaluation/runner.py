"""`benchmark`: data sets by subjects by methods by label shares by seeds."""

import os
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from sklearn.exceptions import FitFailedWarning

from abl_eeg import __version__
from abl_eeg._utils.errors import unknown, warn
from abl_eeg._utils.files import StrPath
from abl_eeg._utils.options import option
from abl_eeg._utils.progress import progress
from abl_eeg.data.trials import as_trials
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.evaluation.backends import run_jobs
from abl_eeg.evaluation.jobs import Job, Row, run
from abl_eeg.evaluation.methods import (
    RUNNING_PEER,
    Method,
    RunningPeer,
    default_methods,
    make_method,
)
from abl_eeg.evaluation.protocols import (
    ONE_TRIAL_OUT,
    PROTOCOLS,
    TRIAL_BY_TRIAL,
    TRIAL_FOLDS,
    WITHIN_SUBJECT,
    LabelledTrials,
    Split,
    fingerprint,
    first_labels,
    keep_labels,
    subject_folds,
    trial_folds,
)
from abl_eeg.evaluation.results import Results
from abl_eeg.evaluation.store import Store
from abl_eeg.io.datasets import Loader, choose_subjects, subject_loaders
from abl_eeg.rules.knowledge import Rules


def benchmark(
    datasets: StrPath | Sequence[StrPath] | Mapping[str, Mapping[Any, Any]],
    methods: Sequence[str] | Mapping[str, str | AbductiveDecoder] | None = None,
    labels: Sequence[float] = (0.1, 1.0),
    seeds: int = 1,
    *,
    protocol: str | None = None,
    adapt: bool | None = None,
    subjects: Sequence[Any] | None = None,
    n_folds: int | None = None,
    kb: Rules = "motor_imagery",
    prior: AbductiveDecoder | StrPath | None = None,
    data_dir: StrPath | None = None,
    load_options: dict[str, Any] | None = None,
    out: StrPath | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    verbose: bool = True,
) -> Results:
    """Compare methods on the same trials, labels and alignment.

    Parameters
    ----------
    datasets : str, path, list or dict
        Names or manifests, as for `load_dataset`; or ``{name: {subject: epochs}}``, with `session`
        and `run` in the epochs' metadata.
    methods : list of str, or dict, optional
        Names such as "sse", "csanet:supervised", "bert:self_trained", "rules", "csp_lda" and
        "tangent_space"; or a dict from your own names to such names or to decoders. By default
        "sse", its ablations and the peers that suit the protocol.
    labels : list of float
        Shares of each class's training labels to keep, from 0 to 1. Trial by trial, the shares of
        a session, from its start, whose labels are revealed.
    seeds : int
        How many draws of the labels, each with its own `random_state`.
    protocol : str, optional
        "session", "runs", "trial-folds", "leave-one-trial-out", "leave-one-subject-out",
        "subject-folds" or "trial-by-trial".
        By default "session" for a subject with several sessions, else "runs".
    adapt : bool, optional
        Whether methods may use the test session's unlabelled signals. By default, both ways.
    subjects : list, optional
    n_folds : int, optional
        By default 10 for "trial-folds" and 11 for "subject-folds".
    kb : KnowledgeBase, str, path or list
        The rules of the named methods.
    prior : AbductiveDecoder, str or path, optional
        A decoder of other people than these, for the named networks such as "sse" and
        "csanet:supervised". The peers, "rules" and your own decoders go without.
    data_dir : path, optional
    load_options : dict, optional
        The options of `load_dataset`.
    out : path, optional
        A folder in which each job is stored as it finishes. A second run does only what is missing.
    n_jobs : int
        Processes on this machine; -1 for all cores.
    scheduler : str, optional
        The address of a Dask scheduler, to run there instead.
    verbose : bool

    Returns
    -------
    Results
    """
    if protocol not in (None, *PROTOCOLS):
        raise ValueError(unknown("protocol", protocol, PROTOCOLS))
    if not len(labels) or not all(0 <= share <= 1 for share in labels) or seeds < 1:
        raise ValueError(
            f"{option('labels')} must be shares from 0 to 1, such as 0.1, and {option('seeds')} 1 "
            "or more."
        )
    in_turn = protocol == TRIAL_BY_TRIAL
    if methods is None:
        methods = default_methods(kb, in_turn)
    names = [methods] if isinstance(methods, str) else methods
    recipes = names if isinstance(names, Mapping) else {name: name for name in names}
    if RUNNING_PEER in recipes.values() and not in_turn:
        raise ValueError(f"{RUNNING_PEER} needs the protocol {TRIAL_BY_TRIAL}. Use tangent_space.")
    if in_turn and adapt is not None and not adapt:
        raise ValueError(
            f"{TRIAL_BY_TRIAL} always adapts to the past. Leave {option('adapt')} out."
        )
    in_session = protocol in (TRIAL_FOLDS, ONE_TRIAL_OUT)
    if in_session and adapt:
        raise ValueError(f"{protocol} has no new session to adapt to. Leave {option('adapt')} out.")
    if in_turn:
        adapt = True
    elif in_session:
        adapt = False
    if n_folds is None:
        n_folds = 10 if protocol == TRIAL_FOLDS else 11
    plan = _Plan(
        methods=[make_method(name, recipe, kb, prior) for name, recipe in recipes.items()],
        shares=sorted({float(share) for share in labels}),
        seeds=seeds,
        adapt=(False, True) if adapt is None else (bool(adapt),),
        protocol=protocol,
        n_folds=n_folds,
    )
    sets = {
        name: choose_subjects(loaders, subjects, name)
        for name, loaders in loaders_by_set(datasets, data_dir, load_options or {}).items()
    }
    store = Store(out)
    finished: dict[str, list[Row]] = {}

    def still_to_do() -> Iterator[Job]:
        for job in plan.jobs(sets):
            stored = store.get(job.key)
            finished[job.key] = stored or []
            if stored is None:
                yield job

    outcomes = run_jobs(run, still_to_do(), n_jobs, scheduler)
    for key, rows in progress(outcomes, "jobs", verbose):
        store.put(key, rows)
        finished[key] = rows
    results = Results([row for rows in finished.values() for row in rows] + plan.failures)
    failures = results.failures
    if len(failures):
        warn(
            f"{len(failures)} results failed, and are left out of every mean; see `failures`. "
            f"First, subject {failures['subject'].iloc[0]}: {failures['error'].iloc[0]}",
            FitFailedWarning,
        )
    return results


def loaders_by_set(
    datasets: Any, data_dir: StrPath | None, options: dict[str, Any]
) -> dict[str, dict[str, Loader]]:
    """Return a loader for each subject of each of `benchmark`'s `datasets`."""
    if isinstance(datasets, Mapping):
        return {
            name: {
                str(subject): partial(lambda given: given, epochs)
                for subject, epochs in own.items()
            }
            for name, own in datasets.items()
        }
    names = [datasets] if isinstance(datasets, str | os.PathLike) else datasets
    return {Path(name).as_posix(): subject_loaders(name, data_dir, options) for name in names}


@dataclass
class _Plan:
    """Makes jobs one subject at a time, so that a large data set never has to fit in memory."""

    methods: list[Method | RunningPeer]
    shares: list[float]
    seeds: int
    adapt: tuple[bool, ...]
    protocol: str | None
    n_folds: int
    failures: list[Row] = field(default_factory=list)

    def jobs(self, sets: dict[str, dict[str, Loader]]) -> Iterator[Job]:
        fingerprints = [method.fingerprint() for method in self.methods]
        for dataset, loaders in sets.items():
            for protocol, split in self._splits(dataset, loaders):
                yield from self._jobs_on(split, dataset, protocol, fingerprints)

    def _jobs_on(
        self, split: Split, dataset: str, protocol: str, fingerprints: list[str]
    ) -> Iterator[Job]:
        data = fingerprint(split.train, split.test)
        classes = sorted({*split.train.labels, *split.test.labels} - {None})
        place = zlib.crc32(f"{split.test.subjects[0]} {split.fold}".encode())
        for share, seed in product(self.shares, range(self.seeds)):
            if protocol == TRIAL_BY_TRIAL:
                given = first_labels(split, share)
            else:
                rng = np.random.default_rng([seed, place])
                given = keep_labels(split.train.labels, share, rng)
            for method, settings in zip(self.methods, fingerprints, strict=True):
                if method.needs_labels and not share:
                    continue
                about = {
                    "dataset": dataset,
                    "protocol": protocol,
                    "fold": split.fold,
                    "method": method.name,
                    "labels": share,
                    "seed": seed,
                }
                key = joblib.hash(repr((__version__, about, self.adapt, settings, data)))
                yield Job(key, about, method, split, classes, given, self.adapt)

    def _splits(self, dataset: str, loaders: dict[str, Loader]) -> Iterable[tuple[str, Split]]:
        parts = {}
        for subject, load in loaders.items():
            try:
                part = LabelledTrials.of(subject, as_trials(load()))
                protocol = self.protocol or ("session" if len(set(part.sessions)) > 1 else "runs")
                if protocol == TRIAL_FOLDS:
                    yield from ((protocol, split) for split in trial_folds(part, self.n_folds))
                elif protocol in WITHIN_SUBJECT:
                    yield from ((protocol, split) for split in WITHIN_SUBJECT[protocol](part))
                else:
                    parts[subject] = part
            except (ValueError, OSError) as error:
                cause = f"{type(error).__name__}: {error}"
                self.failures.append({"dataset": dataset, "subject": subject, "error": cause})
        if parts:
            folds = self.n_folds if protocol == "subject-folds" else len(parts)
            yield from ((protocol, split) for split in subject_folds(parts, folds))
