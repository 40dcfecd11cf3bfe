"""The arguments of `demo`."""

from pathlib import Path
from typing import Any

from abl_eeg.cli.arguments.common import add_command, add_overwrite


def register(commands: Any) -> None:
    """Add them to the subparsers."""
    demo = add_command(
        commands, "demo", "demo.run", "run the loop on a simulated or a PhysioNet subject"
    )
    demo.add_argument("--physionet", type=int, metavar="SUBJECT", help="a real subject, 1 to 109")
    demo.add_argument(
        "--data-dir", type=Path, help="folder with PhysioNet's files; else MNE downloads"
    )
    demo.add_argument("--report", type=Path, metavar="FILE", help="also write the HTML report")
    demo.add_argument("--seed", type=int, default=0)
    add_overwrite(demo)
