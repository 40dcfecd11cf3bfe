"""`abl-eeg info`, `fit` and `predict`."""

import sys
import tempfile
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

import pandas as pd

from abl_eeg.audit import applicable_rules
from abl_eeg.commands.options import knowledge_base, labelled_epochs, load_options, words
from abl_eeg.data.loading import load_epochs
from abl_eeg.data.markers import conventional_mapping, marker_counts
from abl_eeg.data.readers import read_recording
from abl_eeg.data.readers.base import ReadOptions
from abl_eeg.data.tables import csv_text, write_csv
from abl_eeg.data.trials import Trials
from abl_eeg.decoder import AbductiveDecoder
from abl_eeg.errors import listing
from abl_eeg.files import refuse_to_overwrite

MODEL_FILE = "model.abl"
_RESULTS = (MODEL_FILE, "revisions.csv", "weights.csv", "weights.pl", "report.html")


def info(args: Namespace) -> None:
    """Describe each recording."""
    kb, given = knowledge_base(args.rules, args.trusted), load_options(args)
    options = ReadOptions(**{f.name: given[f.name] for f in fields(ReadOptions) if f.name in given})
    for path in args.recordings:
        recording = read_recording(path, options)
        seconds = f"{recording.data.shape[-1] / recording.sfreq:.1f} s"
        length = (
            seconds if recording.data.ndim == 2 else f"{len(recording.data)} trials of {seconds}"
        )
        print(f"{path}: {length} at {recording.sfreq:g} Hz")
        channels = pd.Series(recording.ch_names).groupby(recording.ch_types, sort=False)
        for kind, names in channels:
            print(f"  {kind} channels ({len(names)}): {', '.join(names)}")
        if recording.bads:
            print(f"  marked bad: {', '.join(recording.bads)}")
        for source, markers in recording.markers.items():
            counts = (
                f"{name} x{count}" for name, count in marker_counts({source: markers}).items()
            )
            print(f"  markers in {source}: {listing(counts, 40)}")
            if cues := conventional_mapping(path, markers):
                print(
                    f"    known cues: {listing(f'{k.upper()}={name}' for k, name in cues.items())}"
                )
        # Rules are tried on stretches of the signal, which needs no cues.
        samples = Trials(
            recording.excerpts(),
            recording.sfreq,
            0.0,
            recording.ch_names,
            recording.ch_types,
            recording.bads,
        )
        samples.metadata = getattr(recording, "metadata", None)
        applies = applicable_rules(kb, samples)
        print(
            f"  rules that could apply: {listing((name for name in applies if applies[name]), 40)}"
        )
        if silent := [name for name in applies if not applies[name]]:
            print(
                f"  rules that stay silent: {listing(silent, 40)} (name channels with --ch-names)"
            )


def fit(args: Namespace) -> None:
    """Train, and write every result or none."""
    if args.out.exists() and not args.out.is_dir():
        raise NotADirectoryError(f"{args.out} is a file. Give --out a folder.")
    if not args.overwrite:
        refuse_to_overwrite(*(args.out / name for name in _RESULTS))
    decoder = AbductiveDecoder(
        args.perception,
        knowledge_base(args.rules, args.trusted),
        words(args.classes),
        args.rounds,
        args.seed,
        remove_eyes=args.remove_eyes,
        verbose=not args.quiet,
    )
    decoder.fit(labelled_epochs(args), groups=args.groups)
    args.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=args.out, prefix=".") as scratch:
        model, revisions, weights, rules, report = (Path(scratch) / name for name in _RESULTS)
        decoder.save(model)
        decoder.export_revisions(revisions)
        write_csv(decoder.weights_.reset_index(), weights)
        decoder.export_weights(rules)
        decoder.report(report)
        for name in _RESULTS:
            (Path(scratch) / name).replace(args.out / name)
    table = decoder.revisions_
    print(
        f"{len(table)} trials, {table['given'].notna().sum()} labelled, {table['changed'].sum()} "
        f"revised in the last round.\nWrote {listing(_RESULTS)} to {args.out}."
    )


def predict(args: Namespace) -> None:
    """Write each trial's label and class probabilities."""
    if args.out and not args.overwrite:
        refuse_to_overwrite(args.out)
    path = args.model / MODEL_FILE if args.model.is_dir() else args.model
    decoder = AbductiveDecoder.load(path, trusted=args.trusted)
    layout = decoder._state().meter.layout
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
