"""Named data sets and users' manifests, as one `mne.Epochs` per subject."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from abl_eeg._utils.errors import listing, unknown
from abl_eeg._utils.files import StrPath
from abl_eeg.io.loading import load_epochs
from abl_eeg.io.readers.arrays import variables
from abl_eeg.io.sheets import Sheet

Loader = Callable[[], mne.BaseEpochs]

# Each PhysioNet run holds two classes, so a four-class "run" is a pair of them.
_PHYSIONET: dict[str, list[tuple[int, ...]]] = {
    "physionet-lr": [(4,), (8,), (12,)],
    "physionet-4": [(4, 6), (8, 10), (12, 14)],
}
_PHYSIONET_SUBJECTS, _PHYSIONET_SFREQ = range(1, 110), 160.0
# File names give subject and session, and E marks an evaluation session.
_GRAZ = {
    "bci-iv-2a": (r"A0(\d)()([TE])\.(gdf|mat)", "BNCI2014_001"),
    "bci-iv-2b": (r"B0(\d)(0\d|)([TE]?)(\.gdf|\.mat|-epo\.fif)", "BNCI2014_004"),
}
_NAMES = [*_PHYSIONET, *_GRAZ, "moabb:NAME", "a manifest .csv"]


def load_dataset(
    name: StrPath, subject: int | str, data_dir: StrPath | None = None, **options: Any
) -> mne.BaseEpochs:
    """Load one subject of a data set, with `session` and `run` in the metadata.

    Parameters
    ----------
    name : str or path
        "physionet-lr", "physionet-4", "bci-iv-2a", "bci-iv-2b", "moabb:NAME" for any of MOABB's
        motor-imagery sets, or a manifest: a sheet with the columns `file` and `subject`, and
        optionally `session`, `run` and `labels`.
    subject : int or str
    data_dir : path, optional
        A folder to search for the set's files. Without it, MNE or MOABB downloads them.
    **options
        Passed to `load_epochs`, for every set that is read from files.

    Returns
    -------
    mne.Epochs
    """
    return choose_subjects(subject_loaders(name, data_dir, options), [subject], name)[
        str(subject)
    ]()


def choose_subjects(loaders: dict[str, Loader], subjects: Any, name: object) -> dict[str, Loader]:
    """Return the loaders of the given subjects, or all for None."""
    missing = [subject for subject in subjects or () if str(subject) not in loaders]
    if missing:
        raise ValueError(f"{name} has no subject {listing(missing)}; it has {listing(loaders)}.")
    return {str(subject): loaders[str(subject)] for subject in subjects or loaders}


def subject_loaders(
    name: StrPath, data_dir: StrPath | None, options: dict[str, Any]
) -> dict[str, Loader]:
    """Return a function for each subject that can be loaded."""
    name = str(name)
    if data_dir is not None and not Path(data_dir).is_dir():
        raise FileNotFoundError(f"the data folder {data_dir} does not exist.")
    if name in _PHYSIONET:
        loaders = _physionet(_PHYSIONET[name], data_dir, options)
    elif name in _GRAZ:
        pattern, moabb_name = _GRAZ[name]
        loaders = (
            _moabb(moabb_name) if data_dir is None else _graz(pattern, Path(data_dir), options)
        )
    elif name.startswith("moabb:"):
        loaders = _moabb(name.removeprefix("moabb:"))
    elif Path(name).is_file():
        loaders = _manifest(Path(name), options)
    else:
        raise ValueError(unknown("data set", name, _NAMES))
    if not loaders:
        raise FileNotFoundError(f"found no recordings of {name} under {data_dir or 'its rows'}.")
    return loaders


def _load_files(
    files: list[Path],
    columns: dict[str, list[Any]],
    labels: list[Path | None],
    options: dict[str, Any],
) -> mne.BaseEpochs:
    """Load files, and add metadata columns that hold one value for each file."""
    epochs = load_epochs(files, labels=labels if any(labels) else None, **options)
    source, _ = pd.factorize(epochs.metadata["file"])
    if source.max() + 1 != len(files):
        raise ValueError(f"one of {listing(files)} has no usable trial. Leave it out.")
    extra = {name: np.array(values)[source] for name, values in columns.items()}
    with mne.use_log_level("error"):
        epochs.metadata = epochs.metadata.assign(**extra)
    return epochs


def _physionet(
    blocks: list[tuple[int, ...]], data_dir: StrPath | None, options: dict[str, Any]
) -> dict[str, Loader]:
    runs = [run for block in blocks for run in block]
    columns = {
        "session": [1] * len(runs),
        "run": [n for n, block in enumerate(blocks, 1) for _ in block],
    }
    found = (
        {} if data_dir is None else {path.name: path for path in Path(data_dir).rglob("S*R*.edf")}
    )

    def names(subject: int) -> list[str]:
        return [f"S{subject:03}R{run:02}.edf" for run in runs]

    def load(subject: int) -> mne.BaseEpochs:
        files = (
            [found[name] for name in names(subject)]
            if found
            else _download_physionet(subject, runs)
        )
        return _load_files(files, columns, [], {"sfreq": _PHYSIONET_SFREQ} | options)

    return {
        str(subject): partial(load, subject)
        for subject in _PHYSIONET_SUBJECTS
        if data_dir is None or set(names(subject)) <= set(found)
    }


def _download_physionet(subject: int, runs: list[int]) -> list[Path]:
    try:
        return mne.datasets.eegbci.load_data(subject, runs, update_path=False, verbose="error")
    except OSError as error:
        raise OSError(
            f"could not download PhysioNet subject {subject} ({type(error).__name__}). Check the "
            "connection, or give a folder that holds the files with data_dir= (--data-dir)."
        ) from error


def _graz(pattern: str, folder: Path, options: dict[str, Any]) -> dict[str, Loader]:
    matches = {
        path: m for path in sorted(folder.rglob("*")) if (m := re.fullmatch(pattern, path.name))
    }

    def load(subject: str) -> mne.BaseEpochs:
        own = [path for path, match in matches.items() if match[1] == subject]
        label_files = {
            p.stem: p for p in own if p.suffix == ".mat" and "classlabel" in variables(p)
        }
        signals = [path for path in own if path not in label_files.values()]
        best = next(
            (kind for kind in (".gdf", ".fif") if any(p.suffix == kind for p in signals)), ".mat"
        )
        files = [path for path in signals if path.suffix == best]
        files.sort(key=lambda path: (matches[path][2], matches[path][3] == "E"))
        is_evaluation = [matches[path][3] == "E" for path in files]
        labels = [label_files.get(path.stem) if best == ".gdf" else None for path in files]
        for path, evaluation, sheet in zip(files, is_evaluation, labels, strict=True):
            if evaluation and best == ".gdf" and sheet is None:
                raise FileNotFoundError(
                    f"{path.name} carries no classes. Put the competition's label file "
                    f"{path.stem}.mat under {folder}."
                )
        columns = {"session": list(range(1, len(files) + 1)), "evaluation": is_evaluation}
        return _load_files(files, columns | {"run": [1] * len(files)}, labels, options)

    return {subject: partial(load, subject) for subject in sorted({m[1] for m in matches.values()})}


def _moabb(name: str) -> dict[str, Loader]:
    try:
        from moabb import datasets
        from moabb.datasets.fake import FakeDataset
        from moabb.paradigms import MotorImagery
    except ImportError:
        raise ImportError(
            "downloading this data set needs MOABB: pip install '.[moabb]' in the checkout. For "
            "BCI Competition IV files that you already have, pass data_dir= (--data-dir)."
        ) from None
    known = {cls.__name__: cls for cls in datasets.utils.dataset_list}
    known["FakeDataset"] = partial(FakeDataset, ("left_hand", "right_hand"), n_subjects=2, seed=0)
    if name not in known:
        raise ValueError(unknown("MOABB data set", name, known))
    dataset = known[name]()
    if dataset.paradigm != "imagery":
        raise ValueError(f"{name} is a {dataset.paradigm} data set, not a motor-imagery one.")

    def load(subject: int) -> mne.BaseEpochs:
        events = list(dataset.event_id)
        paradigm = MotorImagery(events=events, n_classes=len(events), fmin=1, fmax=45)
        with mne.use_log_level("error"):
            epochs, labels, metadata = paradigm.get_data(dataset, [subject], return_epochs=True)
            epochs.metadata = metadata.assign(evaluation=metadata["session"].str.contains("test"))
        epochs.event_id = {
            str(y): int(code) for y, code in zip(labels, epochs.events[:, 2], strict=True)
        }
        # MOABB counts time from the trial's start; its window opens at the cue.
        return epochs.shift_time(0, relative=False)

    return {str(subject): partial(load, subject) for subject in dataset.subject_list}


def _manifest(path: Path, options: dict[str, Any]) -> dict[str, Loader]:
    sheet = Sheet.read(path, ("file", "subject"), options.get("encoding"))
    if not {"file", "subject"} <= set(sheet.header):
        raise ValueError(f"the manifest {path} needs the columns file and subject.")
    subjects: dict[str, list[dict[str, str]]] = {}
    for line, row in sheet.records():
        if not row["file"] or not row["subject"]:
            raise ValueError(f"{path}: line {line} lacks its file or subject. Complete it.")
        subjects.setdefault(row["subject"], []).append(row)

    def load(rows: list[dict[str, str]]) -> mne.BaseEpochs:
        columns = {
            "session": [row.get("session") or "1" for row in rows],
            "run": [row.get("run") or str(number) for number, row in enumerate(rows, 1)],
        }
        labels = [path.parent / row["labels"] if row.get("labels") else None for row in rows]
        return _load_files([path.parent / row["file"] for row in rows], columns, labels, options)

    return {subject: partial(load, rows) for subject, rows in subjects.items()}
