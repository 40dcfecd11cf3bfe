"""The rhythms by class: ERD/ERS maps, spectra and scalp maps, drawn by MNE."""

from itertools import product
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from mne.time_frequency import AverageTFRArray, SpectrumArray

from abl_eeg.data.labels import class_key
from abl_eeg.report.class_panels import (
    COLOURS,
    class_title,
    colour_bar,
    draw_scalp_contrasts,
    note,
    region_title,
)
from abl_eeg.report.class_power import BIN_SECONDS, SPECTRUM_START, ClassPower, class_power
from abl_eeg.report.figures import panels
from abl_eeg.report.source import Decoder

_SPECTRUM_DECIBELS = 25


def plot_erd(decoder: Decoder, X: Any = None, *, labels: str = "auto", axes: Any = None) -> Figure:
    """Draw an ERD/ERS time-frequency map for each class at each of the rules' regions.

    Morlet wavelet power from 4 to 40 Hz is shown in percent of the baseline before the cue, which
    all classes share. Trials that start less than half a second before the cue have no baseline,
    and are shown against the mean over all classes and times. Grey areas are too near a trial's
    ends, or at frequencies that the recording's filters removed.

    Parameters
    ----------
    decoder : AbductiveDecoder
    X : mne.Epochs or ndarray, shape (trials, channels, times), optional
        The training trials, in any unit and order; others are ignored. A loaded decoder needs
        them, as its file holds no signals. They may be cut longer than for the fit, to give a
        baseline.
    labels : {"auto", "given", "revised"}
        Revised labels show the rules' own pattern even in noise. "auto" takes the given ones if
        each class has five, or if every trial has one. The figure says which it rests on. Only
        labels that can test the decoder count as given: not its own, nor confirmed or corrected.
    axes : array-like of Axes, shape (classes, regions), optional

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Pfurtscheller and Lopes da Silva (1999), Clinical Neurophysiology 110, 1842-1857.
    """
    return draw_erd(class_power(decoder, X, labels), axes)


def plot_spectra(
    decoder: Decoder, X: Any = None, *, labels: str = "auto", axes: Any = None
) -> Figure:
    """Draw each class's power spectrum, with its standard error, at each of the rules' regions.

    These are Welch's spectra from 0.5 s after the cue, in dB from the session's mean power in the
    rhythms' bands.

    Parameters
    ----------
    decoder, X, labels
        As for `plot_erd`.
    axes : array-like of Axes, shape (regions,), optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    return draw_spectra(class_power(decoder, X, labels), axes)


def plot_contrast(
    decoder: Decoder, X: Any = None, *, labels: str = "auto", axes: Any = None
) -> Figure:
    """Draw the difference in band power between classes on the scalp, in dB.

    Two classes give one contrast; with more, each is compared with all the others. Power is taken
    from 0.5 s after the cue. With given labels, stars mark the channels that differ by Welch's
    t-test, at a false discovery rate of 5% over the figure. Under eight electrodes are drawn as
    discs, and channels get bars if most have no position.

    Parameters
    ----------
    decoder, X, labels
        As for `plot_erd`.
    axes : array-like of Axes, shape (bands, contrasts), optional
        The bands are the rhythms: alpha and beta, unless the rules add others.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return draw_contrast(class_power(decoder, X, labels), axes)


def captioned(power: ClassPower) -> dict[str, Figure]:
    """Return the three figures of a page, each under its caption."""
    against = (
        "the baseline before the cue. Blue is desynchronisation (ERD), red is synchronisation (ERS)"
        if _baseline(power).any()
        else "the mean of all classes and times, as there is no baseline before the cue (a tmin "
        "of -1 gives one). Blue is less power and red is more; compare the classes with each other"
    )
    hint = ""
    if {"left_hand", "right_hand"} & set(map(class_key, power.counts)):
        hint = " An imagined hand should lower 8 to 30 Hz over the opposite hemisphere."
    return {
        f"ERD/ERS: each class's power over time, against {against}.{hint} Grey is not "
        "measurable.": draw_erd(power),
        f"Each class's spectrum from {SPECTRUM_START:g} s after the cue, with one standard error "
        f"over {power.unit}. Look for curves that differ at a peak.": draw_spectra(power),
        "Where the classes differ in band power; blue where the class named first has less. A "
        "difference at the forehead or the temples suggests artefacts.": draw_contrast(power),
    }


def draw_erd(power: ClassPower, axes: Any = None) -> Figure:
    """Draw what `plot_erd` describes."""
    before = _baseline(power)
    reference = power.maps.loc[:, before] if before.any() else power.maps
    level = reference.mean(axis=1).groupby(level=["region", "frequency"]).transform("mean")
    percent = 100 * (10 ** (power.maps.sub(level, axis=0) / 10) - 1)
    limit = np.clip(np.percentile(percent.abs().fillna(0), 99), 25, 100)
    figure, grid = panels(axes, (len(power.counts), len(power.regions)), (2.5, 1.9), (1.6, 1.1))
    times = percent.columns.to_numpy(float)
    for panel, (name, region) in zip(grid.flat, product(power.counts, power.regions), strict=True):
        own = percent.xs(name).xs(region)
        tfr = AverageTFRArray(_info(1), own.to_numpy()[None], times, own.index.to_numpy(float))
        tfr.plot(
            axes=panel,
            cmap=COLOURS,
            vlim=(-limit, limit),
            colorbar=False,
            title=panel.figure.get_suptitle(),  # which MNE would otherwise erase
            show=False,
            verbose="error",
        )
        panel.RS.set_active(False)  # dragging would ask for a scalp map of this one region
        panel.set(xlabel="", ylabel="", facecolor="#b4bac4")
        if times[0] < 0:
            panel.axvline(0, color="black", linewidth=0.8, linestyle=":")
    for panel, name in zip(grid[:, 0], power.counts, strict=True):
        panel.set_ylabel(f"{class_title(power, name)}\nHz", size=9)
    for top, bottom, region in zip(grid[0], grid[-1], power.regions, strict=True):
        top.set_title(region_title(power, region), size=9)
        bottom.set_xlabel("seconds from the cue")
    against = "the baseline" if before.any() else "the mean (no baseline)"
    colour_bar(grid, limit, f"% change from {against}")
    note(grid, power)
    return figure


def draw_spectra(power: ClassPower, axes: Any = None) -> Figure:
    """Draw what `plot_spectra` describes."""
    columns = min(len(power.counts), len(power.regions), 4)
    legend_inches = 0.2 * -(-len(power.counts) // columns)
    figure, grid = panels(axes, (1, len(power.regions)), (2.5, 2.4), (1.6, 0.9 + legend_inches))
    for panel, region in zip(grid.flat, power.regions, strict=True):
        curves = []
        for number, name in enumerate(power.counts):
            own = power.spectra.xs(name).xs(region).fillna({"sem": 0})
            # MNE draws its channels' mean and range, in dB from a square microvolt.
            bounds = np.array([own["mean"] - own["sem"], own["mean"] + own["sem"]])
            spectrum = SpectrumArray(1e-12 * 10 ** (bounds / 10), _info(2), own.index.to_numpy())
            with mne.use_log_level("error"):
                spectrum.plot(average=True, ci="range", color=f"C{number}", axes=panel, show=False)
            curves.append(panel.lines[-1])
            curves[-1].set(linewidth=1.4, label=f" {class_title(power, name, ', ')}")
        # A recording's own filters can leave bands that are all but empty.
        bottom, top = panel.get_ylim()
        panel.set(xlabel="Hz", ylabel="", ylim=(max(bottom, top - _SPECTRUM_DECIBELS), top))
        panel.set_title(region_title(power, region), size=9)
    grid[0, 0].set_ylabel("relative power (dB)")
    if axes is None:
        figure.legend(
            handles=curves, loc="outside upper center", ncols=columns, frameon=False, fontsize=9
        )
    else:
        grid[0, 0].legend(handles=curves, frameon=False, fontsize=7)
    note(grid, power)
    return figure


def draw_contrast(power: ClassPower, axes: Any = None) -> Figure:
    """Draw what `plot_contrast` describes."""
    titles = {
        band: ", ".join(dict.fromkeys([band, f"{low:g} to {high:g} Hz"]))
        for band, (low, high) in power.bands.items()
    }
    return draw_scalp_contrasts(power, power.contrasts, titles, ("power", "dB"), axes)


def _baseline(power: ClassPower) -> np.ndarray:
    """Return a mask of the baseline's bins. Wavelets spread the cue's response into the last."""
    before = power.maps.columns.to_numpy(float) < -BIN_SECONDS
    return before & (before.sum() >= 3)


def _info(n_channels: int) -> mne.Info:
    return mne.create_info(n_channels, 1000.0, "eeg")
