"""`abl-eeg live`."""

from argparse import Namespace
from datetime import datetime
from pathlib import Path

from abl_eeg.live.lsl.discovery import list_streams


def run(args: Namespace) -> None:
    """List the streams, or decode one until Ctrl-C."""
    if args.list:
        print("\n".join(list_streams()) or "No LSL stream was found.")
        return
    # Only now, as these take seconds to import.
    from abl_eeg.cli.options import load_options
    from abl_eeg.cli.session import Setup, print_json
    from abl_eeg.live.lsl.outlets import DecisionOutlet
    from abl_eeg.live.lsl.source import LslSource

    args.out = args.out or Path(f"live-{datetime.now():%Y%m%d-%H%M%S}")
    with Setup(args) as setup:
        ch_names = load_options(args).get("ch_names")
        source = LslSource(args.stream, args.markers, setup.notify, args.wait, ch_names)
        setup.callback(source.close)
        setup.run(source, [DecisionOutlet(source.name), print_json], realtime=True)
