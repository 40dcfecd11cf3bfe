"""One trial, and what the network reads in it: after Figure 3 of SSE-ABL."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import softmax

from abl_eeg.data.channels import hemisphere
from abl_eeg.features.extraction import Measurement
from abl_eeg.features.filters import band_pass
from abl_eeg.features.layout import Layout
from abl_eeg.features.responses import bin_edges
from abl_eeg.features.wavelets import WaveletBank
from abl_eeg.inspection.explanation import explain
from abl_eeg.model.prediction import network_logits
from abl_eeg.model.state import Model, Session, TrainingSignals
from abl_eeg.report.figures import InlineFigure, plain
from abl_eeg.report.source import Decoder
from abl_eeg.report.training_trials import training_trials

CHANNELS_PER_SIDE = 4
# The occlusion map turns each patch down by this share of its amplitude.
DAMPING = 0.5
Sides = dict[str, list[int]]


@dataclass(frozen=True)
class _Trial:
    """One trial with its group's session, its label, and each channel's share of the weights."""

    model: Model
    session: Session
    measurement: Measurement
    label: int
    shares: np.ndarray

    @property
    def signal(self) -> np.ndarray:
        return self.measurement.signals[0]

    def occlusion(self, parts: list[tuple[list[int], np.ndarray]], edges: np.ndarray) -> np.ndarray:
        """Return the change in the network's log-odds, shape (parts, spans between `edges`).

        A part is some rows, and the (rows, times) share of their signal to attenuate.
        """
        layout = self.model.layout
        bounds = ((edges - layout.tmin) * layout.sfreq).round().astype(int)
        patches = list(product(parts, map(slice, bounds[:-1], bounds[1:])))
        variants = np.repeat(self.signal[None], len(patches) + 1, axis=0)
        for variant, ((rows, part), span) in zip(variants, patches, strict=False):
            variant[rows, span] -= DAMPING * part[:, span]
        described = self.model.extractor.describe(variants, self.session.reference)
        chance = softmax(network_logits(self.model, self.session, described), axis=1)[:, self.label]
        chance = np.clip(chance, 1e-9, 1 - 1e-9)
        odds = np.log(chance / (1 - chance))
        return (odds[:-1] - odds[-1]).reshape(len(parts), -1)


def plot_trial(decoder: Decoder, trial: int, X: Any = None) -> Figure:
    """Draw a training trial's signal, its scalogram, an occlusion map and the attention.

    Occlusion is measured the same way for every model: each band and half second of one side is
    attenuated, and the change in the log-odds of the trial's label is drawn. Attention is that of
    the wavelet transformer, relative to uniform over channels and times. Other models have
    none over channels and times, and go without that row. The hemispheres are drawn side by side
    if the rules tell them apart.

    For an evoked response there is no scalogram, and occlusion attenuates one channel for some
    50 ms at a time.

    Parameters
    ----------
    decoder : AbductiveDecoder
    trial : int
    X : mne.Epochs or ndarray, optional
        The training trials, in any order; others are ignored. A loaded decoder needs them, as its
        file holds no signals.

    Returns
    -------
    matplotlib.figure.Figure
    """
    state = decoder.state_
    [explanation] = explain(state.model, state.record, [trial])
    signals = _training_signals(decoder, X)
    model = state.model
    shares = decoder.channel_contributions_[model.layout.ch_names].to_numpy()
    shown = _Trial(
        model,
        replace(state.session, reference=signals.references[state.record.groups[trial]]),
        signals.measurement[[trial]],
        state.record.revision.labels()[trial],
        shares,
    )
    draw, _ = _FIGURES[model.paradigm.signal]
    figure = draw(shown, _sides(model, shares))
    figure.suptitle(plain([f"Trial {explanation.trial}: {explanation.label}"])[0])
    return figure


def trial_caption(model: Model) -> str:
    """Say what `plot_trial` draws for this model."""
    _, middle = _FIGURES[model.paradigm.signal]
    return (
        f"One trial: its signal, with each channel's share of the weights; {middle}and how the "
        "network's log-odds of its label move when a patch is attenuated, red for up."
    )


def _draw_signals(panels: np.ndarray, trial: _Trial, sides: Sides) -> None:
    layout = trial.model.layout
    times = layout.tmin + np.arange(layout.n_times) / layout.sfreq
    spacing = 5 * trial.signal[[row for rows in sides.values() for row in rows]].std() or 1
    for axes, (title, rows) in zip(panels, sides.items(), strict=True):
        offsets = -spacing * np.arange(len(rows))
        axes.plot(times, trial.signal[rows].T + offsets, linewidth=0.6)
        names = (f"{layout.ch_names[row]} ({trial.shares[row]:.0%})" for row in rows)
        axes.set_yticks(offsets, plain(names))
        axes.set(title=title, ylim=(offsets[-1] - spacing, spacing))


def _draw_by_channel(trial: _Trial, sides: Sides) -> Figure:
    layout = trial.model.layout
    edges = bin_edges(layout)
    effects = [
        trial.occlusion([([row], trial.signal[[row]]) for row in rows], edges)
        for rows in sides.values()
    ]
    strongest = np.abs(np.concatenate(effects)).max() or 1
    figure = InlineFigure((10, 4.6), layout="constrained")
    grid = figure.subplots(2, len(sides), sharex=True, squeeze=False)
    _draw_signals(grid[0], trial, sides)
    for axes, rows, own in zip(grid[1], sides.values(), effects, strict=True):
        places = 0.5 - np.arange(len(rows) + 1)
        mesh = axes.pcolormesh(edges, places, own, cmap="RdBu_r", vmin=-strongest, vmax=strongest)
        axes.set_yticks(-np.arange(len(rows)), plain(layout.ch_names[row] for row in rows))
        axes.set(title="Occlusion: a patch attenuated", xlabel="seconds from the cue")
    figure.colorbar(mesh, ax=grid[1], label="change in log-odds")
    return figure


def _draw_by_frequency(trial: _Trial, sides: Sides) -> Figure:
    layout = trial.model.layout
    signal = trial.signal
    band_edges = sorted({edge for band in layout.bands.eeg for edge in band})
    effects = [
        trial.occlusion(
            [
                (rows, band_pass(signal[None, rows], layout.sfreq, *band)[0])
                for band in pairwise(band_edges)
            ],
            layout.segment_edges,
        )
        for rows in sides.values()
    ]
    frequencies = np.linspace(4, max([min(40, 0.4 * layout.sfreq), *layout.bands.tones]), 48)
    edges = np.linspace(0, layout.n_times / layout.sfreq, 65)
    power = WaveletBank(list(frequencies), layout.sfreq, layout.n_times).power(signal[None], edges)[
        0
    ]
    scalograms = [np.sqrt(power[rows].mean(axis=0)) for rows in sides.values()]
    brightest = np.max(scalograms)
    strongest = np.abs(effects).max() or 1

    attention = trial.model.perception.attention(trial.measurement)
    n_rows = 3 if attention is None else 4
    figure = InlineFigure((10, 2.3 * n_rows), layout="constrained")
    grid = figure.subplots(n_rows, len(sides), sharex=True, squeeze=False)
    _draw_signals(grid[0], trial, sides)
    for column in range(len(sides)):
        middle, bottom = grid[1:3, column]
        centres = layout.tmin + (edges[1:] + edges[:-1]) / 2
        amplitude = middle.pcolormesh(
            centres, frequencies, scalograms[column], vmin=0, vmax=brightest
        )
        effect = bottom.pcolormesh(
            layout.segment_edges,
            band_edges,
            effects[column],
            cmap="RdBu_r",
            vmin=-strongest,
            vmax=strongest,
        )
        middle.set(title="Scalogram", ylabel="Hz")
        bottom.set(title="Occlusion: a patch attenuated", ylabel="Hz")
        grid[-1, column].set(xlabel="seconds from the cue")
    figure.colorbar(amplitude, ax=grid[1], label="aligned amplitude")
    figure.colorbar(effect, ax=grid[2], label="change in log-odds")
    if attention is not None:
        _draw_attention(figure, grid[3], attention[0], layout, list(sides.values()))
    return figure


def _draw_attention(
    figure: Figure, panels: np.ndarray, shares: np.ndarray, layout: Layout, sides: list[list[int]]
) -> None:
    multiples = shares * shares.size
    shown = multiples[[row for rows in sides for row in rows]]
    for axes, rows in zip(panels, sides, strict=True):
        edges = 0.5 - np.arange(len(rows) + 1)
        mesh = axes.pcolormesh(
            layout.segment_edges, edges, multiples[rows], cmap="Oranges", vmin=0, vmax=shown.max()
        )
        axes.set_yticks(-np.arange(len(rows)), plain(layout.ch_names[row] for row in rows))
        axes.set(title="The transformer's attention")
    figure.colorbar(mesh, ax=panels, label="relative to uniform attention")


def _training_signals(decoder: Decoder, X: Any) -> TrainingSignals:
    state = decoder.state_
    if X is None and state.record.signals:
        return state.record.signals
    if X is None:
        raise ValueError(
            f"drawing a trial needs the {len(state.record.groups)} training trials. Pass X=."
        )
    trials = training_trials(decoder, X)
    references, measurement = state.model.extractor.fit_references(
        partial(state.model.clean, trials), state.record.groups
    )
    return TrainingSignals(measurement, references)


def _sides(model: Model, shares: np.ndarray) -> Sides:
    """Return the channels that count most on each side, or overall where sides do not matter."""
    names = model.layout.ch_names
    program = model.reasoner.program
    derived = ([channel for channel, _ in own] for own in program.derivations.values())
    ranked = np.argsort(-shares, kind="stable").tolist()
    sides = {
        f"{side.title()} hemisphere": [row for row in ranked if hemisphere(names[row]) == side]
        for side in ("left", "right")
    }
    if not all(sides.values()) or not any(map(_is_lateral, [*program.regions.values(), *derived])):
        sides = {"Channels": ranked}
    return {title: rows[:CHANNELS_PER_SIDE] for title, rows in sides.items()}


def _is_lateral(channels: list[str]) -> bool:
    return len(set(map(hemisphere, channels)) & {"left", "right"}) == 1


# For each kind of signal: how to draw a trial, and what its caption says of the middle rows.
_FIGURES: dict[str, tuple[Callable[[_Trial, Sides], Figure], str]] = {
    "power": (_draw_by_frequency, "its scalogram; "),
    "tones": (_draw_by_frequency, "its scalogram; "),
    "waveform": (_draw_by_channel, ""),
}
