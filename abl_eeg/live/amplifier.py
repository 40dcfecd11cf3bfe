"""An amplifier's channels, sorted as in a file: electrodes, triggers, counters and flags."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abl_eeg._utils.errors import collected_warnings, listing
from abl_eeg._utils.options import option
from abl_eeg.data.channels import channel_type, declared_types, normalise_names, site
from abl_eeg.io.bookkeeping import bookkeeping_rows, stands_still
from abl_eeg.io.marker_streams import MarkerChannel
from abl_eeg.io.markers import Markers
from abl_eeg.io.readers.base import ReadOptions, Signals
from abl_eeg.io.readers.naming import ChannelNames, stream_names
from abl_eeg.io.remembered import note_of_stream
from abl_eeg.live.bursts import backdated
from abl_eeg.live.losses import LossDetector
from abl_eeg.live.sources import Chunk, Sent, electrical_channels

# A second of signal, but no fewer samples than this, tells a flag from an electrode.
_LEAST_SAMPLES = 100


@dataclass(frozen=True)
class Description:
    """What a stream says of itself. A channel's label, type or unit may be ""."""

    name: str
    sfreq: float
    labels: Sequence[str]
    types: Sequence[str]
    units: Sequence[str]

    @property
    def names(self) -> list[str]:
        """Each channel's label, or else its number."""
        return stream_names(self.labels)

    @property
    def kinds(self) -> list[str]:
        """Each channel's MNE type, by its words alone."""
        declared = declared_types(self.names, self.types, self.units)
        return list(map(channel_type, self.names, declared))

    @property
    def doubtful(self) -> list[int]:
        """The channels that pass for EEG, but whose names are no sites."""
        pairs = enumerate(zip(self.names, self.kinds, strict=True))
        return [row for row, (name, kind) in pairs if kind == "eeg" and not site(name)]

    def telling_part(self, values: np.ndarray) -> np.ndarray:
        """Return the (channels, n) samples since the EEG began to move; none if they are few."""
        values = values.astype(float)
        kinds = np.array(self.kinds)
        kinds[bookkeeping_rows(values, self.names, self.kinds)] = ""
        moves = (np.abs(np.diff(values[kinds == "eeg"])) > 0).any(axis=0)
        part = values[:, np.r_[moves, True].argmax() + 1 :]
        return part if part.shape[1] >= max(self.sfreq, _LEAST_SAMPLES) else values[:, :0]


class Amplifier:
    """Turns what an amplifier sends into chunks of its electrodes, which `info` describes.

    Parameters
    ----------
    stream : Description
    first : array of shape (channels, n), or None
        The first samples, by which counters and flags are told from EEG. None if the description
        is known to be right.
    notify : callable
        Takes each message.
    ch_names : list, dict or None
        As for `load_epochs`.
    cues : collection of str, optional
        The keys of the markers that are cues.
    """

    def __init__(
        self,
        stream: Description,
        first: np.ndarray | None,
        notify: Callable[[str], None],
        ch_names: ChannelNames = None,
        cues: Collection[str] | None = None,
    ) -> None:
        shown = np.empty((len(stream.labels), 0)) if first is None else first
        signals = Signals(Path(stream.name), shown, stream.sfreq, stream.names, stream.kinds)
        with collected_warnings() as warnings:
            signals.standardise(ReadOptions(ch_names))
        for warning in warnings:
            notify(warning)
        self._rows, self.info = electrical_channels(signals)
        self.info["description"] = note_of_stream(stream.names, ch_names).as_description()
        unsure = [] if first is None else _unsure(stream, signals)
        if unsure:
            self.info["bads"] = unsure
            notify(
                f"{stream.name}: left out {listing(unsure)}, whose first samples showed no EEG. "
                f"To keep one, give it another name with {option('ch_names')}."
            )
        self._sfreq = stream.sfreq
        self._units = [stream.units[row] for row in self._rows]
        pairs = list(zip(signals.ch_names, signals.ch_types, strict=True))
        misc_names = [name if kind == "misc" else "" for name, kind in pairs]
        self._losses = LossDetector(misc_names, stream.sfreq, notify)
        self._triggers = {
            row: MarkerChannel(None, cues, is_biosemi=name == "Status")
            for row, (name, kind) in enumerate(pairs)
            if kind == "stim"
        }

    def chunk(self, values: np.ndarray, times: np.ndarray, markers: Markers) -> Chunk:
        """Take (channels, n) values, their (n,) stamps, and the markers of other streams.

        The samples are NaN where a counter or a flag shows a loss that would cost a file a trial.
        """
        values = np.asarray(values, float)
        measured = backdated(times, self._sfreq) if len(times) else times
        triggers = [
            m for row, own in self._triggers.items() for m in own.read(values[row], measured)
        ]
        samples = np.where(self._losses.lost(values), np.nan, values[self._rows])
        sent = Sent(values[self._rows + self._losses.rows], self._units, self._losses.names)
        return Chunk(samples, times, sorted(markers + triggers), sent)


def _unsure(stream: Description, signals: Signals) -> list[str]:
    """Return the channels that may yet turn out to be flags, unless the user has named them."""
    names = signals.ch_names
    own = normalise_names(stream.names)
    rows = [r for r in stream.doubtful if signals.ch_types[r] == "eeg" and names[r] == own[r]]
    if signals.data.shape[1]:
        return [names[row] for row in rows if stands_still(signals.data[row])]
    return [names[row] for row in rows] if sum(map(bool, map(site, names))) > 1 else []
