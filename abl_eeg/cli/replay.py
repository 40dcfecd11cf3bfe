"""`abl-eeg replay`."""

from argparse import Namespace

from abl_eeg.cli.options import load_options
from abl_eeg.cli.session import run_from_arguments
from abl_eeg.live import Replay


def run(args: Namespace) -> None:
    """Play a recording through a live session."""
    reading = load_options(args)
    for name in ("events", "tmin", "tmax", "ch_names"):  # these are the session's own
        reading.pop(name, None)
    run_from_arguments(Replay(args.recording, speed=args.speed or 1.0, load_options=reading), args)
