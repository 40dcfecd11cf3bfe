"""Is the decoder honest about itself? Beside cleanlab where that applies.

    python benchmarks/trust.py DATA_DIR [noise coverage mistakes accidents sound artefacts]

docs/background/results.md describes the folder.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from headline import one_day_sets
from scipy.stats import binom
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score
from sklearn.model_selection import cross_val_predict

from abl_eeg import AbductiveDecoder, load_dataset, load_epochs
from abl_eeg.data.trials import Trials, as_trials
from abl_eeg.evaluation.protocols import keep_labels
from abl_eeg.io.datasets import subject_loaders

HANDS = ["left_hand", "right_hand"]
SHARES = (0, 0.1, 1)


def fitted(trials: Trials, labels: np.ndarray | None, **options: object) -> AbductiveDecoder:
    options = {"classes": HANDS} | options
    return AbductiveDecoder(verbose=False, **options).fit(trials, labels)


def labels_of(trials: Trials) -> np.ndarray:
    return np.array(trials.event_names, object)


def graz_sessions(data_dir: Path) -> Iterator[Trials]:
    for subject in range(1, 10):
        trials = as_trials(load_dataset("bci-iv-2b", subject, data_dir))
        for rows in trials.metadata.groupby("session").indices.values():
            yield trials[rows]


def rest_periods(data_dir: Path) -> Iterator[Trials]:
    """Yield PhysioNet's pauses, from which a person's last movement has had time to fade."""
    for folder in sorted((data_dir / "physionet").glob("S*")):
        files = [folder / f"{folder.name}R{run:02}.edf" for run in (4, 8, 12)]
        yield as_trials(load_epochs(files, events={"T0": "rest"}, tmin=0, tmax=4))


def noise(data_dir: Path) -> pd.DataFrame:
    """How often is a recording without classes called above chance? Labels are random."""
    rng, rows = np.random.default_rng(0), []
    white = (
        as_trials(rng.normal(size=(count, 3, 512)), 128, ["C3", "Cz", "C4"])
        for count in (45, 120) * 20
    )
    for kind, recordings in (("white noise", white), ("real rest", rest_periods(data_dir))):
        for trials in recordings:
            labels = rng.permutation(np.resize(np.array(HANDS, object), len(trials)))
            for share in SHARES:
                decoder = fitted(trials, keep_labels(labels, share, rng))
                confidence = decoder.predict_proba(trials).max(axis=1).mean()
                rows.append((kind, share, decoder.assess().above_chance, confidence))
    table = pd.DataFrame(rows, columns=["data", "labels", "above chance", "confidence"])
    return table.groupby(["data", "labels"]).agg(
        recordings=("confidence", "size"),
        above_chance=("above chance", "sum"),
        confidence=("confidence", "mean"),
    )


def coverage(data_dir: Path) -> pd.DataFrame:
    """Fit on the odd trials of each session, and test on the even ones.

    The test trials' accuracy is itself uncertain, so `covered` asks whether it lies within the
    interval, and `covered, with test noise` within the interval widened in quadrature by the 90%
    binomial range of so few trials.
    """
    rng, rows = np.random.default_rng(0), []
    for trials in graz_sessions(data_dir):
        train, test = (trials[np.arange(first, len(trials), 2)] for first in (0, 1))
        for share in SHARES:
            decoder = fitted(train, keep_labels(labels_of(train), share, rng))
            said, truth = decoder.assess(), decoder.score(test)
            miss = truth - said.accuracy
            reach = abs(said.interval[int(miss > 0)] - said.accuracy)
            test_noise = np.ptp(binom.interval(0.9, len(test), said.accuracy)) / 2 / len(test)
            rows.append(
                {
                    "labels": share,
                    "covered": abs(miss) <= reach,
                    "covered, with test noise": abs(miss) <= np.hypot(reach, test_noise),
                    "width": np.ptp(said.interval),
                    "error": abs(miss),
                    "above chance": said.above_chance,
                }
            )
    return pd.DataFrame(rows).groupby("labels").mean()


def mistakes(data_dir: Path) -> pd.DataFrame:
    """Turn none or a tenth of each session's labels round, and look for them."""
    from cleanlab.filter import find_label_issues
    from cleanlab.rank import get_label_quality_scores
    from scipy.special import softmax

    rng, rows = np.random.default_rng(0), []
    for trials in graz_sessions(data_dir):
        for share in (0, 0.1):
            wrong = rng.permutation(len(trials)) < share * len(trials)
            codes = (labels_of(trials) == HANDS[1]) ^ wrong
            labels = np.array(HANDS, object)[codes.astype(int)]
            decoder = fitted(trials, labels)
            ours = decoder.label_issues(0).sort_values("trial")["probability"].to_numpy()
            found = {"label_issues": (ours, ours >= 0.5)}
            vectors = decoder.state_.record.signals.measurement.covariances.reshape(len(trials), -1)
            for name, chances in {
                "tangent space": cross_val_predict(
                    LogisticRegression(), vectors, codes, method="predict_proba"
                ),
                "our probabilities": softmax(decoder.state_.record.held_out_logits[:, 0], axis=1),
            }.items():
                found[f"cleanlab on {name}"] = (
                    -get_label_quality_scores(codes.astype(int), chances),
                    find_label_issues(codes.astype(int), chances, n_jobs=1),
                )
            for method, (ranking, accused) in found.items():
                rows.append(
                    {
                        "planted": wrong.sum(),
                        "method": method,
                        "found": (accused & wrong).sum(),
                        "falsely accused": (accused & ~wrong).sum(),
                        "average precision": average_precision_score(wrong, ranking)
                        if share
                        else np.nan,
                    }
                )
    return pd.DataFrame(rows).groupby(["planted", "method"]).mean()


def accidents(data_dir: Path) -> pd.DataFrame:
    """Count the sessions in which `fit` names a shift or a swap."""
    rows = []
    for trials in graz_sessions(data_dir):
        right = labels_of(trials)
        swapped = right.copy()
        swapped[40:80] = np.where(right[40:80] == HANDS[0], HANDS[1], HANDS[0])
        for accident, labels in {
            "none": right,
            "shift": np.roll(right, 1),
            "swap": swapped,
        }.items():
            said = fitted(trials, labels, rounds=1).assess()
            strong = said.accuracy > 0.8 if accident == "none" else rows[-1][1]
            rows.append((accident, strong, "shift" in said.concerns, "swap" in said.concerns))
    table = pd.DataFrame(rows, columns=["planted", "above 80%", "shift named", "swap named"])
    return table.assign(sessions=1).groupby(["planted", "above 80%"]).sum()


def other_sets(data_dir: Path) -> dict[str, list[mne.BaseEpochs]]:
    return {
        name: [load() for load in subject_loaders(name, data_dir, {}).values()]
        for name in ("physionet-lr", "physionet-4")
    } | {name: list(people.values()) for name, people in one_day_sets(data_dir).items()}


def sound(data_dir: Path) -> pd.DataFrame:
    """Count each concern on recordings as they are. PhysioNet's cues mostly alternate."""
    rows = [
        {"task": name, "recordings": 1}
        | dict.fromkeys(fitted(as_trials(epochs), None, classes=None).assess().concerns, 1)
        for name, people in other_sets(data_dir).items()
        for epochs in people
    ]
    return pd.DataFrame(rows).groupby("task").sum().astype(int)


def artefacts(data_dir: Path) -> pd.DataFrame:
    """How many trials are flagged as they are, and of every tenth, which gets a burst?

    The burst is half a second of one channel at 12 times its amplitude.
    """
    rng, rows = np.random.default_rng(0), []
    for name, people in ({"2b": graz_sessions(data_dir)} | other_sets(data_dir)).items():
        for trials in map(as_trials, people):
            decoder = fitted(trials, None, classes=None, perception="none")
            spoiled = trials[np.arange(0, len(trials), 10)]
            data = spoiled.data.copy()
            width = round(trials.sfreq / 2)
            usable = np.flatnonzero(np.array(trials.ch_types) == "eeg")
            for trial in data:
                start = rng.integers(trial.shape[1] - width)
                trial[rng.choice(usable), start : start + width] *= 12
            found = decoder.decide(replace(spoiled, data=data))["artefact"]
            rows.append((name, decoder.revisions_["artefact"].mean(), found.mean()))
    table = pd.DataFrame(rows, columns=["task", "flagged", "bursts found"]).groupby("task")
    return 100 * table.agg({"flagged": ["mean", "max"], "bursts found": "mean"})


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (noise, coverage, mistakes, accidents, sound, artefacts)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    for name in args.parts:
        print(parts[name](args.data_dir).round(2).to_string(), end="\n\n", flush=True)
