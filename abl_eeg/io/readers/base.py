"""What a reader returns, and what all readers share."""

import logging
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from abl_eeg._utils.errors import listing
from abl_eeg.data.channels import BCI_IV_2A, channel_key, channel_type, normalise_names
from abl_eeg.data.labels import UNLABELLED
from abl_eeg.io.markers import Markers

ELECTRICAL = ("eeg", "eog", "emg", "ecg")

# Libraries only mention these and carry on with part of the file.
_TRUNCATION = re.compile(
    r"does not match the file size|invalid tag|outside (the )?data range|likely.*corrupt|"
    r"file corruption|truncated|premature",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `load_epochs` that readers need."""

    ch_names: Sequence[str] | Mapping[str, str] | None = None
    sfreq: float | None = None
    tmin: float | None = None
    axes: str | None = None
    variable: str | None = None
    encoding: str | None = None
    decimal: str | None = None


@dataclass
class Signals:
    """Samples with channels on the second to last axis and time on the last."""

    path: Path
    data: np.ndarray
    sfreq: float
    ch_names: list[str]
    ch_types: list[str] = field(default_factory=list)
    bads: list[str] = field(default_factory=list)

    def standardise(self, options: ReadOptions) -> None:
        """Apply `ch_names`, then give channels standard names, true types and volts."""
        declared = self.ch_types or ["eeg"] * len(self.ch_names)
        kinds = [channel_type(*pair) for pair in zip(self.ch_names, declared, strict=True)]
        names = normalise_names(self._renamed(kinds, options.ch_names))
        if len(set(names)) < len(names):
            twins = sorted({name for name in names if names.count(name) > 1})
            raise ValueError(f"{self.path} names {listing(twins)} twice. Rename with ch_names=.")
        self.bads = [new for old, new in zip(self.ch_names, names, strict=True) if old in self.bads]
        self.ch_names = names
        self.ch_types = [channel_type(*pair) for pair in zip(names, kinds, strict=True)]
        electrical = np.isin(self.ch_types, ELECTRICAL)
        self.data = np.array(self.data, float)
        if electrical.any():
            self.data[..., electrical, :] *= _volts_per_unit(self.data[..., electrical, :])

    def _renamed(
        self, kinds: list[str], wanted: Sequence[str] | Mapping[str, str] | None
    ) -> list[str]:
        names = list(self.ch_names)
        if wanted is None or (
            not isinstance(wanted, Mapping)
            and set(names) <= set(wanted)
            and len(wanted) > len(names)
        ):
            return _bci_iv_2a_names(names)
        if isinstance(wanted, Mapping):
            new = {channel_key(old): name for old, name in wanted.items()}
            if not set(new) & {channel_key(name) for name in names}:
                raise ValueError(
                    f"ch_names= renames no channel of {self.path}: {listing(names, 70)}."
                )
            return [new.get(channel_key(name), name) for name in _bci_iv_2a_names(names)]
        for types in (set(kinds), ELECTRICAL, ("eeg", "emg"), ("eeg",)):
            rows = [row for row, kind in enumerate(kinds) if kind in types]
            if len(rows) == len(wanted):
                for row, name in zip(rows, wanted, strict=True):
                    names[row] = str(name)
                return names
        raise ValueError(
            f"ch_names= has {len(wanted)} names, but {self.path} has {len(names)} channels: "
            f"{listing(names, 70)}. Give one name for each, or a dict from old names to new."
        )


@dataclass
class Recording(Signals):
    """Continuous signals, shape (channels, times), NaN where nothing was recorded.

    `markers` holds one list for each source: annotations, a stim channel or a stream.
    `bad_spans` holds the (start, end, reason) of stretches that the file marks as bad.
    """

    markers: dict[str, Markers] = field(default_factory=dict)
    bad_spans: list[tuple[float, float, str]] = field(default_factory=list)

    def standardise(self, options: ReadOptions) -> None:
        super().standardise(options)
        for name, kind, row in zip(self.ch_names, self.ch_types, self.data, strict=True):
            if kind == "stim":
                # BioSemi keeps the state of the amplifier in the upper bits.
                codes = np.nan_to_num(row) % 2**16 if name == "Status" else np.nan_to_num(row)
                self.markers[f"channel {name}"] = step_markers(codes, self.sfreq, 0)


@dataclass
class CutRecording(Signals):
    """Trials, shape (trials, channels, times), that start at `tmin` seconds from their cue."""

    tmin: float = 0.0
    labels: list[str] | None = None
    metadata: pd.DataFrame | None = None

    @property
    def markers(self) -> dict[str, Markers]:
        """The labels as markers, at each trial's position."""
        return {"trials": list(enumerate(self.labels or [UNLABELLED] * len(self.data)))}


def step_markers(codes: np.ndarray, sfreq: float, silence: object) -> Markers:
    """Return a marker wherever a channel or column changes to something other than `silence`."""
    changes = np.flatnonzero(np.r_[True, codes[1:] != codes[:-1]] & (codes != silence))
    return [(sample / sfreq, str(codes[sample])) for sample in changes.tolist()]


def _bci_iv_2a_names(names: list[str]) -> list[str]:
    """Name the channels that 2a's files call EEG-0, EEG-1..., if the named ones are in place."""
    pairs = list(zip(names, BCI_IV_2A, strict=False))
    named = [(old, new) for old, new in pairs if not re.fullmatch(r"EEG(-\d+)?", old)]
    if len(named) >= 2 and all(old == f"EEG-{new}" for old, new in named):
        return [new for _, new in pairs] + names[len(pairs) :]
    return names


def _volts_per_unit(data: np.ndarray) -> float:
    """Tell microvolts and millivolts stored as volts by their size: no scalp gives a millivolt."""
    steps = np.abs(np.diff(data[..., :: max(1, data.shape[-1] // 20_000)], axis=-1))
    steps = steps[steps > 0]
    typical = np.median(steps) if steps.size else 0
    return 1e-6 if typical > 0.1 else 1e-3 if typical > 1e-3 else 1.0


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a library's failure, or its remark about a short file, into one clear error."""
    remarks: list[str] = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: remarks.append(record.getMessage())  # type: ignore[method-assign]
    logger = logging.getLogger("pyxdf")
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            yield
    except (PermissionError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{path} needs a file that is missing: {error}") from error
    except Exception as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from error
    finally:
        logger.removeHandler(handler)
    for remark in [*remarks, *(str(warning.message) for warning in caught)]:
        if _TRUNCATION.search(remark):
            raise damaged(path, remark)


def damaged(path: Path, sign: str) -> ValueError:
    """Return the error for a file that cannot be read whole."""
    first_line = sign.strip().partition("\n")[0].partition(". ")[0][:160].rstrip(".")
    return ValueError(f"{path} is truncated or damaged ({first_line}). Copy or export it again.")


def need(path: Path, what: str, option: str) -> ValueError:
    """Return the error for something that a file does not say."""
    flag = option.partition("=")[0].replace("_", "-")
    return ValueError(f"{path} does not say {what}. Pass {option} (--{flag}).")
