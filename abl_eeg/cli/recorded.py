"""The command as a model records it, without the user's folders."""

import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from abl_eeg._utils.inputs import short_names
from abl_eeg._utils.shell import command_line

_MAKE_MODELS = ("fit.run", "study.run", "live.run", "replay.run")
# The arguments that name files but are parsed as text, and those that name only a folder.
_FILES_AS_TEXT = ("labels", "manifest", "rules")
_FOLDERS = ("out", "data_dir")


def recorded_command(argv: Sequence[str], args: Namespace) -> str | None:
    """Return the command with short names for its files, or None if it makes no model."""
    if args.handler not in _MAKE_MODELS:
        return None
    paths = []
    folders = set()
    for name, given in vars(args).items():
        for value in given if isinstance(given, list) else [given]:
            if value and name in _FOLDERS:
                folders.add(str(Path(value)))
            elif value and (isinstance(value, Path) or name in _FILES_AS_TEXT):
                paths += _files_in(str(value))
    names = short_names(paths)

    def short(text: str, flag: str) -> str:
        is_folder_flag = any(f"--{name}".replace("_", "-").startswith(flag) for name in _FOLDERS)
        if flag and is_folder_flag and str(Path(text)) in folders:
            return "DIR"
        files = _files_in(text)
        return "+".join(map(names.__getitem__, files)) if set(files) <= names.keys() else text

    words = []
    for before, word in zip(["", *argv], argv, strict=False):
        flag, equals, value = word.partition("=")
        if word.startswith("--") and equals:
            words.append(f"{flag}={short(value, flag)}")
        else:
            words.append(short(word, before if before.startswith("--") else ""))
    return command_line(*words)


def _files_in(text: str) -> list[str]:
    """Rule files are joined by +, which a file's name may hold too."""
    return [str(Path(part)) for part in ([text] if os.path.exists(text) else text.split("+"))]
