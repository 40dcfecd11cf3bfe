"""One trial, left hemisphere against right: Figure 3 of SSE-ABL."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from abl_eeg.data.channels import hemisphere
from abl_eeg.features.filters import band_pass
from abl_eeg.features.layout import EEG_BANDS
from abl_eeg.features.measurement import Measurement, Reference
from abl_eeg.features.wavelets import WaveletBank
from abl_eeg.fitted import Fitted
from abl_eeg.report.figures import plain

if TYPE_CHECKING:
    from abl_eeg.decoder import AbductiveDecoder

CHANNELS_PER_SIDE = 4
# The sensitivity map turns each patch down by this share of its amplitude.
DAMPING = 0.5


def plot_trial(decoder: "AbductiveDecoder", trial: int, X: Any = None) -> Figure:
    """Draw a training trial's signal, its scalogram, and what the network attends to.

    Attention is measured the same way for every model: each band and half second of one side is
    turned down, and the change in the log-odds of the trial's label is drawn.

    Parameters
    ----------
    decoder : AbductiveDecoder
    trial : int
    X : mne.Epochs or ndarray, optional
        The training trials. A loaded decoder needs them, as its file holds no signals.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fitted, explanation = decoder._state(), decoder.explain(trial)
    measurement, references = _training(decoder, X)
    layout, signal = fitted.meter.layout, measurement.signals[trial]
    shares = decoder.channel_contributions_[layout.ch_names].to_numpy()
    sides = _sides(fitted, shares)
    reference, label = references[fitted.groups[trial]], fitted.revision.labels()[trial]
    effects = [_sensitivity(fitted, signal, reference, rows, label) for rows in sides.values()]
    frequencies = np.linspace(4, min(40, 0.4 * layout.sfreq), 48)
    edges = np.linspace(0, layout.n_times / layout.sfreq, 65)
    power = WaveletBank(list(frequencies), layout.sfreq, layout.n_times).power(signal[None], edges)[
        0
    ]
    scalograms = [np.sqrt(power[rows].mean(axis=0)) for rows in sides.values()]
    brightest, strongest = np.max(scalograms), np.abs(effects).max() or 1

    figure = Figure((10, 7), layout="constrained")
    grid = figure.subplots(3, len(sides), sharex=True, squeeze=False)
    times = layout.tmin + np.arange(layout.n_times) / layout.sfreq
    band_edges = [EEG_BANDS[0][0], *(high for _, high in EEG_BANDS)]
    spacing = 5 * signal[[row for rows in sides.values() for row in rows]].std() or 1
    for column, (title, rows) in enumerate(sides.items()):
        top, middle, bottom = grid[:, column]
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
        bottom.set(title="What the network attends to", xlabel="seconds from the cue", ylabel="Hz")
    figure.colorbar(amplitude, ax=grid[1], label="aligned amplitude")
    figure.colorbar(effect, ax=grid[2], label="gain in log-odds if quieter")
    figure.suptitle(plain([f"Trial {explanation.trial}: {explanation.label}"])[0])
    return figure


def _training(decoder: "AbductiveDecoder", X: Any) -> tuple[Measurement, dict[Any, Reference]]:
    fitted = decoder._state()
    if X is None and fitted.training:
        return fitted.training
    trials = None if X is None else decoder._trials(X)
    if trials is None or len(trials) != len(fitted.groups):
        raise ValueError(
            f"drawing a trial needs the {len(fitted.groups)} training trials. Pass X=."
        )
    references, measurement = fitted.meter.calibrate_groups(fitted.clean(trials), fitted.groups)
    return measurement, references


def _sides(fitted: Fitted, shares: np.ndarray) -> dict[str, list[int]]:
    """Return the channels that count most on each side, or overall where there are no sides."""
    names, ranked = fitted.meter.layout.ch_names, np.argsort(-shares, kind="stable").tolist()
    sides = {
        f"{side.title()} hemisphere": [row for row in ranked if hemisphere(names[row]) == side]
        for side in ("left", "right")
    }
    sides = sides if all(sides.values()) else {"Channels": ranked}
    return {title: rows[:CHANNELS_PER_SIDE] for title, rows in sides.items()}


def _sensitivity(
    fitted: Fitted, signal: np.ndarray, reference: Reference, rows: list[int], label: int
) -> np.ndarray:
    """Return the change in the network's log-odds, shape (bands, segments)."""
    layout = fitted.meter.layout
    bounds = ((layout.segment_edges - layout.tmin) * layout.sfreq).round().astype(int)
    rhythms = [band_pass(signal[None, rows], layout.sfreq, *band)[0] for band in EEG_BANDS]
    patches = list(product(rhythms, map(slice, bounds[:-1], bounds[1:])))
    variants = np.repeat(signal[None], len(patches) + 1, axis=0)
    for variant, (rhythm, span) in zip(variants, patches, strict=False):
        variant[rows, span] -= DAMPING * rhythm[:, span]
    chance = fitted.model.predict_proba(fitted.meter.describe(variants, reference))[:, label]
    chance = np.clip(chance, 1e-9, 1 - 1e-9)
    odds = np.log(chance / (1 - chance))
    return (odds[:-1] - odds[-1]).reshape(len(EEG_BANDS), -1)
