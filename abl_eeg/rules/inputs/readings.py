"""Computing all that a program can read, on the trials of one layout."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Protocol, cast

import numpy as np

from abl_eeg.features.layout import Layout
from abl_eeg.rules.inputs.energies import RegionEnergies, WeightedPower, Weights
from abl_eeg.rules.inputs.measure import Measure, Quantity
from abl_eeg.rules.inputs.measures import MEASURES, ChannelMean, SignalMeasure
from abl_eeg.rules.inputs.recorded import DeclaredNames, Recorded
from abl_eeg.rules.program import Program

_VALUES_PER_CHUNK = 2**20
_SPLITS = 2
SPLIT_MEASURES = {
    "power": {"energy"},
    "tones": {"energy", "canonical_correlation", "narrow_power"},
    "waveform": set(),
}
"""Those whose halves show whether each kind of signal tells the classes apart."""
# Whether a `ChannelMean` goes by the learned weights. Under "power" only energies do.
_WEIGHTS_CHANNELS = {"power": False, "tones": True, "waveform": True}


class Measured(Protocol):
    """What rules need of a `Measurement`."""

    @property
    def power(self) -> np.ndarray: ...

    @property
    def measures(self) -> np.ndarray: ...


class Readings:
    """Measures trials, and turns the measurements into the values that rules read.

    Several quantities may share a measurement, so the two have columns of their own. In both, the
    energies come first. `Measurement.measures` holds the other measurements, then the halves of
    those that are split, then each channel's value of those whose channels have weights.

    Attributes
    ----------
    columns : list of Quantity
        All that rules can read in this layout.
    quantities : list of Quantity
        Those of them that come from the recorded signal.
    lacking : dict of Quantity to (str, str)
        What the layout cannot give, each with the kind and the name of what it lacks.
    """

    def __init__(self, program: Program, layout: Layout, energies: RegionEnergies) -> None:
        self._program = program
        self._energies = energies
        self._names = DeclaredNames(program, layout)
        self.has = self._names.has
        self.n_energies = len(energies.quantities)
        has = cache(self.has)
        self.lacking = {
            quantity: argument
            for quantity in program.quantities
            for argument in zip(
                MEASURES[quantity.measure].signature, quantity.arguments, strict=True
            )
            if not has(*argument)
        }
        self.quantities = [each for each in program.quantities if each not in self.lacking]
        self.columns = [*energies.quantities, *self.quantities]

        parts = [MEASURES[quantity.measure].parts(quantity) for quantity in self.columns]
        self._measured = list(dict.fromkeys(part for pair in parts for part in pair))
        self._stored = self._measured[self.n_energies :]
        column_of = {part: column for column, part in enumerate(self._measured)}
        self._own = np.array([column_of[own] for own, _ in parts], int)
        self._baseline = np.array([column_of[baseline] for _, baseline in parts], int)
        self._is_standardised = np.array([each.standardised for each in self.columns], bool)

        signal = program.paradigm.signal
        self._split = [each for each in self._stored if each.measure in SPLIT_MEASURES[signal]]
        self._weighted = [
            each
            for each in self._stored
            if _WEIGHTS_CHANNELS[signal]
            and isinstance(MEASURES[each.measure], ChannelMean)
            and each.arguments[0] in program.regions
        ]
        self._rows = [self._names.region_rows(each.arguments[0]) for each in self._weighted]
        widths = [len(self._stored), 2 * len(self._split), *map(len, self._rows)]
        self._ends = np.cumsum(widths)

    def stored(self, signals: np.ndarray) -> np.ndarray:
        """Return the `Measurement.measures` of (trials, channels, times) signals in the layout."""
        stored = np.zeros((len(signals), self._ends[-1]))
        if not stored.size:
            return stored
        step = max(1, _VALUES_PER_CHUNK // signals[0].size)
        for start in range(0, len(signals), step):
            trials = Recorded(self._names, signals[start : start + step])
            whole, halves, *channels = self._parts(stored[start : start + step])
            for measure, columns, quantities in _by_measure(self._stored):
                whole[:, columns] = measure.measure(trials, quantities)
            for measure, columns, quantities in _by_measure(self._split):
                for half, values in enumerate(measure.halves(trials, quantities)[0]):
                    halves[:, 2 * np.array(columns) + half] = values
            for quantity, own in zip(self._weighted, channels, strict=True):
                mean = cast(ChannelMean, MEASURES[quantity.measure])
                own[:] = mean.by_channel(trials, *quantity.arguments)
        return stored

    def _parts(self, measures: np.ndarray) -> list[np.ndarray]:
        """Return views of the measurements, the halves, and each weighted one's channels."""
        return np.split(measures, self._ends[:-1], axis=1)

    def measure(self, trials: Measured, weights: Weights) -> np.ndarray:
        """Return every measurement, shape (trials, measurements): energies, then stored ones."""
        power = WeightedPower(self._energies, trials.power, weights)
        energies = MEASURES["energy"].measure(power, self._energies.quantities)
        whole, _, *channels = self._parts(trials.measures)
        measured = np.c_[energies, whole]
        for quantity, rows, values in zip(self._weighted, self._rows, channels, strict=True):
            shares = np.isfinite(values) * self.channel_weights(quantity, weights)[rows]
            totals = shares.sum(axis=1)
            means = np.nansum(values * shares, axis=1) / np.where(totals, totals, np.nan)
            measured[:, self._measured.index(quantity)] = means
        return measured

    def channel_weights(self, quantity: Quantity, weights: Weights | None = None) -> np.ndarray:
        """Return each channel's weight in a quantity's source, by default as the files give it."""
        source = quantity.arguments[0]
        found = np.zeros(len(self._names.layout.ch_names))
        if source in self._program.derivations:
            derivation = self._names.derivation_weights(source)
            found[list(derivation)] = list(derivation.values())
            return found
        rows = self._names.region_rows(source)
        elements = self._energies.start_elements if weights is None else weights.elements
        scores = elements[rows].sum(axis=1)
        found[rows] = scores if scores.any() else 1
        return found

    def weighted_channels(self) -> list[int]:
        """Return the rows of the channels whose weights any measure but energy goes by."""
        return sorted({row for rows in self._rows for row in rows})

    def by_channel(self, trials: Measured) -> Iterator[tuple[int, list[int], np.ndarray]]:
        """Yield each column with learned channels, their rows, and their (trials, rows) values."""
        _, _, *channels = self._parts(trials.measures)
        for quantity, rows, values in zip(self._weighted, self._rows, channels, strict=True):
            for column in np.flatnonzero(self._own == self._measured.index(quantity)):
                yield int(column), rows, MEASURES[quantity.measure].scaled(values)

    def typical(self, measured: np.ndarray) -> np.ndarray:
        """Return a session's statistics, shape (3, measurements). See `Measure.typical`."""
        typical = np.zeros((3, len(self._measured)))
        for measure, columns, _ in _by_measure(self._measured):
            typical[:, columns] = measure.typical(measured[:, columns])
        return typical

    def with_energy_spreads(self, typical: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """Return the stored measurements' statistics in `typical`, beside these of the energies."""
        centres = np.zeros(len(spreads))
        stored = typical[:, typical.shape[1] - len(self._stored) :]
        return np.c_[np.array([centres, centres, spreads]), stored]

    def values(self, measured: np.ndarray, typical: np.ndarray) -> np.ndarray:
        """Return the (trials, columns) values that rules read, given a session's `typical`."""
        values = np.zeros((len(measured), len(self.columns)))
        mean, centre, spread = typical
        for measure, columns, _ in _by_measure(self.columns):
            own = self._own[columns]
            z_scores = (measure.scaled(measured[:, own]) - centre[own]) / spread[own]
            plain = measure.unstandardised(measured[:, own], mean[self._baseline[columns]])
            values[:, columns] = np.where(self._is_standardised[columns], z_scores, plain)
        return values

    def halves(
        self,
        columns: np.ndarray,
        trials: Measured,
        weights: Weights,
        signals: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return what rules would read in half of each trial: (splits, 2, trials, columns).

        Parameters
        ----------
        columns : ndarray of int
            Positions among `columns`. One whose measure has fewer splits is constant in the rest.
        trials : Measurement
        weights : Weights
        signals : ndarray, shape (trials, channels, times), optional
            In the layout. A measure of the signal needs them, unless its halves were stored.
        """
        whole = self.measure(trials, weights)
        halves = np.zeros((_SPLITS, 2, *whole.shape))
        parts = np.unique(self._own[columns])
        for measure, places, quantities in _by_measure([self._measured[part] for part in parts]):
            if not isinstance(measure, SignalMeasure):
                found = measure.halves(
                    WeightedPower(self._energies, trials.power, weights), quantities
                )
            elif set(quantities) <= set(self._split):
                stored = self._parts(trials.measures)[1].reshape(len(whole), -1, 2)
                own = stored[:, [self._split.index(each) for each in quantities]]
                found = np.moveaxis(own, 2, 0)[None]
            elif signals is None:
                raise ValueError(f"the halves of {quantities[0]} need the recorded signals.")
            else:
                found = measure.halves(Recorded(self._names, signals), quantities)
            halves[: len(found), ..., parts[places]] = found
        values = self.values(halves.reshape(-1, whole.shape[1]), self.typical(whole))
        return values[:, columns].reshape(_SPLITS, 2, len(whole), len(columns))

    def measures_as(self, other: "Readings") -> bool:
        """Tell whether what the other one stored of a trial will do for this one."""
        return self.definitions() == other.definitions()

    def definitions(self) -> list:
        """Return each stored measurement with what its arguments stand for."""
        program = self._program
        tables = (
            program.regions,
            program.derivations,
            program.bands,
            program.frequencies,
            program.windows,
        )
        return [
            (each, [table.get(name) for name in each.arguments for table in tables])
            for each in self._stored
        ]


def _by_measure(
    quantities: Sequence[Quantity],
) -> Iterator[tuple[Measure, list[int], list[Quantity]]]:
    """Yield each measure among some quantities, with their positions and the quantities."""
    positions: dict[str, list[int]] = {}
    for position, quantity in enumerate(quantities):
        positions.setdefault(quantity.measure, []).append(position)
    for name, own in positions.items():
        yield MEASURES[name], own, [quantities[position] for position in own]
