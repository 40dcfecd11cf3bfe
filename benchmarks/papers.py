"""The four papers' own experiments, on the recordings at hand. Figures are accuracy in percent.

python benchmarks/papers.py DATA_DIR [sse_abl table1 recipes unlabelled csanet hbcinet]
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import mne
import pandas as pd
from headline import stop_on_failure, stored_epochs

from abl_eeg import AbductiveDecoder, benchmark, load_dataset, load_epochs
from abl_eeg.evaluation import Results

BANDS = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 50)}
SWITCHES = ("sliding_window", "type_token", "local_attention", "global_attention")


def supervised(model: str, **options: object) -> AbductiveDecoder:
    return AbductiveDecoder(model, rounds=0, perception_params=options)


def sse_abl(**options: object) -> Results:
    """The paper's method beside the default, with a tenth of the labels and one split a person."""
    data = Path(str(options["data_dir"]))
    sets = {task: stored_epochs(data / task) for task in ("hands", "2a-short")}
    for people in sets.values():
        for epochs in people.values():
            epochs.metadata["evaluation"] = epochs.metadata["run"] == 2
    two_sessions = {n: load_dataset("bci-iv-2b", n, data)["session >= 3"] for n in range(1, 10)}
    # 2b has none of the electrodes of the paper's rules.
    with_our_rules = AbductiveDecoder.from_paper("sse_abl", kb="motor_imagery")
    run = partial(benchmark, labels=[0.1], protocol="session", adapt=False, **options)
    parts = [
        run(sets, ["sse_abl", "sse"]),
        run({"bci-iv-2b": two_sessions}, {"sse_abl, our rules": with_our_rules, "sse": "sse"}),
    ]
    return Results(pd.concat([part.table for part in parts]))


def table1(**options: object) -> Results:
    """SSE-ABL with the small transformer, on the four tasks that have electrodes for its rules."""
    small = AbductiveDecoder.from_paper("sse_abl").set_params(perception_params={"shortcut": 0})
    names = ["sse", *(f"{model}:self_trained" for model in ("transformer", "bert", "meet"))]
    methods = {"small sse_abl": small} | {name: name for name in names}
    data = Path(str(options["data_dir"]))
    tables = [
        benchmark(sets, methods, [0.1], adapt=False, **options).table
        for sets in (
            ["physionet-lr", "physionet-4"],
            {task: stored_epochs(data / task) for task in ("hands", "three-class")},
        )
    ]
    tasks = pd.concat(tables)
    pooled = tasks.assign(dataset="all four", subject=tasks["dataset"] + tasks["subject"])
    return Results(pd.concat([tasks, pooled]))


def recipes(**options: object) -> Results:
    """Each paper's training beside the quick one, on one person's last runs."""
    methods = {
        f"{model}, {recipe}": supervised(model, recipe=recipe)
        for model, recipe in product(
            ("transformer", "csanet", "sstacnet", "hbcinet"), ("paper", "quick")
        )
    }
    epochs = load_dataset("physionet-csanet", 7, str(options["data_dir"]))
    epochs.metadata["evaluation"] = epochs.metadata["run"] == 3
    person = {"physionet-csanet": {7: epochs}}
    return benchmark(person, methods, [1], protocol="session", adapt=False, **options)


def unlabelled(**options: object) -> Results:
    """What each model makes of unlabelled trials by its own means, and in the loop."""
    methods = ["sstacnet:semi_supervised", "hbcinet:semi_supervised"]
    for model in ("sstacnet", "hbcinet", "csanet"):
        methods += [f"{model}:supervised", model]
    return benchmark("bci-iv-2b", methods, [0.1], adapt=True, **options)


def csanet(**options: object) -> Results:
    """The ten models of Table 4, named by their parts, in ten folds of each person's trials."""
    methods = {}
    for switches in product([False, True], repeat=4):
        if switches[0] or not any(switches[1:3]):
            params = dict(zip(SWITCHES, switches, strict=True))
            name = " + ".join(part for part in SWITCHES if params[part]) or "convolutions alone"
            methods[name] = supervised("csanet", **params)
    return benchmark("physionet-csanet", methods, [1], protocol="trial-folds", **options)


def hbcinet(**options: object) -> Results:
    """The four bands, and each signal alone, leaving one trial out."""
    epochs = load_epochs(Path(str(options["data_dir"])) / "eeg-emg/gestures-epo.fif")
    variant = partial(supervised, "hbcinet")
    methods = {name: variant(band=band) for name, band in BANDS.items()}
    methods |= {"EMG alone": variant(eeg=False), "EEG alone": variant(emg=False)}
    protocol = "leave-one-trial-out"
    return benchmark(
        {"gestures": {1: epochs.crop(1, 3)}}, methods, [1], protocol=protocol, **options
    )


def summary(results: Results) -> pd.DataFrame:
    """Return each method's accuracy, and the `p` of its difference from the first method."""
    keys = ["dataset", "labels", "method"]
    table = results.summary().set_index(keys)
    table[["mean", "low", "high"]] *= 100
    tests = results.paired_tests().set_index([*keys[:2], "other"]).rename_axis(keys)
    shown = table[["subjects", "mean", "low", "high", "seconds"]].round(1)
    return shown.join(tests[["p", "p_holm"]].round(3))


if __name__ == "__main__":
    every_part = sse_abl, table1, recipes, unlabelled, csanet, hbcinet
    parts = {part.__name__: part for part in every_part}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_dir")
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--out", help="a folder for finished jobs, so that a run resumes")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    for name in args.parts:
        results = parts[name](data_dir=args.data_dir, out=args.out, n_jobs=args.jobs, verbose=False)
        stop_on_failure(results)
        print(name, summary(results).to_string(), sep="\n", flush=True)
