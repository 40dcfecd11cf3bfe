"""Accuracy, time and bits a minute of early decisions, on BCI Competition IV 2b.

python benchmarks/early_decisions.py DATA

For each person, a decoder is fitted on the third session and adapted to the fourth, which it then
decodes as a stream. Bits a minute count 5.5 s between a decision and the next cue, as in the Graz
protocol. The second table shows whether the probabilities of a part of a trial are calibrated.
"""

import argparse
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import torch

from abl_eeg import AbductiveDecoder
from abl_eeg.live import StreamingDecoder
from abl_eeg.live.playback import Tape
from abl_eeg.live.tally import bits_per_minute

THRESHOLDS = (0.8, 0.85, 0.9, 0.95)
# The moments at which `stop_at` is checked, so that one pass serves every threshold.
STEP = 0.2
BETWEEN_SECONDS = 5.5
SHOWN_SECONDS = (1, 2, 3, 4)


def looks(data: Path, person: int) -> pd.DataFrame:
    """Return a row for each trial and moment."""
    first, later = (mne.read_epochs(data / f"bci-iv-2b/B0{person}0{n}-epo.fif") for n in (3, 4))
    decoder = AbductiveDecoder(verbose=False).fit(first).adapt(later)
    tape = Tape.of_epochs("", later)
    with StreamingDecoder(
        decoder, tape.info, learn=False, min_confidence=0, feedback=STEP, notify=lambda _: None
    ) as stream:
        found = stream.push(tape.samples, tape.times, tape.cues)
    table = pd.DataFrame(
        {
            "seconds": round(each.seconds, 1),
            "final": each.final,
            "confidence": max(each.probabilities.values()),
            "right": each.label == each.cue,
        }
        for each in found
    )
    return table.assign(person=person, trial=(table["seconds"] == 0).cumsum())


def outcome(decisions: pd.DataFrame) -> pd.Series:
    """Summarise one person's decisions."""
    right, seconds = decisions["right"], decisions["seconds"].mean()
    bits = bits_per_minute(right.sum(), (~right).sum(), 0, 2, seconds + BETWEEN_SECONDS)
    return pd.Series(
        {
            "accuracy %": 100 * right.mean(),
            "confidence %": 100 * decisions["confidence"].mean(),
            "seconds": seconds,
            "bits a minute": bits,
        }
    )


def mean_outcome(decisions: pd.DataFrame) -> pd.Series:
    return pd.DataFrame([outcome(own) for _, own in decisions.groupby("person")]).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    mne.set_log_level("ERROR")
    torch.set_num_threads(1)
    table = pd.concat([looks(data, person) for person in range(1, 10)])
    stopped = {
        threshold: table[table["final"] | (table["confidence"] >= threshold)]
        .groupby(["person", "trial"])
        .head(1)
        for threshold in (*THRESHOLDS, np.inf)
    }
    parts = {seconds: table[table["seconds"] == seconds] for seconds in SHOWN_SECONDS}
    for name, cases in (("stop_at", stopped), ("seconds from the cue", parts)):
        summary = pd.DataFrame({key: mean_outcome(rows) for key, rows in cases.items()}).T
        print(summary.round(1).rename_axis(name).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
