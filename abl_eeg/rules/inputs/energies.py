"""From wavelet power to the energies that rules read."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from abl_eeg.data.channels import channel_key
from abl_eeg.rules.declarations import Declared
from abl_eeg.rules.inputs.measure import Quantity

if TYPE_CHECKING:  # loading rules does without MNE, which is slow to import
    from abl_eeg.features.layout import Layout

# An energy that varies less than this is an empty band or a dead region; it is not scaled up.
MIN_SPREAD = 0.02


@dataclass(frozen=True)
class Weights:
    """The learned weights of the knowledge base.

    Attributes
    ----------
    elements : ndarray, shape (channels, wavelets)
        One column for each wavelet of each band of the rules.
    times : ndarray, shape (segments,)
    rules : dict of str to float
        A rule that is not listed has weight 1.
    parameters : dict of str to float
        The value of each `tunable/4`.
    """

    elements: np.ndarray
    times: np.ndarray
    rules: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)

    def of_rules(self, names: list[str]) -> np.ndarray:
        """Return the weight of each named rule."""
        return np.array([self.rules.get(name, 1.0) for name in names])


class RegionEnergies:
    """Every (region, band, window) of a program that a layout can measure.

    `gains`, shape (channels, frequencies), multiply the program's starting weights.
    """

    def __init__(
        self, program: Declared, layout: "Layout", gains: np.ndarray | None = None
    ) -> None:
        self.layout = layout
        self.bands = list(program.bands)
        wavelets = [
            (number, column)
            for number, edges in enumerate(program.bands.values())
            for column in layout.band_columns(*edges)
        ]
        self.band_of, self.columns = np.array(wavelets, int).reshape(-1, 2).T
        keys = [channel_key(name) for name in layout.ch_names]
        members = {
            region: np.isin(range(len(keys)), layout.rows_in(channels))
            for region, channels in program.regions.items()
        }
        self._measurable = layout.measurable[:, self.columns]
        self._even = self._measurable / np.bincount(self.band_of)[self.band_of]
        known = program.element_weights
        sites = map(channel_key, layout.sites or keys)
        scores = [
            [known.get((key, band), known.get((site, band), 1.0)) for band in self.bands]
            for key, site in zip(keys, sites, strict=True)
        ]
        self.in_a_region = np.any([np.zeros(len(keys), bool), *members.values()], axis=0)
        self.start_elements = np.array(scores)[:, self.band_of] * self._even
        if gains is not None:
            self.start_elements *= gains[:, self.columns]
        self.start_times = _starting_times(program, layout)

        self.names: list[tuple[str, str | None, str | None]] = []
        self._masks = []
        self._windows = []
        for region, band, window in program.energy_names():
            in_band = np.array([band in (None, self.bands[b]) for b in self.band_of], bool)
            span = None if window is None else layout.overlap(*program.windows[window])
            if members[region].any() and in_band.any() and (span is None or span.any()):
                self.names.append((region, band, window))
                self._masks.append(np.outer(members[region], in_band))
                self._windows.append(span)
        self.quantities = [
            Quantity("energy", (region, band or "", window or ""), standardised=True)
            for region, band, window in self.names
        ]
        self.row_of = {each.arguments: row for row, each in enumerate(self.quantities)}
        self._latest: tuple[Weights, tuple[np.ndarray, np.ndarray]] | None = None

    def read_in(self, reads: np.ndarray) -> np.ndarray:
        """Return a mask of the energies that any finding read, given `Evidence.reads`."""
        return reads[:, : len(self.names)].sum(axis=0) > 0

    def kernels(self, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
        """Return each energy's (channels, wavelets) and (segments,) weights, each summing to 1."""
        latest = self._latest  # every prediction asks for the same
        if latest is None or latest[0] is not weights:
            latest = self._latest = weights, self._kernels(weights)
        return latest[1]

    def _kernels(self, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
        elements = np.zeros((len(self.names), *weights.elements.shape))
        times = np.zeros((len(self.names), len(weights.times)))
        for row, (mask, window) in enumerate(zip(self._masks, self._windows, strict=True)):
            # A rule that names a band gets it even at weight 0, from channels that have weight.
            chosen = mask * weights.elements
            if not chosen.any() and self.names[row][1] is not None:
                chosen = mask * self._even * weights.elements.any(axis=1, keepdims=True)
            elements[row] = chosen / (chosen.sum() or 1)
            times[row] = weights.times if window is None else window
        return elements, times / times.sum(axis=1, keepdims=True)

    def read(self, power: np.ndarray, elements: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return weighted mean log power, shape (trials, energies), for the given kernels.

        ``energy[n, e] = sum(elements[e, c, w] * times[e, s] * power[n, c, w, s])``, over channels
        ``c``, wavelets ``w`` and segments ``s``.
        """
        energies = np.zeros((len(power), len(elements)))
        for span in {tuple(row) for row in times}:
            same = (times == span).all(axis=1)
            pooled = (power @ np.array(span, np.float32))[:, :, self.columns]
            energies[:, same] = (
                pooled.reshape(len(power), -1) @ elements[same].reshape(same.sum(), -1).T
            )
        return energies

    def early_and_late(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split (energies, segments) kernels into early and late parts of about equal weight."""
        is_early = _first_half(times, np.arange(times.shape[1]))
        return times * is_early, times * ~is_early

    def low_and_high(self, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split (energies, channels, wavelets) kernels by frequency. One wavelet is in both."""
        frequencies = np.array(self.layout.frequencies)[self.columns]
        is_low = _first_half(elements.sum(axis=1), frequencies)[:, None]
        low = elements * is_low
        high = elements * ~is_low
        return (low, high) if low.any() and high.any() else (elements, elements)

    def by_band(self, elements: np.ndarray) -> np.ndarray:
        """Sum (channels, wavelets) into (channels, bands)."""
        return elements @ np.eye(len(self.bands))[self.band_of]


@dataclass(frozen=True)
class WeightedPower:
    """Trials as `Energy` reads them: (trials, channels, frequencies, segments) log power."""

    energies: RegionEnergies
    power: np.ndarray
    weights: Weights

    def kernels(self, quantities: list[Quantity]) -> tuple[np.ndarray, np.ndarray]:
        """Return some energies' weights over elements and over time."""
        rows = [self.energies.row_of[quantity.arguments] for quantity in quantities]
        elements, times = self.energies.kernels(self.weights)
        return elements[rows], times[rows]

    def read(self, elements: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the weighted mean log power under some kernels, shape (trials, kernels)."""
        return self.energies.read(self.power, elements, times)


def spread(energies: np.ndarray) -> np.ndarray:
    """Return the standard deviation that turns one session's energies into Z scores."""
    return np.maximum(energies.std(axis=0), MIN_SPREAD)


def _starting_times(program: Declared, layout: "Layout") -> np.ndarray:
    after_cue = layout.overlap(0, np.inf)
    times = after_cue.copy()
    centres = (layout.segment_edges[:-1] + layout.segment_edges[1:]) / 2
    for start, end, score in program.time_weights:
        times[(start <= centres) & (centres < end)] = score
    is_read = layout.overlap(*layout.read_span) > 0
    options = (times * is_read, after_cue * is_read, is_read.astype(float))
    return next(option for option in options if option.any())


def _first_half(mass: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return, for each row of `mass`, a mask of the lowest positions that hold about half of it."""
    before = mass @ ((position > position[:, None]) + (position == position[:, None]) / 2)
    return before < mass.sum(axis=1, keepdims=True) / 2
