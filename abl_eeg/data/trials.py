"""Epochs and arrays as one checked structure."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg._utils.options import if_option, if_python, option, option_name
from abl_eeg.data.caps import cap_sites, net_of
from abl_eeg.data.channels import channel_key, channel_type, mark_lookalikes, site
from abl_eeg.data.limits import check_shape
from abl_eeg.data.reading import joint_description

if TYPE_CHECKING:  # `abl-eeg info` does without pandas, which is slow to import
    import pandas as pd

SIGNAL_TYPES = ("eeg", "emg")
SIMULATED = "simulated by abl_eeg"


@dataclass
class Trials:
    """Signals of shape (trials, channels, times), in any unit, with what is known about them.

    `onsets` holds the times of the events in seconds. `net` names the montage of an EGI net.
    `files` and `numbers` are the name of each trial's file and its `selection`, as MNE has them.
    `event_ids` holds each trial's own `event_id`, if sets were joined in which those disagree.
    """

    data: np.ndarray
    sfreq: float
    tmin: float
    ch_names: list[str]
    ch_types: list[str]
    bads: list[str] = field(default_factory=list)
    metadata: "pd.DataFrame | None" = None
    event_names: list[str] | None = None
    event_id: dict[str, int] = field(default_factory=dict)
    simulated: bool = False
    highpass: float = 0.0
    onsets: np.ndarray | None = None
    net: str | None = None
    files: list[str] | None = None
    numbers: np.ndarray | None = None
    description: str = ""
    event_ids: list[dict[str, int]] | None = None

    def __post_init__(self) -> None:
        # MNE counts current source density as a type of its own; here it is EEG.
        self.ch_types = ["eeg" if kind == "csd" else kind for kind in self.ch_types]

    @property
    def sites(self) -> list[str]:
        """The 10-05 site at which each channel lies; its own name where that is not known."""
        placed = cap_sites(self.net) if self.net else {}
        return [placed.get(name) or site(name) or name for name in self.ch_names]

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, rows: np.ndarray) -> "Trials":
        rows = np.arange(len(self))[rows]  # also for a mask
        metadata = self.metadata
        names = self.event_names
        return replace(
            self,
            data=self.data[rows],
            metadata=None if metadata is None else metadata.iloc[rows].reset_index(drop=True),
            event_names=None if names is None else np.array(names)[rows].tolist(),
            onsets=None if self.onsets is None else self.onsets[rows],
            files=None if self.files is None else [self.files[row] for row in rows],
            numbers=None if self.numbers is None else self.numbers[rows],
            event_ids=None if self.event_ids is None else [self.event_ids[row] for row in rows],
        )


def as_trials(X: Any, sfreq: float | None = None, ch_names: Sequence[str] | None = None) -> Trials:
    """Accept Epochs, a list of them (as cross-validation makes) or an array."""
    if isinstance(X, Trials):
        return X
    if isinstance(X, mne.BaseEpochs):
        trials = _from_epochs(X)
    elif isinstance(X, list | tuple) and X and isinstance(X[0], mne.BaseEpochs):
        trials = join([_from_epochs(part) for part in X])
    else:
        trials = _from_array(X, sfreq, ch_names)
    if not len(trials):
        remedy = if_python(" If they were all dropped, see epochs.drop_log.")
        raise ValueError(f"there are no trials.{remedy}")
    keys = [channel_key(name) for name in trials.ch_names]
    twins = [name for name, key in zip(trials.ch_names, keys, strict=True) if keys.count(key) > 1]
    if twins:
        raise ValueError(f"the channels {listing(twins)} share a name. Rename or drop one of each.")
    return _without_lookalikes(trials)


def _without_lookalikes(trials: Trials) -> Trials:
    safe = dict(zip(trials.ch_names, mark_lookalikes(trials.ch_names), strict=True))
    if marked := [name for name in safe if safe[name] != name]:
        by_cap = option("ch_names", "biosemi128")
        how = if_python(f", as load_epochs does with {by_cap}", f", with {by_cap}")
        warn(
            f"the channels {listing(marked)} seem to number a cap's sockets, so no rule takes them "
            f"for 10-20 sites. Rename the channels by their positions{if_option('ch_names', how)}.",
            DataWarning,
        )
    return replace(
        trials, ch_names=list(safe.values()), bads=[safe.get(bad, bad) for bad in trials.bads]
    )


def _from_epochs(epochs: mne.BaseEpochs) -> Trials:
    info = epochs.info
    check_shape(len(epochs.events), len(epochs.ch_names), len(epochs.times), info["sfreq"])
    data = epochs.get_data(copy=False, verbose="error")
    declared = epochs.get_channel_types()
    names = {code: name for name, code in epochs.event_id.items()}
    return Trials(
        data,
        float(info["sfreq"]),
        float(epochs.tmin),
        list(epochs.ch_names),
        [channel_type(*pair) for pair in zip(epochs.ch_names, declared, strict=True)],
        list(info["bads"]),
        None if epochs.metadata is None else epochs.metadata.reset_index(drop=True),
        [names[code] for code in epochs.events[:, 2]],
        {name: int(code) for name, code in epochs.event_id.items()},
        info["description"] == SIMULATED,
        float(info["highpass"]),
        # Resampling leaves the events at the recording's rate.
        epochs.events[:, 0] / getattr(epochs, "_raw_sfreq", info["sfreq"]),
        net_of(info),
        files=[_file_name(epochs)] * len(data),
        numbers=np.array(epochs.selection),
        description=info["description"] or "",
    )


def _file_name(epochs: mne.BaseEpochs) -> str:
    """Return the name of the file that the epochs were read from, without its folder."""
    return Path(epochs.filename).name if getattr(epochs, "filename", None) else ""


def _from_array(X: Any, sfreq: float | None, ch_names: Sequence[str] | None) -> Trials:
    data = np.asarray(None if isinstance(X, mne.io.BaseRaw) else X)
    if data.ndim != 3 or data.dtype.kind not in "fiu":
        got = f"shape {data.shape} of {data.dtype}" if data.ndim else f"a {type(X).__name__}"
        raise ValueError(
            f"X must be mne.Epochs or real numbers of shape (trials, channels, times); got {got}."
            + if_python(" load_epochs cuts recordings into trials.")
        )
    if sfreq is None or ch_names is None:
        remedy = if_python(
            f": give {option('sfreq')} and {option('ch_names')}. Under MOABB, give the evaluation "
            "return_epochs=True"
        )
        raise ValueError(f"an array carries no rate or channel names{remedy}.")
    if not sfreq > 0:
        rate_name = option_name("sfreq", "the sampling rate")
        raise ValueError(f"{rate_name} must be a positive rate in Hz; got {sfreq}.")
    check_shape(data.shape[0], data.shape[1], data.shape[2], sfreq)
    names = [str(name) for name in ch_names]
    if len(names) != data.shape[1]:
        raise ValueError(
            f"{option_name('ch_names')} has {len(names)} names but X has {data.shape[1]} channels. "
            f"X must have the shape (trials, channels, times); it has {data.shape}."
        )
    return Trials(data, float(sfreq), 0.0, names, [channel_type(name) for name in names])


def join(parts: Sequence[Trials]) -> Trials:
    """Concatenate sets of trials that have the same channels, rate and length."""
    import pandas as pd

    first = parts[0]
    for part in parts:
        if (part.sfreq, part.tmin, part.data.shape[2], sorted(part.ch_names)) != (
            (first.sfreq, first.tmin, first.data.shape[2], sorted(first.ch_names))
        ):
            remedy = if_python(
                " Read the files in one call of load_epochs, which brings them into line."
            )
            raise ValueError(f"the epochs differ in channels, rate or length.{remedy}")
    tables = [
        pd.DataFrame(index=range(len(part))) if part.metadata is None else part.metadata
        for part in parts
    ]
    metadata = pd.concat(tables, ignore_index=True)
    onsets = [np.full(len(part), np.nan) if part.onsets is None else part.onsets for part in parts]
    numbers = [part.numbers for part in parts if part.numbers is not None]
    pairs = {pair for part in parts for pair in part.event_id.items()}
    agree = len(pairs) == len({name for name, _ in pairs}) == len({code for _, code in pairs})
    return replace(
        first,
        event_ids=None if agree else [part.event_id for part in parts for _ in range(len(part))],
        data=np.concatenate(
            [part.data[:, [part.ch_names.index(name) for name in first.ch_names]] for part in parts]
        ),
        bads=sorted({name for part in parts for name in part.bads}),
        metadata=metadata if len(metadata.columns) else None,
        event_names=[name for part in parts for name in part.event_names or []] or None,
        event_id={name: code for part in parts for name, code in part.event_id.items()},
        onsets=np.concatenate(onsets),
        files=[name for part in parts for name in part.files or [""] * len(part)],
        numbers=np.concatenate(numbers) if len(numbers) == len(parts) else None,
        description=joint_description(part.description for part in parts),
    )


def group_list(groups: Any, trials: Trials) -> list[Any]:
    """Return each trial's group. `groups` is None, a value per trial or a metadata column."""
    import pandas as pd

    if groups is None:
        return [0] * len(trials)
    if isinstance(groups, str):
        columns = [] if trials.metadata is None else list(trials.metadata.columns)
        if trials.metadata is None or groups not in columns:
            given = if_option("groups", option("groups", groups), repr(groups))
            raise ValueError(f"{given} is no metadata column; have: {listing(columns)}.")
        groups = trials.metadata[groups]
    values = pd.Series(list(groups))
    remedy = "Give each trial's session or subject."
    if len(values) != len(trials):
        raise ValueError(
            f"{option_name('groups')} has {len(values)} entries for {len(trials)} trials. {remedy}"
        )
    if len(gaps := np.flatnonzero(values.isna())):
        raise ValueError(
            f"{option_name('groups')} is empty for {len(gaps)} of the {len(trials)} trials: "
            f"{listing(gaps, 6)}. {remedy}"
        )
    return [value if isinstance(value, int | float) else str(value) for value in values.tolist()]


def group_members(groups: Sequence[Any]) -> dict[Any, np.ndarray]:
    """Return the positions of each group's trials, groups in order of first appearance."""
    members: dict[Any, list[int]] = {}
    for position, group in enumerate(groups):
        members.setdefault(group, []).append(position)
    return {group: np.array(rows) for group, rows in members.items()}
