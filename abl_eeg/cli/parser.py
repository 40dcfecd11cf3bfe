"""The arguments of every command."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from abl_eeg import __version__
from abl_eeg.cli.reading import add_reading

_RULES_HELP = "a shipped name or a .pl file; join several with + (motor_imagery+mine.pl)"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def _command(commands: Any, name: str, handler: str, summary: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
    )
    parser.set_defaults(handler=handler)
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress bar")
    return parser


def _add_rules(parser: argparse.ArgumentParser, option: bool = True) -> None:
    if option:
        parser.add_argument(
            "--rules", nargs="+", action="extend", help=f"{_RULES_HELP}; default motor_imagery"
        )
    parser.add_argument("--trusted", action="store_true", help="lift the sandbox for the rules")


def _add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--overwrite", "--force", action="store_true", help="replace existing files"
    )


def _add_decoding_commands(commands: Any) -> None:
    demo = _command(
        commands, "demo", "demo.run", "run the loop on a simulated or a PhysioNet subject"
    )
    demo.add_argument("--physionet", type=int, metavar="SUBJECT", help="a real subject, 1 to 109")
    demo.add_argument(
        "--data-dir", type=Path, help="folder with PhysioNet's files; else MNE downloads"
    )
    demo.add_argument("--report", type=Path, metavar="FILE", help="also write the HTML report")
    demo.add_argument("--seed", type=int, default=0)
    _add_overwrite(demo)

    info = _command(
        commands, "info", "info.run", "show channels, markers and the rules that could apply"
    )
    info.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING")
    _add_rules(info)
    add_reading(info, labels=False)

    fit = _command(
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
    _add_rules(fit)
    _add_overwrite(fit)
    add_reading(fit)

    predict = _command(
        commands, "predict", "predict.run", "label recordings with a saved model, as CSV"
    )
    predict.add_argument("model", type=Path, help="a model file, or the folder that fit wrote")
    predict.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING")
    predict.add_argument(
        "--adapt", action="store_true", help="align to these recordings: a new session"
    )
    predict.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")
    _add_rules(predict, option=False)
    _add_overwrite(predict)
    add_reading(predict, labels=False)


def _add_rule_commands(commands: Any) -> None:
    rules = commands.add_parser("rules", help="write, check and judge rule files").add_subparsers(
        required=True, metavar="COMMAND"
    )
    new = _command(rules, "new", "rules.new", "copy a commented starting file")
    new.add_argument("file", type=Path)
    _add_overwrite(new)

    check = _command(
        rules, "check", "rules.check", "look for mistakes in rule files, loaded together"
    )
    check.add_argument("rules", nargs="+", metavar="FILE", help=_RULES_HELP)
    _add_rules(check, option=False)

    audit = _command(rules, "audit", "rules.audit", "count how often each rule fires and is right")
    audit.add_argument("rules", nargs=1, metavar="RULES", help=_RULES_HELP)
    diff = _command(
        rules, "diff", "rules.diff", "list the trials that two rule sets label differently"
    )
    diff.add_argument("a", nargs=1, metavar="A", help=_RULES_HELP)
    diff.add_argument("b", nargs=1, metavar="B")
    for parser in (audit, diff):
        parser.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING")
        _add_rules(parser, option=False)
        add_reading(parser)


def _add_benchmark_command(commands: Any) -> None:
    parser = _command(
        commands, "benchmark", "benchmark.run", "compare methods under a named protocol"
    )
    add = parser.add_argument
    add(
        "datasets",
        nargs="+",
        metavar="DATASET",
        help="bci-iv-2a, bci-iv-2b, physionet-lr, physionet-4, moabb:NAME or a manifest",
    )
    add(
        "--methods",
        nargs="+",
        metavar="METHOD",
        help="such as sse, csanet:supervised, bert:self_trained, rules, csp_lda, tangent_space",
    )
    add(
        "--labels",
        nargs="+",
        type=float,
        default=[0.1, 1.0],
        metavar="SHARE",
        help="shares of the labels to keep (0.1 1)",
    )
    add("--seeds", type=int, default=1, help="draws of the labels (1)")
    add("--protocol", help="session, runs, leave-one-subject-out or subject-folds")
    add("--folds", type=int, default=11, help="for subject-folds (11)")
    add(
        "--adapt",
        choices=["yes", "no", "both"],
        default="both",
        help="use the test session's unlabelled signals (both)",
    )
    add("--subjects", nargs="+", metavar="SUBJECT")
    add("--data-dir", type=Path, help="folder with the data set's files; else they are downloaded")
    add(
        "--accept-licence",
        dest="accept",
        action="store_const",
        const=True,
        help="accept the licence of a MOABB set that asks for it",
    )
    add("--out", type=Path, metavar="DIR", help="keep results here; a second run resumes")
    add("--jobs", type=int, default=1, help="processes on this machine; -1 for all cores")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    _add_rules(parser)
    add_reading(parser, labels=False)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = _Parser(
        prog="abl-eeg",
        description="Decode motor imagery from EEG with few labels and Prolog rules.",
    )
    parser.add_argument("--version", action="version", version=f"abl_eeg {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    _add_decoding_commands(commands)
    _add_rule_commands(commands)
    _add_benchmark_command(commands)
    doctor = _command(commands, "doctor", "doctor.run", "check the installation and each device")
    doctor.add_argument("devices", nargs="*", metavar="DEVICE", help="such as cuda:1; default all")
    return parser
