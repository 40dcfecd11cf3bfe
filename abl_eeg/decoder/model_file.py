"""The model file: a zip of one JSON manifest and plain NumPy arrays. See docs/model-format.md."""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from abl_eeg import __version__
from abl_eeg._utils.files import StrPath, atomic
from abl_eeg.abduction.state import TrainedState
from abl_eeg.data.limits import check_file
from abl_eeg.decoder import schema

FORMAT = "abl_eeg model"
MAX_MODEL_BYTES = 2**31

_MANIFEST = "manifest.json"


def save(path: StrPath, state: TrainedState, params: dict[str, Any]) -> None:
    """Write a trained state and its decoder's parameters."""
    header = {"format": FORMAT, "version": schema.VERSION, "written_by": __version__}
    contents = header | schema.write(state, params)
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:

        def store(value: Any) -> Any:
            if isinstance(value, np.generic):
                return value.item()
            if not isinstance(value, np.ndarray):
                raise ValueError(f"cannot save {value!r}: use plain numbers, text and lists.")
            name = f"arrays/{len(archive.namelist())}.npy"
            with archive.open(name, "w", force_zip64=True) as member:
                np.save(member, value, allow_pickle=False)
            return {"$array": [name]}

        archive.writestr(_MANIFEST, json.dumps(contents, default=store))


def load(
    path: StrPath, own_model: Any, trusted: bool, device: str
) -> tuple[TrainedState, dict[str, Any]]:
    """Read a model file, and return the trained state and the decoder's parameters."""
    contents = _read(Path(path))
    try:
        return schema.read(contents, own_model, trusted=trusted, device=device)
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise _damaged(path, error) from error


def _damaged(path: StrPath, error: Exception) -> ValueError:
    return ValueError(
        f"{path} is damaged, or is no abl_eeg model ({type(error).__name__}: {error}). "
        "Copy it again, or fit and save the model anew."
    )


def _read(path: Path) -> dict[str, Any]:
    check_file(path, MAX_MODEL_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_MODEL_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_MODEL_BYTES >> 30} GiB")

            def fetch(entry: dict[str, Any]) -> Any:
                if list(entry) != ["$array"] or not isinstance(entry["$array"], list):
                    return entry
                return np.load(io.BytesIO(archive.read(entry["$array"][0])), allow_pickle=False)

            manifest = archive.read(_MANIFEST)
            header = json.loads(manifest)
            if header["format"] != FORMAT:
                raise ValueError(f"its format is {header['format']!r}")
            if header["version"] <= schema.VERSION:
                return json.loads(manifest, object_hook=fetch)
    except PermissionError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, *_MALFORMED) as error:
        raise _damaged(path, error) from error
    raise ValueError(
        f"{path} has format version {header['version']}, which is newer than this abl_eeg reads "
        f"({schema.VERSION}). Upgrade abl_eeg."
    )


_MALFORMED = (KeyError, TypeError, ValueError, RuntimeError, MemoryError)
