"""`abl-eeg predict`."""

import sys
from argparse import Namespace

from abl_eeg._utils.outputs import output_file
from abl_eeg.cli.ending import print_file
from abl_eeg.cli.saved import epochs_for, input_files, load_model
from abl_eeg.evaluation.labelling import accuracy_sentence, artefact_sentence, label_table
from abl_eeg.inspection.abduced import abduced_sentences
from abl_eeg.io.delimited_text import csv_text, write_csv


def run(args: Namespace) -> None:
    """Write each trial's label and class probabilities, and tell the accuracy where known."""
    with output_file(args.out, args.overwrite, input_files(args)):
        decoder = load_model(args.model, args.trusted, args.device)
        epochs = epochs_for(decoder, args)
        if args.adapt:
            decoder.adapt(epochs)
        table = label_table(decoder, epochs, args.min_confidence)
        if args.out:
            write_csv(table, args.out)
        else:
            print_file(csv_text(table))
    remarks = sys.stdout if args.out else sys.stderr
    if decoder.state_.model.has_hidden_values:
        print(*abduced_sentences(decoder.abduce(epochs)), sep="\n", file=remarks)
    print(artefact_sentence(table), file=remarks)
    if accuracy := accuracy_sentence(decoder, epochs, table):
        print(accuracy, file=remarks)
