"""What happens off the usual path, on real recordings. Figures are accuracy in percent.

    python benchmarks/robustness.py DATA_DIR [swapped unbalanced rounds suggest emg]

DATA_DIR holds BCI IV 2b, and for `emg` the file eeg-emg/gestures-epo.fif.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from abl_eeg import AbductiveDecoder, RuleWarning, load_dataset, load_epochs
from abl_eeg.data.trials import as_trials
from abl_eeg.evaluation.protocols import LabelledTrials, keep_labels, session_to_session

SWAP = """region(left_motor, ['C4']).
region(right_motor, ['C3'])."""
Trial = Callable[[LabelledTrials, LabelledTrials, np.random.Generator], dict[str, float]]


def fitted(train: LabelledTrials, given: np.ndarray, **settings: object) -> AbductiveDecoder:
    return AbductiveDecoder(verbose=False, **settings).fit(train.trials, given, train.sessions)


def accuracy(decoder: AbductiveDecoder, test: LabelledTrials, use: str = "both") -> float:
    return 100 * np.mean(decoder.adapt(test.trials).predict(test.trials, use) == test.labels)


def swapped(
    train: LabelledTrials, test: LabelledTrials, rng: np.random.Generator
) -> dict[str, float]:
    given = keep_labels(train.labels, 0.1, rng)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuleWarning)
        (path := Path(folder) / "swap.pl").write_text(SWAP)
        decoder = fitted(train, given, kb=["motor_imagery", path])
    return {
        "hemispheres swapped in the rules": accuracy(decoder, test),
        "rounds=0": accuracy(fitted(train, given, rounds=0), test),
        "fits that warn": 100 * any("overrule" in str(warning.message) for warning in caught),
    }


def unbalanced(
    train: LabelledTrials, test: LabelledTrials, rng: np.random.Generator
) -> dict[str, float]:
    given = keep_labels(train.labels, 0.1, rng)
    rare = np.flatnonzero(pd.isna(given) & (train.labels == rng.choice(sorted(set(train.labels)))))
    kept = np.setdiff1d(np.arange(len(given)), rng.choice(rare, len(rare) * 3 // 4, replace=False))
    return {
        "an 80/20 unlabelled pool": accuracy(fitted(train[kept], given[kept]), test),
        "rounds=0": accuracy(fitted(train[kept], given[kept], rounds=0), test),
    }


def rounds(
    train: LabelledTrials, test: LabelledTrials, rng: np.random.Generator
) -> dict[str, float]:
    given = keep_labels(train.labels, 0.1, rng)
    decoders = {count: fitted(train, given, rounds=count) for count in (3, 10)}
    return {
        f"{n} rounds, {use}": accuracy(d, test, use)
        for n, d in decoders.items()
        for use in ("both", "network")
    }


def suggest(
    train: LabelledTrials, test: LabelledTrials, rng: np.random.Generator
) -> dict[str, float]:
    given = keep_labels(train.labels, 0.05, rng)
    first, count = fitted(train, given), pd.notna(given).sum()
    picks = {
        "suggested": first.suggest(count),
        "random": rng.choice(np.flatnonzero(pd.isna(given)), count, False),
    }
    outcome = {}
    for name, rows in picks.items():
        more = given.copy()
        more[rows] = train.labels[rows]
        decoder, was_wrong = fitted(train, more), first.revisions_["revised_label"] != train.labels
        outcome[f"{name}: picks that were wrong"] = 100 * was_wrong[rows].mean()
        outcome[f"{name}: training labels right"] = 100 * np.mean(
            decoder.revisions_["revised_label"] == train.labels
        )
        outcome[f"{name}: next session"] = accuracy(decoder, test)
    return outcome


def over_2b(trial: Trial, data_dir: Path, seeds: int) -> pd.Series:
    rows = []
    for subject in range(1, 10):
        [split] = session_to_session(
            LabelledTrials.of(str(subject), as_trials(load_dataset("bci-iv-2b", subject, data_dir)))
        )
        rows += [
            trial(split.train, split.test, np.random.default_rng([subject, seed]))
            for seed in range(seeds)
        ]
    return pd.DataFrame(rows).mean()


def emg(data_dir: Path) -> pd.Series:
    """Leave one repetition of the seven gestures out."""
    epochs = load_epochs(data_dir / "eeg-emg/gestures-epo.fif")
    repetition, scores = epochs.metadata["repetition"].to_numpy(), {}
    for name, switches in (
        ("EEG and EMG", {}),
        ("EMG alone", {"eeg": False}),
        ("EEG alone", {"emg": False}),
    ):
        decoder = AbductiveDecoder("hbcinet", rounds=0, perception_params=switches, verbose=False)
        folds = [
            decoder.fit(epochs[repetition != n]).score(epochs[repetition == n])
            for n in set(repetition)
        ]
        scores[f"hbcinet, {name}"] = 100 * np.mean(folds)
    return pd.Series(scores)


if __name__ == "__main__":
    trials = {trial.__name__: trial for trial in (swapped, unbalanced, rounds, suggest)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("parts", nargs="*", default=[*trials, "emg"])
    parser.add_argument("--seeds", type=int, default=2)
    args = parser.parse_args()
    for part in args.parts:
        table = (
            emg(args.data_dir)
            if part == "emg"
            else over_2b(trials[part], args.data_dir, args.seeds)
        )
        print(table.round(1).to_string(), end="\n\n", flush=True)
