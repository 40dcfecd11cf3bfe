"""Evoked responses by class: mean waveforms, their difference, and its scalp maps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abl_eeg.report.class_panels import (
    class_title,
    differences,
    draw_scalp_contrasts,
    note,
    region_title,
)
from abl_eeg.report.class_waveforms import ClassWaveforms, Span, class_waveforms
from abl_eeg.report.figures import GREY, panels, plain
from abl_eeg.report.source import Decoder


def plot_waveforms(
    decoder: Decoder, X: Any = None, *, labels: str = "auto", axes: Any = None
) -> Figure:
    """Draw each class's mean waveform, and below it their difference, at the rules' regions.

    Voltages are in µV, positive up, with one standard error over trials. They are filtered as the
    decoder filters them, and measured from the baseline of the rules' first `slow_amplitude`. The
    windows that the rules read are shaded. Of two classes, the commoner is subtracted from the
    rarer; with more, each is compared with all the others.

    Parameters
    ----------
    decoder, X, labels
        As for `plot_erd`.
    axes : array-like of Axes, shape (2, regions), optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    return draw_waveforms(class_waveforms(decoder, X, labels), axes)


def plot_waveform_contrast(
    decoder: Decoder, X: Any = None, *, labels: str = "auto", axes: Any = None
) -> Figure:
    """Draw the difference in mean voltage between classes on the scalp, in the rules' windows.

    It is the difference of `plot_waveforms` at every channel, in µV, drawn and tested as in
    `plot_contrast`. If the rules read no amplitude, the time after the cue is cut into four.

    Parameters
    ----------
    decoder, X, labels
        As for `plot_erd`.
    axes : array-like of Axes, shape (windows, contrasts), optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    return draw_waveform_contrast(class_waveforms(decoder, X, labels), axes)


def captioned(means: ClassWaveforms) -> dict[str, Figure]:
    """Return the two figures of a page, each under its caption."""
    return {
        f"Each class's mean waveform and their difference, with one standard error over "
        f"{means.unit}, measured from the mean of {_seconds(means.baseline)}. {_peak(means)}"
        "The shaded windows are those that the rules read, or else four equal parts. A ripple in "
        "every class comes from the responses to neighbouring stimuli.": draw_waveforms(means),
        "Where the classes differ in those windows; red where the class named first is more "
        "positive. A difference at the forehead suggests blinks or eye "
        "movements.": draw_waveform_contrast(means),
    }


def _peak(means: ClassWaveforms) -> str:
    """Word the largest difference and its width at half its height, to write a rule from."""
    for name, title in differences(means).items():
        curves = means.differences.xs(name)["mean"].dropna()
        if curves.empty:
            continue
        region, time = curves.abs().idxmax()
        curve = curves.xs(region)
        times = curve.index.to_numpy(float)
        below = times[np.sign(curve[time]) * curve < abs(curve[time]) / 2]
        span = below[below < time].max(initial=times[0]), below[below > time].min(initial=times[-1])
        return (
            f"The largest of {title} is {curve[time]:+.1f} µV, at {region} and {time:g} s, and "
            f"it is over half of that from {_seconds(span)}. "
        )
    return ""


def draw_waveforms(means: ClassWaveforms, axes: Any = None) -> Figure:
    """Draw what `plot_waveforms` describes."""
    width = 4.2 if len(means.regions) <= 2 else 2.8
    figure, grid = panels(axes, (2, len(means.regions)), (width, 2.1), (1, 1.4))
    colours = {name: f"C{number}" for number, name in enumerate(means.counts)}
    pairs = differences(means)
    for (top, bottom), region in zip(grid.T, means.regions, strict=True):
        for name, colour in colours.items():
            title = class_title(means, name, ", ")
            _draw_curve(top, means.waves.xs(name).xs(region), colour, title)
        for name, title in zip(pairs, plain(pairs.values()), strict=True):
            colour = colours[name] if len(pairs) > 1 else "black"
            _draw_curve(bottom, means.differences.xs(name).xs(region), colour, title)
        for panel in (top, bottom):
            _draw_frame(panel, means)
        _name_windows(bottom, means)
        top.set_title(region_title(means, region), size=9)
        bottom.set_xlabel("seconds from the cue")
    for row, label in zip(grid, ("mean (µV)", "difference (µV)"), strict=True):
        row[0].set_ylabel(label)
        lows, highs = zip(*(panel.get_ylim() for panel in row), strict=True)
        for panel in row:
            panel.set_ylim(min(lows), max(highs))
    curves = [curve for panel in grid[:, 0] for curve in panel.get_legend_handles_labels()[0]]
    if axes is None:
        columns = min(len(means.regions) + 1, 3)
        figure.legend(
            handles=curves, loc="outside upper center", ncols=columns, frameon=False, fontsize=8
        )
    else:
        for panel in grid[:, 0]:
            panel.legend(frameon=False, fontsize=7)
    note(grid, means)
    return figure


def draw_waveform_contrast(means: ClassWaveforms, axes: Any = None) -> Figure:
    """Draw what `plot_waveform_contrast` describes."""
    titles = {name: f"{name}, {_seconds(span)}" for name, span in means.windows.items()}
    return draw_scalp_contrasts(means, means.contrasts, titles, ("voltage", "µV"), axes)


def _draw_curve(axes: Axes, table: pd.DataFrame, colour: str, title: str) -> None:
    times, mean, error = table.index.to_numpy(float), table["mean"], table["sem"].fillna(0)
    axes.fill_between(times, mean - error, mean + error, color=colour, alpha=0.22, linewidth=0)
    # Matplotlib leaves a label that starts with an underscore out of a legend.
    axes.plot(times, mean, color=colour, linewidth=1.4, label=f" {title}")


def _draw_frame(axes: Axes, means: ClassWaveforms) -> None:
    first, last = axes.dataLim.intervalx
    for start, end in means.windows.values():
        axes.axvspan(start, end, facecolor=GREY, edgecolor="black", alpha=0.18, linewidth=0.6)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.axvline(0, color="black", linewidth=0.8, linestyle=":")
    axes.set_xlim(first, last)
    axes.spines[["top", "right"]].set_visible(False)


def _name_windows(axes: Axes, means: ClassWaveforms) -> None:
    """Names alternate between two heights, as windows may overlap."""
    above = axes.get_xaxis_transform()
    for number, (name, (start, end)) in enumerate(means.windows.items()):
        [text] = plain([name])
        height = 1.02 + 0.08 * (number % 2)
        axes.text((start + end) / 2, height, text, transform=above, ha="center", size=8)


def _seconds(span: Span) -> str:
    return f"{round(span[0], 2):g} to {round(span[1], 2):g} s"
