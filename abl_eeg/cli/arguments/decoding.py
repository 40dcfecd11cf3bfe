"""The arguments of the commands that make and use a model."""

from pathlib import Path
from typing import Any

from abl_eeg.cli.arguments.common import add_command, add_overwrite, add_rules
from abl_eeg.cli.arguments.reading import add_reading


def register(commands: Any) -> None:
    """Add them to the subparsers."""
    info = add_command(
        commands, "info", "info.run", "show channels, markers and the rules that could apply"
    )
    info.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING")
    add_rules(info)
    add_reading(info, labels=False)

    fit = add_command(
        commands,
        "fit",
        "fit.run",
        "train a decoder; write the model, revisions, weights and report",
    )
    fit.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING")
    fit.add_argument("--out", type=Path, required=True, metavar="DIR")
    fit.add_argument(
        "--perception",
        default="sse",
        help="sse, sstacnet, csanet, hbcinet, transformer, bert, meet or tangent",
    )
    fit.add_argument("--rounds", type=int, default=3, help="0 uses the labelled trials only (3)")
    fit.add_argument("--remove-eyes", action="store_true", help="remove eye artefacts by ICA")
    fit.add_argument("--seed", type=int, default=0)
    add_rules(fit)
    add_overwrite(fit)
    add_reading(fit)

    predict = add_command(
        commands, "predict", "predict.run", "label recordings with a saved model, as CSV"
    )
    predict.add_argument("model", type=Path, help="a model file, or the folder that fit wrote")
    predict.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING")
    predict.add_argument(
        "--adapt", action="store_true", help="align to these recordings: a new session"
    )
    predict.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")
    add_rules(predict, option=False)
    add_overwrite(predict)
    add_reading(predict, labels=False)
