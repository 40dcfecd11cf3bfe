"""`abl-eeg predict`."""

import sys
from argparse import Namespace

from abl_eeg._utils.files import refuse_to_overwrite
from abl_eeg.cli.options import MODEL_FILE, load_options
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.io.loading import load_epochs
from abl_eeg.io.tables import csv_text, write_csv


def run(args: Namespace) -> None:
    """Write each trial's label and class probabilities."""
    if args.out and not args.overwrite:
        refuse_to_overwrite(args.out)
    path = args.model / MODEL_FILE if args.model.is_dir() else args.model
    decoder = AbductiveDecoder.load(path, trusted=args.trusted)
    layout = decoder.state_.extractor.layout
    span = {"tmin": layout.tmin, "tmax": layout.tmin + (layout.n_times - 1) / layout.sfreq}
    epochs = load_epochs(args.recordings, **span | load_options(args))
    if args.adapt:
        decoder.adapt(epochs)
    probabilities = decoder.predict_proba(epochs)
    table = (
        epochs.metadata[["file", "onset"]].reset_index(drop=True).rename_axis("trial").reset_index()
    )
    table["label"] = decoder.classes_[probabilities.argmax(axis=1)]
    table["confidence"] = probabilities.max(axis=1)
    table[[f"p_{name}" for name in decoder.classes_]] = probabilities
    if args.out:
        write_csv(table, args.out)
    else:
        sys.stdout.write(csv_text(table))
