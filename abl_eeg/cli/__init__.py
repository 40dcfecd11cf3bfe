"""The `abl-eeg` command. Each subcommand has a file, which is imported only when it runs."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from abl_eeg._utils.errors import DataWarning, DecodingWarning, PrologMissingError, RuleWarning
from abl_eeg.cli.arguments import build_parser

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Set ABL_EEG_DEBUG for a traceback."""
    args = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            for category in (RuleWarning, DataWarning, DecodingWarning):
                warnings.simplefilter("default", category)
            module, _, name = args.handler.partition(".")
            getattr(import_module(f"abl_eeg.cli.{module}"), name)(args)
    except KeyboardInterrupt:
        print("abl-eeg: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if os.environ.get("ABL_EEG_DEBUG"):
            raise
        expected = isinstance(error, ValueError | OSError | ImportError | PrologMissingError)
        cause = str(error) if expected else f"{error!r}. Set ABL_EEG_DEBUG=1 for a traceback."
        print(f"abl-eeg: error: {' '.join(cause.splitlines())}", file=sys.stderr)
        return 1
    return 0
