"""One trial, left hemisphere against right: Figure 3 of SSE-ABL."""

from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import softmax

from abl_eeg.data.channels import hemisphere
from abl_eeg.features.filters import band_pass
from abl_eeg.features.layout import Layout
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


def plot_trial(decoder: Decoder, trial: int, X: Any = None) -> Figure:
    """Draw a training trial's signal, its scalogram, an occlusion map and the attention.

    Occlusion is measured the same way for every model: each band and half second of one side is
    attenuated, and the change in the log-odds of the trial's label is drawn. Attention is that of
    the wavelet transformer, relative to uniform over channels and times. Other models have
    none over channels and times, and go without that row.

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
    measurement = signals.measurement
    layout = state.model.layout
    signal = measurement.signals[trial]
    shares = decoder.channel_contributions_[layout.ch_names].to_numpy()
    sides = _sides(layout, shares)
    session = replace(state.session, reference=signals.references[state.record.groups[trial]])
    label = state.record.revision.labels()[trial]
    effects = [_occlusion(state.model, session, signal, rows, label) for rows in sides.values()]
    frequencies = np.linspace(4, min(40, 0.4 * layout.sfreq), 48)
    edges = np.linspace(0, layout.n_times / layout.sfreq, 65)
    power = WaveletBank(list(frequencies), layout.sfreq, layout.n_times).power(signal[None], edges)[
        0
    ]
    scalograms = [np.sqrt(power[rows].mean(axis=0)) for rows in sides.values()]
    brightest = np.max(scalograms)
    strongest = np.abs(effects).max() or 1

    attention = state.model.perception.attention(measurement[[trial]])
    n_rows = 3 if attention is None else 4
    figure = InlineFigure((10, 2.3 * n_rows), layout="constrained")
    grid = figure.subplots(n_rows, len(sides), sharex=True, squeeze=False)
    times = layout.tmin + np.arange(layout.n_times) / layout.sfreq
    band_edges = _band_edges(layout)
    spacing = 5 * signal[[row for rows in sides.values() for row in rows]].std() or 1
    for column, (title, rows) in enumerate(sides.items()):
        top, middle, bottom = grid[:3, column]
        offsets = -spacing * np.arange(len(rows))
        top.plot(times, signal[rows].T + offsets, linewidth=0.6)
        top.set_yticks(offsets, plain(f"{layout.ch_names[r]} ({shares[r]:.0%})" for r in rows))
        top.set(title=title, ylim=(offsets[-1] - spacing, spacing))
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
    figure.suptitle(plain([f"Trial {explanation.trial}: {explanation.label}"])[0])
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


def _sides(layout: Layout, shares: np.ndarray) -> dict[str, list[int]]:
    """Return the channels that count most on each side, or overall where there are no sides."""
    names = layout.ch_names
    ranked = np.argsort(-shares, kind="stable").tolist()
    sides = {
        f"{side.title()} hemisphere": [row for row in ranked if hemisphere(names[row]) == side]
        for side in ("left", "right")
    }
    sides = sides if all(sides.values()) else {"Channels": ranked}
    return {title: rows[:CHANNELS_PER_SIDE] for title, rows in sides.items()}


def _band_edges(layout: Layout) -> list[float]:
    return sorted({edge for band in layout.bands.eeg for edge in band})


def _occlusion(
    model: Model, session: Session, signal: np.ndarray, rows: list[int], label: int
) -> np.ndarray:
    """Return the change in the network's log-odds, shape (bands, segments)."""
    layout = model.layout
    bounds = ((layout.segment_edges - layout.tmin) * layout.sfreq).round().astype(int)
    rhythms = [
        band_pass(signal[None, rows], layout.sfreq, *band)[0]
        for band in pairwise(_band_edges(layout))
    ]
    patches = list(product(rhythms, map(slice, bounds[:-1], bounds[1:])))
    variants = np.repeat(signal[None], len(patches) + 1, axis=0)
    for variant, (rhythm, span) in zip(variants, patches, strict=False):
        variant[rows, span] -= DAMPING * rhythm[:, span]
    logits = network_logits(model, session, model.extractor.describe(variants, session.reference))
    chance = softmax(logits, axis=1)[:, label]
    chance = np.clip(chance, 1e-9, 1 - 1e-9)
    odds = np.log(chance / (1 - chance))
    return (odds[:-1] - odds[-1]).reshape(len(rhythms), -1)
