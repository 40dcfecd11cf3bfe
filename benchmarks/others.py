"""What a prior of other people adds. Accuracy in percent.

    python benchmarks/others.py DATA_DIR [--out DIR]

The protocols are those of headline.py. Each task's people are split in three, and each third is
helped by a decoder of the other two thirds, fitted on all their labels.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from headline import PUBLIC, stop_on_failure, summary, tasks

from abl_eeg import AbductiveDecoder, benchmark
from abl_eeg.data.trials import as_trials, join


def group_of(people: list[mne.BaseEpochs]) -> AbductiveDecoder:
    """Fit on each person's last session, on the channels and times that all have."""
    common = [name for name in people[0].ch_names if all(name in e.ch_names for e in people)]
    people = [e.copy().pick(common).crop(tmax=min(e.tmax for e in people)) for e in people]
    sessions = [
        epochs.metadata.get("session", pd.Series(np.zeros(len(epochs)))) for epochs in people
    ]
    parts = [e[(own == own.iloc[-1]).to_numpy()] for e, own in zip(people, sessions, strict=True)]
    subjects = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    decoder = AbductiveDecoder(verbose=False)
    return decoder.fit(join([as_trials(part) for part in parts]), groups=subjects)


def scores(task: str, people: dict, **options: object) -> Iterator[pd.DataFrame]:
    options |= {"adapt": task == PUBLIC[0], "verbose": False}
    for third in range(3):
        helped = {who: people[who] for who in list(people)[third::3]}
        others = [epochs for who, epochs in people.items() if who not in helped]
        methods = {"with a prior": AbductiveDecoder(prior=group_of(others))}
        results = benchmark({task: helped}, methods, [0, 0.1], **options)
        stop_on_failure(results)
        yield results.table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", help="a folder for finished jobs, so that a run resumes")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    tables = [table for task in tasks(args.data) for table in scores(*task, out=args.out)]
    print(summary(pd.concat(tables)).round(1).to_string())
