"""The model file: a zip of one JSON manifest and plain NumPy arrays. See docs/model-format.md."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from torch import nn

from abl_eeg import __version__
from abl_eeg.data.labels import Classes
from abl_eeg.data.limits import check_file
from abl_eeg.features.alignment import Alignment
from abl_eeg.features.layout import Layout
from abl_eeg.features.measurement import Meter, Reference
from abl_eeg.files import StrPath, atomic
from abl_eeg.fitted import Fitted
from abl_eeg.perception.adapters import SklearnPerception
from abl_eeg.perception.base import Task
from abl_eeg.perception.calibration import Tempered
from abl_eeg.perception.registry import make_perception
from abl_eeg.reasoning.evidence import Evidence
from abl_eeg.reasoning.probes import Weights
from abl_eeg.reasoning.program import Program
from abl_eeg.reasoning.reasoner import Reasoner
from abl_eeg.reasoning.revision import Revision
from abl_eeg.reasoning.sources import Source

FORMAT, VERSION = "abl_eeg model", 1
MAX_MODEL_BYTES = 2**31

_MANIFEST = "manifest.json"
_PLAIN = (
    "uses_rules",
    "spread",
    "groups",
    "history",
    "origins",
    "info_keys",
    "features",
    "simulated",
)
_TASK = ("n_classes", "channel_prior", "frequency_prior", "time_prior", "mirror", "seed")


def save(path: StrPath, fitted: Fitted, params: dict[str, Any]) -> None:
    """Write a fitted decoder and its constructor's parameters."""
    perception = fitted.model.perception
    contents = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "settings": _settings(params),
        "rules": [asdict(source) for source in fitted.reasoner.program.sources],
        "classes": asdict(fitted.classes),
        "meter": asdict(fitted.meter),
        "reference": asdict(fitted.reference),
        "task": {name: getattr(perception.task, name) for name in _TASK},
        "perception": perception.state(),
        "sharpness": fitted.model.sharpness,
        "revision": asdict(fitted.revision),
    } | {name: getattr(fitted, name) for name in _PLAIN}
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


def _settings(params: dict[str, Any]) -> dict[str, Any]:
    settings = {name: value for name, value in params.items() if name not in ("kb", "device")}
    perception, classes = params["perception"], params["classes"]
    if not isinstance(perception, str):
        settings["perception"] = {
            "own": "torch" if isinstance(perception, nn.Module) else "sklearn"
        }
    if isinstance(classes, Mapping):  # JSON would turn numeric keys into text
        settings["classes"] = {"pairs": list(classes.items())}
    elif classes is not None:
        settings["classes"] = list(classes)
    if params["ch_names"] is not None:
        settings["ch_names"] = list(params["ch_names"])
    if not isinstance(params["random_state"], int | np.integer):
        settings["random_state"] = None
    return settings


def load(
    path: StrPath, own_model: Any, trusted: bool, device: str
) -> tuple[Fitted, dict[str, Any]]:
    """Read a model file, and return the fitted state and the constructor's parameters."""
    contents = _read(Path(path))
    try:
        settings = dict(contents["settings"])
        if isinstance(settings["classes"], dict):
            settings["classes"] = dict(settings["classes"]["pairs"])
        fitted = _rebuild(contents, own_model, trusted, device)
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise _damaged(path, error) from error
    if not isinstance(settings["perception"], str):
        fitted_estimator = getattr(fitted.model.perception, "estimator_", None)
        settings["perception"] = fitted_estimator if own_model is None else own_model
    return fitted, settings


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
            if header["version"] <= VERSION:
                return json.loads(manifest, object_hook=fetch)
    except PermissionError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, *_MALFORMED) as error:
        raise _damaged(path, error) from error
    raise ValueError(
        f"{path} has format version {header['version']}, which is newer than this abl_eeg reads "
        f"({VERSION}). Upgrade abl_eeg."
    )


_MALFORMED = (KeyError, TypeError, ValueError, RuntimeError, MemoryError)


def _rebuild(contents: dict[str, Any], own_model: Any, trusted: bool, device: str) -> Fitted:
    settings, stored = contents["settings"], contents["revision"]
    classes, layout = Classes(**contents["classes"]), Layout(**contents["meter"]["layout"])
    program = Program([Source(**source) for source in contents["rules"]], trusted, quiet=True)
    task = Task(layout, **contents["task"], device=device, verbose=False)
    kind, options = settings["perception"], settings["perception_params"] or {}
    if kind == {"own": "torch"} and not isinstance(own_model, nn.Module):
        raise ValueError(
            "this model holds the weights of a torch module of its author's, but not its code. "
            "Pass such a module: AbductiveDecoder.load(path, perception=module)."
        )
    if kind == {"own": "sklearn"}:
        perception: Any = SklearnPerception(task, own_model, **options)
    else:
        perception = make_perception(kind if isinstance(kind, str) else own_model, task, options)
    try:
        perception.restore(contents["perception"])
    except RuntimeError as error:
        raise ValueError(f"the saved weights do not fit this network: {error}") from error
    parts = {"evidence": Evidence(**stored["evidence"]), "weights": Weights(**stored["weights"])}
    alignment = Alignment(**contents["reference"]["alignment"])
    return Fitted(
        classes=classes,
        meter=Meter(**contents["meter"] | {"layout": layout}),
        reasoner=Reasoner(program, layout, classes.names),
        model=Tempered(perception, contents["sharpness"]),
        revision=Revision(**stored | parts),
        reference=Reference(**contents["reference"] | {"alignment": alignment}),
        **{name: contents[name] for name in _PLAIN},
    )
