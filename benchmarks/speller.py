"""A speller without labels: symbols right in percent, what each part adds, and what a fit costs.

    python benchmarks/speller.py DATA_DIR [ablation] [weak] [online] [speed]

    ablation  the whole decoder, and without one part at a time, at 3 and 5 repetitions
    weak      ten symbols, from each 5 repetitions, with as much of the person's own EEG added as
              noise, and with a word list that lacks the words which were spelled
    online    each symbol from the past alone, without and with the other people as a prior
    speed     processor seconds of a fit, as a ratio to that of single flashes

Overconfidence is the mean confidence less the share that is right. Figures are means over people.
"""

import argparse
import json
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from cpu_time import cpu_seconds
from scipy.special import logit

from abl_eeg import AbductiveDecoder
from abl_eeg.data.trials import as_trials
from abl_eeg.evaluation.methods import make_method
from abl_eeg.rules.shipped_rules import grid_facts

CLASSES = ["nontarget", "target"]
FIRST_SYMBOLS = 3
WEAK_SYMBOLS = 10
_SCRATCH = tempfile.TemporaryDirectory()

Figures = Iterator[tuple[str, str, float]]


def written(name: str, text: str) -> Path:
    path = Path(_SCRATCH.name) / name
    path.write_text(text)
    return path


@dataclass(frozen=True)
class Person:
    """Someone's flashes, their grid, also as a rule file, and what they spelled."""

    epochs: mne.BaseEpochs
    lights: dict[int, list[str]]
    grid: Path
    spelled: str

    @classmethod
    def read(cls, path: Path) -> "Person":
        name = path.name.removesuffix("-epo.fif")
        about = json.loads(path.with_name(f"{name}.json").read_text())
        lights = {int(code): list(lit) for code, lit in about["lights"].items()}
        grid = written(f"{name}.pl", grid_facts(lights))
        return cls(mne.read_epochs(path), lights, grid, about["spelled"])

    def flashes(self, repetitions: int) -> mne.BaseEpochs:
        return self.epochs[f"repetition <= {repetitions}"]

    def decoder(self, *more: Path, **params: Any) -> AbductiveDecoder:
        kb = ["speller", self.grid, *more]
        return AbductiveDecoder(kb=kb, classes=CLASSES, verbose=False, **params)

    def hits(self, values: Any) -> np.ndarray:
        return np.array([a == b for a, b in zip(values, self.spelled, strict=False)])

    def scored(self, row: str, column: str, decoder: AbductiveDecoder, epochs: Any) -> Figures:
        found = decoder.fit(epochs, [None] * len(epochs)).abduced_
        right = self.hits(found["value"]).mean()
        yield row, column, 100 * right
        yield row, "overconfidence", 100 * (found["confidence"].mean() - right)


def calibrated(person: Person, column: str, epochs: mne.BaseEpochs, held_out: str) -> Figures:
    """Spell each run or selection by shrinkage LDA, which has the labels of all the others."""
    trials = as_trials(epochs)
    table = epochs.metadata.reset_index(drop=True)
    scores = np.zeros(len(table))
    for rows in table.groupby(held_out).indices.values():
        train = trials[np.setdiff1d(table.index, rows)]
        lda = make_method("lda", "shrinkage_lda", "p300").unfitted(CLASSES, 0)
        chances = lda.fit(train, train.event_names).predict_proba(trials[rows])
        scores[rows] = logit(chances[:, 1].clip(1e-9, 1 - 1e-9))
    lit = table.assign(score=scores, symbol=table["stimulus"].map(person.lights)).explode("symbol")
    sums = lit.pivot_table("score", "selection", "symbol", "sum")
    yield "LDA with labels, without words", column, 100 * person.hits(sums.idxmax(axis=1)).mean()


def ablation(person: Person, others: list[Person], words: Path) -> Figures:
    no_rule = written("no_rule.pl", "rule_weight(p300, 0). rule_weight(n200, 0).\n")
    decoders = {
        "all": person.decoder(words),
        "without the words": person.decoder(),
        "without the P300 rule": person.decoder(words, no_rule),
        "without that rule and the words": person.decoder(no_rule),
        "without the loop": person.decoder(words, perception="none", learn_weights=False),
        "the rules alone": person.decoder(perception="none", learn_weights=False),
        "without the transformer": person.decoder(words, perception_params={"shortcut": 1}),
    }
    for repetitions in (3, 5):
        for name, decoder in decoders.items():
            yield from person.scored(name, f"x{repetitions}", decoder, person.flashes(repetitions))
        yield from calibrated(person, f"x{repetitions}", person.flashes(repetitions), "run")


def weak(person: Person, others: list[Person], words: Path) -> Figures:
    lengths = person.epochs.metadata.groupby("run")["selection"].nunique()
    spelled = ["".join(word) for word in np.split(list(person.spelled), lengths.cumsum()[:-1])]
    kept = [word for word in words.read_text().split() if not word.startswith(tuple(spelled))]
    lists = {
        "without words": [],
        "with words": [words],
        "with other words": [written("other.txt", "\n".join(kept))],
    }
    every = person.epochs[f"selection < {WEAK_SYMBOLS}"]
    thirds = [every[f"{first} < repetition <= {first + 5}"] for first in (0, 5, 10)]
    for epochs, noise in zip(thirds, [*thirds[1:], thirds[0]], strict=True):
        data = epochs.get_data() + np.random.default_rng(0).permutation(noise.get_data())
        noisy = mne.EpochsArray(
            data, epochs.info, epochs.events, epochs.tmin, epochs.event_id, metadata=epochs.metadata
        )
        for name, more in lists.items():
            yield from person.scored(name, "x5", person.decoder(*more), noisy)
        yield from calibrated(person, "x5", noisy, "selection")


def online(person: Person, others: list[Person], words: Path) -> Figures:
    alike = [
        other.flashes(5) for other in others if other.epochs.ch_names == others[0].epochs.ch_names
    ]
    groups = np.repeat(range(len(alike)), [len(each) for each in alike])
    prior = AbductiveDecoder(kb="p300", verbose=False)
    prior.fit(mne.concatenate_epochs(alike), groups=groups)
    epochs = person.flashes(5)
    for name, decoder in (("alone", person.decoder()), ("prior", person.decoder(prior=prior))):
        answers = []
        for trials in epochs.metadata.groupby("selection").indices.values():
            decoder.partial_fit(epochs[trials], [None] * len(trials))
            answers.append(decoder.abduced_["value"].iloc[-1])
        yield name, "at once", 100 * person.hits(answers).mean()
        yield name, f"the first {FIRST_SYMBOLS}", 100 * person.hits(answers[:FIRST_SYMBOLS]).mean()
        yield name, "as corrected", 100 * person.hits(decoder.abduced_["value"]).mean()


def speed(person: Person, others: list[Person], words: Path) -> Figures:
    epochs = person.flashes(5)
    # A file of its own for each person, so that no fit finds the list already read.
    unread = written(f"{person.grid.stem}.txt", words.read_text())
    decoders = {
        "single flashes": AbductiveDecoder(kb="p300", classes=CLASSES, verbose=False),
        "speller": person.decoder(),
        "speller, reading the words": person.decoder(unread),
    }
    decoders["single flashes"].fit(epochs[:120], [None] * 120)  # which imports what is needed
    seconds = {}
    for name, decoder in decoders.items():
        start = cpu_seconds()
        decoder.fit(epochs, [None] * len(epochs))
        seconds[name] = cpu_seconds() - start
        yield name, "seconds", seconds[name]
        yield name, "ratio", seconds[name] / seconds["single flashes"]


TASKS = {task.__name__: task for task in (ablation, weak, online, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("tasks", nargs="*", default=list(TASKS))
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    people = [Person.read(path) for path in sorted(args.data.glob("speller/*-epo.fif"))]
    for task in args.tasks:
        rows = [
            row
            for person in people
            for row in TASKS[task](
                person, [p for p in people if p is not person], args.data / "speller/words.txt"
            )
        ]
        table = pd.DataFrame(rows, columns=[task, "", "figure"])
        print(table.pivot_table("figure", task, "", sort=False).round(1), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
