"""Closed eyes, flicker and evoked responses, beside each field's baseline. Figures in percent.

    python benchmarks/paradigms.py DATA_DIR [--tasks eyes ssvep rest speller oddball] [--people N]

Each task uses a shipped rule file, and flicker adds its three frequencies. The shipped `p300` reads
no electrode of the headband in oddball/, so that task has the rules in this script. They follow the
recordings' description, a negative response behind the ears, with the textbook's window.

    eyes     accuracy; a third of each of the two runs is held out in turn
    ssvep    accuracy on three flickers, from 1, 2 and 4 s; a third of each class is held out
    rest     the same from 4 s, with rest as a fourth class
    speller  ROC-AUC of single flashes in the first 5 repetitions; 3 runs are held out in turn
    oddball  ROC-AUC of single stimuli; each run is held out

The columns are shares of the training labels. The assessment's error is how far the accuracy that
`assess` expects lies from that on the held-out trials. No method sees the held-out signals before
it predicts. Figures are averaged over each person's folds, and then over people.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from abl_eeg.data.trials import as_trials
from abl_eeg.evaluation.jobs import scores
from abl_eeg.evaluation.methods import make_method
from abl_eeg.evaluation.protocols import (
    LabelledTrials,
    Split,
    keep_labels,
    leave_one_run_out,
    trial_folds,
)
from abl_eeg.features.filters import band_pass
from abl_eeg.rules.knowledge import Rules, detached, quiet_program
from abl_eeg.rules.shipped_rules import shipped_rules
from abl_eeg.rules.sources import Source

SHARES = (0.0, 0.1, 1.0)
N_FOLDS = 3
FLICKERS = {"flicker_13": 13.0, "flicker_17": 17.0, "flicker_21": 21.0}
# The gaze needs this long to settle on a flicker.
GAZE_SECONDS = 0.5
REPETITIONS = 5
HEADBAND_RULES = """\
signal(waveform).
trial_window(0, 0.8).
class_share(target, 1).
class_share(nontarget, 5).
region(ears, ['TP9', 'TP10']).
window(before_response, 0, 0.15).
window(response, 0.25, 0.45).
supports(Trial, target, negative_behind_ears, Strength) :-
    z_score(Trial, slow_amplitude(ears, response, before_response), Z),
    Strength is -0.4 * Z.
"""

Variants = Iterator[tuple[str, mne.BaseEpochs]]


def as_recorded(epochs: mne.BaseEpochs) -> Variants:
    yield "", epochs


def gazing(epochs: mne.BaseEpochs, seconds: float) -> mne.BaseEpochs:
    return epochs.copy().crop(GAZE_SECONDS, GAZE_SECONDS + seconds, include_tmax=False)


def three_flickers(epochs: mne.BaseEpochs) -> Variants:
    for seconds in (1, 2, 4):
        yield f", {seconds} s", gazing(epochs[list(FLICKERS)], seconds)


def with_rest(epochs: mne.BaseEpochs) -> Variants:
    yield ", 4 s", gazing(epochs, 4)


def first_repetitions(epochs: mne.BaseEpochs) -> Variants:
    yield "", epochs[f"repetition <= {REPETITIONS}"]


def thirds(part: LabelledTrials) -> Iterator[Split]:
    return trial_folds(part, N_FOLDS)


def first_runs(part: LabelledTrials) -> Iterator[Split]:
    return islice(leave_one_run_out(part), N_FOLDS)


def flicker_rules() -> Rules:
    return shipped_rules("ssvep", FLICKERS)


def headband_rules() -> Rules:
    return detached(quiet_program([Source("headband.pl", HEADBAND_RULES)], trusted=False))


@dataclass(frozen=True)
class Task:
    folder: str
    rules: Callable[[], Rules]
    baseline: str
    metric: str
    variants: Callable[[mne.BaseEpochs], Variants]
    splits: Callable[[LabelledTrials], Iterator[Split]]


TASKS = {
    "eyes": Task("eyes", lambda: "eyes_closed", "tangent_space", "accuracy", as_recorded, thirds),
    "ssvep": Task("ssvep", flicker_rules, "filter_bank_cca", "accuracy", three_flickers, thirds),
    "rest": Task("ssvep", flicker_rules, "filter_bank_cca", "accuracy", with_rest, thirds),
    "speller": Task(
        "speller", lambda: "p300", "shrinkage_lda", "roc_auc", first_repetitions, first_runs
    ),
    "oddball": Task("oddball", headband_rules, "shrinkage_lda", "roc_auc", as_recorded, first_runs),
}


def alpha_threshold(split: Split) -> float:
    """Return the accuracy of calling the eyes closed where occipital alpha is above its median."""
    levels = []
    for trials in (split.train.trials, split.test.trials):
        rows = [trials.ch_names.index(name) for name in ("O1", "Oz", "O2")]
        alpha = band_pass(1e6 * trials.data[:, rows], trials.sfreq, 8, 13)
        levels.append(np.log(alpha.std(axis=2)).sum(axis=1))
    guesses = np.where(levels[1] > np.median(levels[0]), "eyes_closed", "eyes_open")
    return float(np.mean(guesses == split.test.labels))


def fold_figures(task: Task, kb: Rules, split: Split, seed: int) -> Iterator[tuple]:
    """Yield the name of each figure, its share of labels, and its value."""
    classes = sorted(set(split.train.labels))
    truth = np.searchsorted(classes, split.test.labels.astype(str))
    for name, share in [("rules", 0.0), *product(("sse", task.baseline), SHARES)]:
        method = make_method(name, name, kb)
        if method.needs_labels and not share:
            continue
        given = keep_labels(split.train.labels, share, np.random.default_rng(seed))
        fitted = method.unfitted(classes, seed).fit(split.train.trials, given)
        found = scores(truth, fitted.predict_proba(split.test.trials))
        yield name, share, found[task.metric]
        if name == "sse":
            yield "assessment's error", share, abs(fitted.assess().accuracy - found["accuracy"])
    if "eyes_closed" in classes:
        yield "alpha threshold", 0.0, alpha_threshold(split)


def person_figures(name: str, path: Path) -> pd.DataFrame:
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    task = TASKS[name]
    kb = task.rules()
    rows = []
    for variant, epochs in task.variants(mne.read_epochs(path)):
        # Other columns, and in eyes/ the run, would give the labels away.
        epochs.metadata = epochs.metadata.filter([] if name == "eyes" else ["run"])
        for seed, split in enumerate(task.splits(LabelledTrials.of(path.name, as_trials(epochs)))):
            title = f"{name}{variant} ({task.metric})"
            rows += [(title, path.name, *row) for row in fold_figures(task, kb, split, seed)]
    return pd.DataFrame(rows, columns=["task", "person", "figure", "labels", "value"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--people", type=int, help="only the first so many of each task")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    for name in args.tasks:
        folder = args.data / TASKS[name].folder
        paths = sorted(folder.glob("*-epo.fif"))[: args.people]
        if not paths:
            parser.error(f"{folder} holds no epochs.")
        people = Parallel(args.jobs)(delayed(person_figures)(name, path) for path in paths)
        keys = ["task", "figure", "labels"]
        each = pd.concat(people).groupby([*keys, "person"], sort=False)["value"].mean()
        table = 100 * each.groupby(keys, sort=False).mean().unstack("labels", sort=False)
        print(table.to_string(float_format="{:.1f}".format, na_rep=""), end="\n\n", flush=True)
