"""`abl-eeg benchmark`."""

import tempfile
import warnings
from argparse import Namespace
from datetime import datetime
from pathlib import Path

from sklearn.exceptions import FitFailedWarning

from abl_eeg.cli.options import knowledge_base, load_options, words
from abl_eeg.cli.saved import load_prior
from abl_eeg.evaluation.results import Results
from abl_eeg.evaluation.runner import benchmark
from abl_eeg.io.delimited_text import write_csv
from abl_eeg.report.benchmarks import plot_learning_curve, plot_test_confusion

_TABLES = "tables"


def run(args: Namespace) -> None:
    """Run the benchmark, print its tables and write them under `--out`."""
    warnings.simplefilter("ignore", FitFailedWarning)  # failures are an error here, at the end
    results = benchmark(
        args.datasets,
        words(args.methods) or None,
        args.labels,
        args.seeds,
        protocol=args.protocol,
        adapt={"yes": True, "no": False, "both": None}[args.adapt],
        subjects=words(args.subjects),
        n_folds=args.folds,
        kb=knowledge_base(args.rules, args.trusted),
        prior=load_prior(args),
        data_dir=args.data_dir,
        load_options=load_options(args),
        out=args.out,
        n_jobs=args.jobs,
        scheduler=args.scheduler,
        verbose=not args.quiet,
    )
    failures = results.failures
    if results.table.empty:
        raise ValueError("there was nothing to run: these methods need a label share above 0.")
    if len(failures) < len(results.table):
        three = "{:.3f}".format
        print(f"Accuracy, with 95% intervals over subjects\n{results}")
        print(f"\nPer subject\n{results.per_subject().to_string(float_format=three)}")
        tests = results.paired_tests()
        if len(tests):
            print(f"\nPaired tests\n{tests.to_string(index=False, float_format=three)}")
        if args.out:
            print(f"\nWrote the tables to {_write(results, args.out)}.")
    if len(failures):
        first = failures.iloc[0]
        raise ValueError(
            f"{len(failures)} results failed; first, subject {first['subject']}: {first['error']}"
        )


def _write(results: Results, out: Path) -> Path:
    """Write the tables to a new folder, so that those of an earlier run are never replaced."""
    folder = out / _TABLES
    if folder.exists():
        folder = out / f"{_TABLES}-{datetime.now():%Y%m%d-%H%M%S-%f}"
    tables = {
        "results": results.table,
        "summary": results.summary(),
        "paired_tests": results.paired_tests(),
        "per_subject": results.per_subject().reset_index(),
        "learning_curve": results.learning_curve().reset_index(),
        "predictions": results.predictions,
        "confusion": results.confusion().reset_index(),
    }
    with tempfile.TemporaryDirectory(dir=out, prefix=".") as scratch:
        draft = Path(scratch) / _TABLES
        draft.mkdir()
        for name, table in tables.items():
            write_csv(table, draft / f"{name}.csv")
        plot_learning_curve(results).savefig(draft / "learning_curve.png", dpi=130)
        plot_test_confusion(results).savefig(draft / "confusion.png", dpi=100)
        draft.rename(folder)
    return folder
