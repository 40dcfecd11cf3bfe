"""Commands that the user can paste into a shell."""

import re
import shlex
import sys


def command_line(*arguments: object) -> str:
    """Return an `abl-eeg` command to print, quoted for this system's shell."""
    texts = ["abl-eeg", *map(str, arguments)]
    if sys.platform != "win32":
        return shlex.join(texts)
    # cmd knows only double quotes. Before one, a backslash must be doubled.
    escaped = (re.sub(r'(\\*)("|$)', r"\1\1\2\2", text) for text in texts)
    return " ".join(
        text if re.fullmatch(r"[\w+=:./\\-]+", text) else f'"{inner}"'
        for text, inner in zip(texts, escaped, strict=True)
    )
