"""One unit of a benchmark: a method, a fold, a label share and a seed."""

import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn import metrics
from threadpoolctl import threadpool_limits

from abl_eeg._utils.errors import collected_warnings
from abl_eeg._utils.options import named_as, present_flags
from abl_eeg.evaluation.methods import Method, RunningPeer
from abl_eeg.evaluation.protocols import TRIAL_BY_TRIAL, Split

METRICS: list[str] = ["accuracy", "kappa", "precision", "recall", "f1", "roc_auc"]
Row = dict[str, Any]

_ONE_JOB_AT_A_TIME = threading.Lock()


@dataclass
class Job:
    """`given` is all that the method learns of the labels. `about` starts each row of results."""

    key: str
    about: Row
    method: Method | RunningPeer
    split: Split
    classes: list[str]
    given: np.ndarray
    adapt: tuple[bool, ...]
    flags: Mapping[str, str] | None = field(default_factory=present_flags)

    def failed(self, error: BaseException) -> list[Row]:
        """Return the rows that record a failure."""
        cause = {"error": f"{type(error).__name__}: {error}"}
        subjects = pd.unique(self.split.test.subjects)
        return [
            self.about | {"subject": str(s), "adapt": a} | cause
            for s in subjects
            for a in self.adapt
        ]


def predict(job: Job) -> dict[bool, tuple[np.ndarray, float]]:
    """Fit once. Return, without and with `adapt`, the test probabilities and the seconds taken."""
    train = job.split.train
    test = job.split.test
    start = time.perf_counter()
    decoder = job.method.unfitted(job.classes, job.about["seed"])
    decoder.fit(train.trials, job.given, train.sessions)
    fit_seconds = time.perf_counter() - start
    outcomes = {}
    for adapt in sorted(job.adapt):
        start = time.perf_counter()
        probabilities = np.zeros((len(test.trials), len(job.classes)))
        for session in pd.unique(test.sessions):
            trials = test.trials[test.sessions == session]
            if adapt:
                decoder.adapt(trials)
            probabilities[test.sessions == session] = decoder.predict_proba(
                trials, **job.method.prediction_options
            )
        outcomes[adapt] = probabilities, fit_seconds + time.perf_counter() - start
    return outcomes


def predict_in_turn(job: Job) -> dict[bool, tuple[np.ndarray, float]]:
    """Predict each test trial from those before it, then learn from it. Returns as `predict`."""
    warm_up = job.split.train.trials
    test = job.split.test.trials
    start = time.perf_counter()
    decoder = job.method.unfitted(job.classes, job.about["seed"])
    decoder.partial_fit(warm_up, list(job.given[: len(warm_up)]))
    probabilities = []
    for number, label in enumerate(job.given[len(warm_up) :]):
        trial = test[np.array([number])]
        probabilities.append(decoder.predict_proba(trial, **job.method.prediction_options)[0])
        decoder.partial_fit(trial, [label])
    return {True: (np.array(probabilities), time.perf_counter() - start)}


def run(job: Job) -> tuple[str, list[Row]]:
    """Return the job's key and its rows: one per test subject and setting of `adapt`."""
    test = job.split.test
    rows = []
    protocol = predict_in_turn if job.about["protocol"] == TRIAL_BY_TRIAL else predict
    try:
        with process_to_itself(job.flags), collected_warnings() as ours:
            for adapt, (probabilities, seconds) in protocol(job).items():
                for subject in pd.unique(test.subjects):
                    own = (test.subjects == subject) & pd.notna(test.labels)
                    truth = np.array([job.classes.index(label) for label in test.labels[own]])
                    place = {"subject": str(subject), "adapt": adapt, "seconds": seconds}
                    predictions = {
                        "classes": job.classes,
                        "trials": test.numbers[own].tolist(),
                        "truth": truth.tolist(),
                        "probabilities": probabilities[own].tolist(),
                    }
                    figures = scores(truth, probabilities[own])
                    rows.append(job.about | place | figures | {"predictions": predictions})
    except Exception as error:
        return job.key, job.failed(error)
    return job.key, [row | {"warnings": " ".join(dict.fromkeys(ours))} for row in rows]


def scores(truth: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """Return the metrics; all but accuracy and kappa are macro averages over the true classes."""
    if not len(truth):
        raise ValueError("no test trial has a label. Give the test recordings their labels.")
    predicted = probabilities.argmax(axis=1)
    present = np.unique(truth)
    precision, recall, f1, _ = metrics.precision_recall_fscore_support(
        truth, predicted, labels=present, average="macro", zero_division=0
    )
    kappa = auc = np.nan
    if len(present) > 1:
        kappa = metrics.cohen_kappa_score(truth, predicted)
        auc = np.mean([metrics.roc_auc_score(truth == k, probabilities[:, k]) for k in present])
    values = np.mean(truth == predicted), kappa, precision, recall, f1, auc
    return {name: float(value) for name, value in zip(METRICS, values, strict=True)}


@contextmanager
def process_to_itself(flags: Mapping[str, str] | None) -> Iterator[None]:
    """Run on one thread, as sums depend on their number, and without other libraries' warnings.

    Messages name the `flags` of the command that made the job. All these settings belong to the
    whole process, so the threads of a Dask worker take turns.
    """
    with _ONE_JOB_AT_A_TIME, warnings.catch_warnings(action="ignore"), named_as(flags):
        before = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            with threadpool_limits(1):
                yield
        finally:
            torch.set_num_threads(before)
