"""`abl-eeg live`."""

from argparse import Namespace
from dataclasses import fields
from datetime import datetime
from pathlib import Path

from abl_eeg.cli.arguments.live import BOARD_FLAGS
from abl_eeg.live import Board, LslStream


def run(args: Namespace) -> None:
    """List the streams, or decode a stream or a board until Ctrl-C."""
    _check(args)
    # A missing library is named before those that take seconds are imported.
    if args.board:
        import abl_eeg.live.boards  # noqa: F401
    if not args.board or args.lsl or args.markers:
        from abl_eeg.live.lsl.discovery import list_streams
    if args.list:
        print("\n".join(list_streams()) or "No LSL stream was found.")
        return
    from abl_eeg.cli.session import run_from_arguments

    args.out = args.out or Path(f"live-{datetime.now():%Y%m%d-%H%M%S}")
    run_from_arguments(_source(args), args)


def _source(args: Namespace) -> Board | LslStream:
    if args.board:
        return Board(**{field.name: getattr(args, field.name) for field in fields(Board)})
    return LslStream(args.stream, markers=args.markers, wait=args.wait)


def _check(args: Namespace) -> None:
    if args.board and (args.stream or args.list):
        raise ValueError("--stream and --list are for LSL. Drop them, or --board.")
    for flag in BOARD_FLAGS:
        if not args.board and getattr(args, flag[2:].replace("-", "_")):
            raise ValueError(f"{flag} goes with --board.")
