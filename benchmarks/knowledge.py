"""What each kind of knowledge about an experiment is worth, on real trials with no label.

    python benchmarks/knowledge.py DATA_DIR [designs physionet]

`designs` puts the trials of BCI IV 2b's third session in an order that a design allows, and tests
on the fourth. `physionet` uses that set's true design. Figures are accuracy in percent, averaged
over people.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from abl_eeg import AbductiveDecoder, load_dataset

HANDS, RUN = ["left_hand", "right_hand"], 20
SCRATCH = tempfile.TemporaryDirectory()
# Its form is none that the solver knows, so it is left to the search.
MIRROR = """group_part(T, mirror, Run) :- trial_info(T, run, Run).
violation(Labels, mirror, inf) :-
    pairs_values(Labels, Cues), reverse(Cues, Back), nth0(I, Cues, A), nth0(I, Back, B), A @< B."""


@dataclass
class Design:
    """A rule, the length of its parts, and its test of a part's class indices against the truth."""

    rules: str
    part: int
    holds: Callable[[list[int], list[int]], bool]


def _same_count(labels: list[int], truth: list[int]) -> bool:
    return sum(labels) == sum(truth)


DESIGNS = {
    "shuffled pairs": Design("shuffled_blocks(2).", 2, _same_count),
    "shuffled fours": Design("shuffled_blocks(4).", 4, _same_count),
    "10 of each in 20": Design("trials_per_run(_, 10, 10).", RUN, _same_count),
    "at most 3 in a row": Design(
        "longest_repeat(3).", RUN, lambda y, _: max(len(list(run)) for _, run in groupby(y)) <= 3
    ),
    "10 cues, then backwards": Design(MIRROR, RUN, lambda y, _: y == y[::-1]),
    "outcome of 5 moves": Design(
        (Path(__file__).parents[1] / "examples/cursor_outcomes.pl").read_text(), 5, _same_count
    ),
}


def written(text: str) -> list:
    (path := Path(SCRATCH.name) / f"{abs(hash(text))}.pl").write_text(text)
    return ["motor_imagery", "cue_design", path]


def names(epochs: mne.BaseEpochs) -> np.ndarray:
    return (
        pd.Series(epochs.events[:, 2]).map({c: n for n, c in epochs.event_id.items()}).to_numpy(str)
    )


def fitted(epochs: mne.BaseEpochs, y: object = None, **options: object) -> AbductiveDecoder:
    options = {"classes": sorted(epochs.event_id), "verbose": False} | options
    return AbductiveDecoder(**options).fit(epochs, [None] * len(epochs) if y is None else y)


def scores(decoder: AbductiveDecoder, train: mne.BaseEpochs, test: mne.BaseEpochs) -> dict:
    recovered = np.mean(decoder.revisions_["revised_label"] == names(train))
    return {"labels": 100 * recovered, "next": 100 * decoder.adapt(test).score(test)}


def arranged(epochs: mne.BaseEpochs, name: str, rng: np.random.Generator) -> mne.BaseEpochs:
    """Put trials in an order that a design allows. Those of one class keep their own order."""
    design, cues = DESIGNS[name], (names(epochs) == HANDS[1]).astype(int)
    if name != "outcome of 5 moves":
        even, parts = [0, 1] * (design.part // 2), []
        while len(parts) < 2 * np.bincount(cues).min() // design.part:
            part = rng.permutation(even).tolist()
            if design.rules == MIRROR:
                part = (half := rng.permutation(even[:10]).tolist()) + half[::-1]
            parts += [part] * design.holds(part, even)
        queues = [list(np.flatnonzero(cues == label)) for label in (0, 1)]
        epochs = epochs[[queues[label].pop(0) for label in np.ravel(parts)]]
        epochs.events[:, 0] = np.sort(epochs.events[:, 0])  # as if recorded in this order
    place, steps = np.arange(len(epochs)), np.where(names(epochs) == HANDS[1], 1, -1)
    ended_at = pd.Series(steps).groupby(place // 5).transform("sum")
    epochs = epochs.copy()
    epochs.metadata = pd.DataFrame(
        {"run": place // RUN, "sequence": place // 5, "ended_at": ended_at}
    )
    return epochs


def designs(data: Path) -> pd.DataFrame:
    rows = {}
    for subject in range(1, 10):
        epochs, rng = load_dataset("bci-iv-2b", subject, data), np.random.default_rng(subject)
        day, test = (epochs[(epochs.metadata["session"] == n).to_numpy()] for n in (3, 4))
        for share in (0.1, 1):
            rank = pd.Series(rng.random(len(day))).groupby(names(day)).rank(pct=True)
            decoder = fitted(day, np.where(rank <= share, names(day), None))
            rows[f"{share:.0%} of the labels", "whole loop", subject] = scores(decoder, day, test)
        for name, design in DESIGNS.items():
            train = arranged(day, name, rng)
            plain, informed = fitted(train), fitted(train, kb=written(design.rules))
            own = {"whole loop, not told": scores(plain, train, test)}
            own["whole loop, told"] = scores(informed, train, test)
            rows |= {(name, method, subject): row for method, row in own.items()}
    return pd.DataFrame(rows).T.groupby(level=[0, 1], sort=False).mean()


def physionet(data: Path) -> pd.DataFrame:
    """Four classes: trained on four runs, tested on the two that follow."""
    rows, halves = {}, {"left_hand|right_hand": (4, 8), "both_hands|feet": (6, 10)}
    holds = "".join(
        f"run_holds({run}, [{half.replace('|', ', ')}]).\n"
        for half in halves
        for run in halves[half]
    )
    for subject in range(1, 8):
        epochs = load_dataset("physionet-4", subject, data)
        runs = epochs.metadata["file"].str.extract(r"R(\d+)\.edf")[0].astype(int).to_numpy()
        epochs.metadata = pd.DataFrame({"run": runs})
        train, test = epochs[runs <= 10], epochs[runs > 10]
        test.metadata = None
        partial = [half for run in runs[runs <= 10] for half in halves if run in halves[half]]
        for name, (y, facts) in {
            "nothing": (None, ""),
            "partial labels": (partial, ""),
            "run_holds": (None, holds),
            "and trials_per_run": (None, holds + "trials_per_run(_, 7, 8)."),
            "and shuffled_blocks": (None, holds + "shuffled_blocks(2)."),
            "all labels": (names(train), ""),
        }.items():
            rows[name, subject] = scores(fitted(train, y, kb=written(facts)), train, test)
    return pd.DataFrame(rows).T.groupby(level=0, sort=False).mean()


def main() -> None:
    studies = {study.__name__: study for study in (designs, physionet)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("studies", nargs="*", default=list(studies))
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    for name in args.studies:
        print(name, studies[name](args.data).round(2).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
