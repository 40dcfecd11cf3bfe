"""Reading text that people saved, and writing files whole or not at all."""

import codecs
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from abl_eeg._utils.options import if_option, option

StrPath = str | os.PathLike[str]

# UTF-32 first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """Return a file's text with plain line ends, and whether a code page had to be guessed."""
    raw = path.read_bytes()
    encoding = encoding or _marked_encoding(raw)
    guessed = False
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"{path} is not valid {encoding} text ({error.reason}). Save it again as UTF-8."
            ) from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        guessed = True
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a")), guessed


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return encoding
    return None


def refuse_to_overwrite(*paths: Path) -> None:
    """Raise FileExistsError if any of the paths is taken."""
    for path in paths:
        if path.exists():
            remedy = if_option("overwrite", f" Pass {option('overwrite', True)} to replace it.")
            raise FileExistsError(f"{path} already exists.{remedy}")


@contextmanager
def atomic(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block completes."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: create the folder {target.parent} first.")
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
