"""What a model may tell of its inputs: names without the user's folders, checksums, the command."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

from abl_eeg._utils.options import present_flags

_command: str | None = None


@contextmanager
def recorded_as(command: str | None) -> Iterator[None]:
    """Within this, what is read notes the `command` that is making a model of it."""
    global _command
    before = _command
    _command = command
    try:
        yield
    finally:
        _command = before


def present_command() -> str | None:
    """Return the running command, if it makes a model."""
    return _command


def may_make_a_model() -> bool:
    """Tell whether checksums may be needed: always in Python, and in some commands."""
    return _command is not None or present_flags() is None


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file, or of a folder's files one after another by name."""
    digest = hashlib.sha256()
    for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
        with file.open("rb") as stream:
            while block := stream.read(2**20):
                digest.update(block)
    return digest.hexdigest()


def file_name(path: object) -> str:
    """Return the last part of a path, whichever system has written it."""
    return PureWindowsPath(str(path)).name or str(path)


def short_names(paths: Iterable[object]) -> dict[str, str]:
    """Return each path's name, with only as many folders as tell it from its namesakes."""
    namesakes = defaultdict(list)
    for path in dict.fromkeys(map(str, paths)):
        namesakes[file_name(path)].append(path)
    names = {}
    for name, group in namesakes.items():
        parts = {path: PureWindowsPath(path).parts for path in group if path != name}
        for path, own in parts.items():
            others = [other for other in parts.values() if other != own]
            length = 1
            while length < len(own) and any(other[-length:] == own[-length:] for other in others):
                length += 1
            tail = "/".join(part.rstrip("\\") for part in own[-length:]) or name
            names[path] = f"./{name}" if tail == name and name in group else tail
        if name in group:
            names[name] = name
    return names
