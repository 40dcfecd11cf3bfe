"""Accuracy against training time on BCI IV 2b, for abl_eeg and five peers, in CPU seconds.

    python benchmarks/accuracy_against_time.py DATA_DIR [--without-peers]

All get the same labels, and signals cleaned and aligned in the same way; that time is counted.
EEGNet and ATCNet get our augmentation, and train until their loss on a fifth of the labels has not
fallen for 200 steps. Where trials are unlabelled, each peer then goes on by self-training.
"""

import argparse
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd
import torch
from braindecode_models import ATCNet, EEGNet
from cpu_time import cpu_seconds
from sklearn.model_selection import train_test_split
from threadpoolctl import threadpool_limits

from abl_eeg import AbductiveDecoder, Settings, load_dataset
from abl_eeg.data.trials import Trials, as_trials
from abl_eeg.evaluation.baselines import BASELINES
from abl_eeg.evaluation.peers import CovarianceClassifier, SessionAligner, recentred
from abl_eeg.evaluation.protocols import LabelledTrials, Split, keep_labels, session_to_session
from abl_eeg.features.alignment import Alignment
from abl_eeg.features.extraction import FeatureExtractor
from abl_eeg.features.filters import band_pass
from abl_eeg.perception.base import add_confident_pseudo_labels
from abl_eeg.perception.networks.blocks import soft_cross_entropy
from abl_eeg.perception.training import Batches, Checkpoint, Recipe, train

SHARES, SETTINGS = (0.1, 1.0), Settings()
# The networks get every other sample, as they see nothing above 32 Hz.
SFREQ, IDLE_STEPS, MOST_STEPS = 125, 200, 5000
LINEAR = {"tangent space": "tangent_space", "filter-bank CSP": "filter_bank_csp", "CSP": "csp_lda"}
NETWORKS = {
    "EEGNet": lambda n: EEGNet(3, 2, n_times=n),
    "ATCNet": lambda n: ATCNet(
        3, 2, n_times=n, conv_block_kernel_length_1=32, conv_block_pool_size_1=4
    ),
}
Point = tuple[str, float, float]
"""A stage of training, the seconds so far, and the accuracy then."""


@dataclass
class Problem:
    """Aligned signals, with class indices that are -1 where hidden, and the time they took."""

    train: np.ndarray
    given: np.ndarray
    test: np.ndarray
    truth: np.ndarray
    seconds: float


def aligned(part: LabelledTrials, extractor: FeatureExtractor) -> np.ndarray:
    layout = extractor.layout
    signals = extractor.clean(layout.conform(part.trials))
    for session in set(part.sessions):
        own = signals[part.sessions == session]
        signals[part.sessions == session] = Alignment.fit(own, layout, SETTINGS).apply(
            own, layout.is_emg
        )
    return np.ascontiguousarray(band_pass(signals, layout.sfreq, 7, 32)[..., ::2])


def linear_peer(name: str, split: Split, problem: Problem) -> Iterator[Point]:
    """The benchmark's tuned peer, and then self-training until no trial is added."""
    start, settings, given = cpu_seconds(), BASELINES["power"].tuned[name], problem.given.copy()
    aligner, sessions = SessionAligner(split.train.trials, None), split.train.sessions

    def covariances(trials: Trials) -> np.ndarray:
        own = aligner.covariances(aligner.fit_transform(trials), settings)
        return recentred(own, own, settings.shrinkage)

    days = [covariances(split.train.trials[sessions == day]) for day in pd.unique(sessions)]
    test, model = covariances(split.test.trials), CovarianceClassifier(settings, 2)

    def predicted(day: np.ndarray) -> np.ndarray:
        model.adapt(day)
        return model.predict_proba(day)

    def point(stage: str) -> Point:
        right = predicted(test).argmax(axis=1) == problem.truth
        return stage, cpu_seconds() - start, right.mean()

    model.fit(np.concatenate(days), given, sessions)
    yield point("labels")
    if (given < 0).any():
        while True:
            found = np.concatenate([predicted(day) for day in days])
            added = (given < 0) & (found.max(axis=1) > SETTINGS.confidence_gate)
            if not added.any():
                break
            given[added] = found.argmax(axis=1)[added]
            model.fit(np.concatenate(days), given, sessions)
        yield point("self-training")


@torch.no_grad()
def probabilities(network: torch.nn.Module, signals: np.ndarray) -> np.ndarray:
    return network.eval()(torch.as_tensor(signals)).softmax(dim=1).numpy()


def deep_peer(name: str, problem: Problem, mirror: tuple) -> Iterator[Point]:
    torch.manual_seed(0)
    start, rng = cpu_seconds() - problem.seconds, np.random.default_rng(0)
    network, known = NETWORKS[name](problem.train.shape[2]), np.flatnonzero(problem.given >= 0)
    _, held = train_test_split(known, test_size=0.2, stratify=problem.given[known], random_state=0)
    targets, weights = np.eye(2, dtype=np.float32)[problem.given], 1.0 * (problem.given >= 0)
    for stage in ["labels", "self-training"][: 1 + (not weights.all())]:
        if stage == "self-training":
            guesses = probabilities(network, problem.train)
            targets, weights = add_confident_pseudo_labels(
                guesses, targets, weights, SETTINGS.confidence_gate
            )
        taught = weights * ~np.isin(np.arange(len(weights)), held)
        patience = math.ceil(IDLE_STEPS / math.ceil(taught.sum() / Recipe.batch_size))
        recipe = Recipe(learning_rate=3e-3, anneal=False, patience=patience, plateau=patience // 4)
        batches = Batches(problem.train, targets, taught, rng, mirror, SETTINGS.mirror_weight)
        best = Checkpoint(*(torch.as_tensor(x[held]).float() for x in (problem.train, targets)))
        train(
            network,
            lambda inputs, wanted: soft_cross_entropy(network(inputs), wanted),
            batches,
            recipe,
            MOST_STEPS,
            torch.device("cpu"),
            checkpoint=best,
        )
        right = probabilities(network, problem.test).argmax(axis=1) == problem.truth
        yield stage, cpu_seconds() - start, right.mean()


def compare(split: Split, given: np.ndarray, with_peers: bool) -> Iterator[tuple]:
    """Yield a method's name with each of its points."""
    for name, rounds in (("abl_eeg, rounds=0", 0), ("abl_eeg", 3)):
        decoder, start = AbductiveDecoder(rounds=rounds, verbose=False), cpu_seconds()
        decoder.fit(split.train.trials, given, split.train.sessions).adapt(split.test.trials)
        seconds = cpu_seconds() - start
        yield name, "whole", seconds, decoder.score(split.test.trials, split.test.labels)
    if not with_peers:
        return
    state, start = decoder.state_, cpu_seconds()
    signals = [aligned(part, state.model.extractor) for part in (split.train, split.test)]
    codes = [state.model.classes.encode(list(labels)) for labels in (given, split.test.labels)]
    problem = Problem(signals[0], codes[0], signals[1], codes[1], cpu_seconds() - start)
    for name, method in LINEAR.items():
        yield from ((name, *point) for point in linear_peer(method, split, problem))
    for name in NETWORKS:
        mirror = state.model.perception.spec.mirror
        yield from ((name, *point) for point in deep_peer(name, problem, mirror))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_dir")
    parser.add_argument("--without-peers", action="store_true")
    parser.add_argument("--subjects", nargs="+", type=int, default=range(1, 10))
    args, rows = parser.parse_args(), []
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    threadpool_limits(1)
    for subject in args.subjects:
        trials = as_trials(load_dataset("bci-iv-2b", subject, args.data_dir))
        [split] = session_to_session(LabelledTrials.of(str(subject), trials))
        if not rows:  # the first fit also pays for imports and for starting Prolog
            AbductiveDecoder(verbose=False).fit(trials[np.arange(20)])
        for share in SHARES:
            given = keep_labels(split.train.labels, share, np.random.default_rng(subject))
            rows += [
                (share, subject, *point) for point in compare(split, given, not args.without_peers)
            ]
    columns = ["labels", "subject", "method", "stage", "seconds", "accuracy"]
    points = pd.DataFrame(rows, columns=columns).eval("accuracy = 100 * accuracy")
    keys = ["labels", "method", "stage"]
    ends = points.groupby([*keys, "subject"], sort=False).last().groupby(keys, sort=False).mean()
    print(ends.round(2).to_string())


if __name__ == "__main__":
    main()
