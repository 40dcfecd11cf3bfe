"""The flags of every command that reads recordings."""

import argparse
from typing import Any


def add_cutting(group: Any) -> None:
    """Add the options that streams share with files: cues, the trial's span and channel names."""
    add = group.add_argument
    add(
        "--events",
        nargs="+",
        action="extend",
        metavar="MARKER=CLASS",
        help="the markers that are cues, with their classes, as in 1=left_hand 2=feet; "
        "a marker alone is a cue without a class",
    )
    add(
        "--tmin",
        type=float,
        help="start of a trial, in seconds from the cue (default: 0, or as the rules imply)",
    )
    add(
        "--tmax",
        type=float,
        help="end of a trial, in seconds from the cue (default: 4, or as the rules imply)",
    )
    add(
        "--ch-names",
        nargs="+",
        metavar="NAME",
        help="a name for every channel, OLD=NEW pairs, or a cap such as biosemi128 or wadsworth64",
    )
    add(
        "--pause",
        type=float,
        metavar="SECONDS",
        help="time without a flash that ends a speller's selection (default: about 1)",
    )
    add(
        "--repetitions",
        type=int,
        metavar="N",
        help="end a selection once each stimulus has flashed this often. Where selections are "
        "marked, leave out their later flashes",
    )


def add_reading(parser: argparse.ArgumentParser, labels: bool = True, sheets: bool = False) -> None:
    """Add the options of `load_epochs`: all about `labels`, only those for `sheets`, or neither."""
    group = parser.add_argument_group("reading recordings")
    add_cutting(group)
    add = group.add_argument
    add(
        "--sfreq",
        type=float,
        help="sampling rate in Hz, for files that state none; other files are resampled to it",
    )
    add("--keep-rejected", action="store_true", help="keep trials that a file marks as bad")
    add("--salvage", action="store_true", help="read the intact part of a truncated file")
    add("--axes", help="the order of an array's axes, as in time,channel,trial")
    add("--variable", help="the array, struct or XDF stream that holds the signals")
    add("--encoding", help="encoding of text files, such as cp1252")
    add("--decimal", choices=[".", ","], metavar="MARK", help="decimal mark of text files: . or ,")
    if labels or sheets:
        add("--labels", nargs="+", metavar="SHEET", help="a label sheet, or one for each recording")
        add(
            "--first-trial",
            type=int,
            choices=[0, 1],
            help="whether a label sheet counts trials from 0 or 1",
        )
    if labels:
        add(
            "--classes",
            nargs="+",
            metavar="CLASS",
            help="all class names; needed if some class has no labelled trial",
        )
        add(
            "--groups",
            metavar="COLUMN",
            help="the metadata column whose values are aligned separately, such as file "
            "(each file is a session) or subject",
        )
