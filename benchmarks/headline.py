"""Seven tasks from five laboratories, offline and live. Figures are accuracy in percent.

    python benchmarks/headline.py DATA_DIR [offline live ablation] [--out DIR] [--methods NAME...]

Offline figures are means over three seeds.
docs/background/results.md describes the folder.
"""

import argparse
from collections.abc import Iterator, Mapping
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import stats

from abl_eeg import AbductiveDecoder, Settings, benchmark, load_epochs
from abl_eeg.evaluation import Results
from abl_eeg.io.datasets import subject_loaders

PUBLIC = ["bci-iv-2b", "physionet-lr", "physionet-4"]
HAND_REST = {"OVTK_GDF_Right": "right_hand", "OVTK_GDF_Tongue": "rest"}
FRAGMENT = "2a-short"
"""It is too unlike a real session to count in the mean."""
ABLATIONS = {
    name: name for name in ("sse", "sse:ridge_only", "sse:self_trained", "rules:learned")
} | {"no whitening": AbductiveDecoder(settings=Settings(alignment_shrinkage=1e4))}
SEEDS = 3
PEERS = ["tangent_space", "filter_bank_csp", "csp_lda", "running_tangent_space"]
# Methods, label shares and the number of seeds. One seed serves where nothing is drawn at random.
PARTS = {
    "offline": [
        (["sse", "sse:supervised"], [0, 0.1, 1], SEEDS),
        (["rules"], [0], 1),
        (PEERS[:3], [0.1], SEEDS),
        (PEERS[:3], [1], 1),
    ],
    "live": [(["sse"], [0, 0.1, 1], 1), (PEERS[3:], [0.1, 1], 1)],
    "ablation": [(ABLATIONS, [0.1], 1)],
}


def in_thirds(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Make each consecutive third of one day's trials a run."""
    epochs.metadata = pd.DataFrame({"run": 3 * np.arange(len(epochs)) // len(epochs)})
    return epochs.crop(0)


def stored_epochs(folder: Path) -> dict[str, mne.BaseEpochs]:
    return {p.name: in_thirds(load_epochs(p)) for p in sorted(folder.glob("*-epo.fif"))}


def one_day_sets(data: Path) -> Mapping[str, Mapping[str, mne.BaseEpochs]]:
    continuous = {
        folder.name: in_thirds(load_epochs(sorted(folder.glob("*.edf")), HAND_REST))
        for folder in sorted(data.glob("hand-rest/S*"))
    }
    return {
        "hands": stored_epochs(data / "hands"),
        "hand-rest": continuous,
        "three-class": stored_epochs(data / "three-class"),
        FRAGMENT: stored_epochs(data / FRAGMENT),
    }


def tasks(data: Path) -> Iterator[tuple[str, dict]]:
    """Yield each task's name and its people's epochs."""
    for name in PUBLIC:
        yield name, {who: load() for who, load in subject_loaders(name, data, {}).items()}
    yield from one_day_sets(data).items()


def stop_on_failure(results: Results) -> None:
    """Exit with the first error, as a mean without the failed jobs would mislead."""
    if len(results.failures):
        raise SystemExit(results.failures["error"].iloc[0])


def scores(part: str, data: Path, only: list[str] | None, **options: object) -> pd.DataFrame:
    """Return a row for each run. Offline, only 2b's test session, a new day, is adapted to."""
    tables = []
    for sets in (PUBLIC[:1], PUBLIC[1:], one_day_sets(data)):
        protocol = {"protocol": "trial-by-trial"} if part == "live" else {}
        adapt = part == "live" or sets == PUBLIC[:1]
        for names, *plan in PARTS[part]:
            methods = {name: ABLATIONS.get(name, name) for name in names if name in (only or names)}
            if not methods:
                continue
            results = benchmark(
                sets, methods, *plan, adapt=adapt, data_dir=data, **protocol, **options
            )
            stop_on_failure(results)
            tables.append(results.table)
    return pd.concat(tables)


def by_person(table: pd.DataFrame) -> pd.DataFrame:
    """Return mean accuracy with a row per person, and a column per method and label share."""
    return 100 * table.pivot_table("accuracy", ["dataset", "subject"], ["method", "labels"])


def by_task(people: pd.DataFrame) -> pd.DataFrame:
    """Return each column's mean in each task, and over all people with a 95% t interval."""
    counted = people.drop(FRAGMENT, level="dataset", errors="ignore")
    mean, margin = counted.mean(), counted.sem() * stats.t.ppf(0.975, counted.count() - 1)
    overall = {"mean": mean, "low": mean - margin, "high": mean + margin, "people": counted.count()}
    return people.groupby("dataset").mean().T.assign(**overall)


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Return `by_task`, and the range of the overall mean among the seeds."""
    seeds = pd.concat(
        [by_task(by_person(own))["mean"] for _, own in table.groupby("seed")], axis="columns"
    )
    return by_task(by_person(table)).assign(seed_range=seeds.max(axis=1) - seeds.min(axis=1))


def differences(table: pd.DataFrame) -> pd.DataFrame:
    """Return paired differences: the default decoder's accuracy less each other method's."""
    people = by_person(table)
    gaps = people.drop(columns="sse", level="method").rsub(people["sse"], level="labels")
    return by_task(gaps.dropna(axis="columns", how="all"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--out", help="a folder for finished jobs, so that a run resumes")
    parser.add_argument("--methods", nargs="+", help="only these, among which must be sse")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    for name in args.parts:
        found = scores(name, args.data, args.methods, out=args.out, n_jobs=args.jobs, verbose=False)
        print(name, summary(found).round(1).to_string(), sep="\n")
        print("sse less", differences(found).round(1).to_string(), sep="\n", flush=True)
