"""The response to flicker by class: spectra, with the declared frequencies marked."""

from itertools import product
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abl_eeg.features.signal_measures import HARMONICS
from abl_eeg.report.class_panels import class_title, note, region_title
from abl_eeg.report.class_tones import ClassTones, class_tones
from abl_eeg.report.figures import BLUE, GREY, ORANGE, panels
from abl_eeg.report.source import Decoder

# A recording's own filters can leave frequencies that are all but empty.
_RANGE_DECIBELS = 30


def plot_tones(
    decoder: Decoder, X: Any = None, *, labels: str = "auto", axes: Any = None
) -> Figure:
    """Draw each class's spectrum at the rules' regions, with the flickers' frequencies marked.

    These are Welch's spectra from the cue on, in dB from the session's mean, with one standard
    error over trials. The mean of the other classes lies behind each in grey. A solid line marks
    a declared frequency and a dashed one its harmonic; they are orange for the class of the same
    name.

    Parameters
    ----------
    decoder, X, labels
        As for `plot_erd`.
    axes : array-like of Axes, shape (classes, regions), optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    return draw_tones(class_tones(decoder, X, labels), axes)


def captioned(means: ClassTones) -> dict[str, Figure]:
    """Return the figure of a page under its caption."""
    return {
        f"Each class's spectrum in blue, with one standard error over {means.unit}, and the other "
        "classes' in grey. Solid lines mark the declared frequencies and dashed ones their "
        "harmonics, in orange for the class's own. Look for peaks on the orange lines. A peak "
        "beside them suggests a wrong frequency or sampling rate.": draw_tones(means)
    }


def draw_tones(means: ClassTones, axes: Any = None) -> Figure:
    """Draw what `plot_tones` describes."""
    shape = len(means.counts), len(means.regions)
    figure, grid = panels(axes, shape, (max(7.5 / shape[1], 3), 1.5), (1.2, 1.1))
    table = means.spectra.fillna({"sem": 0})
    top = (table["mean"] + table["sem"]).max()
    bottom = max((table["mean"] - table["sem"]).min(), top - _RANGE_DECIBELS)
    for panel, (name, region) in zip(grid.flat, product(means.counts, means.regions), strict=True):
        there = table.xs(region, level="region")
        own = there.xs(name)
        others = there["mean"].drop(name, level="class").groupby(level="frequency").mean()
        hertz, mean, error = own.index.to_numpy(float), own["mean"], own["sem"]
        panel.plot(others.index, others, color=GREY, linewidth=1)
        panel.fill_between(hertz, mean - error, mean + error, color=BLUE, alpha=0.25, linewidth=0)
        panel.plot(hertz, mean, color=BLUE, linewidth=1.3, label="spectrum")
        panel.set(xlim=(hertz[0], hertz[-1]), ylim=(bottom - 0.5, top + 0.5))
        panel.spines[["top", "right"]].set_visible(False)
        _mark_tones(panel, means, name)
    for panel, name in zip(grid[:, 0], means.counts, strict=True):
        panel.set_ylabel(f"{class_title(means, name)}\ndB", size=8)
    for first, last, region in zip(grid[0], grid[-1], means.regions, strict=True):
        first.set_title(region_title(means, region), size=9)
        last.set_xlabel("Hz")
    note(grid, means)
    return figure


def _mark_tones(axes: Axes, means: ClassTones, name: str) -> None:
    own = means.frequencies_of(name)
    declared = sorted({hertz for each in means.frequencies.values() for hertz in each})
    for hertz, number in product(declared, HARMONICS):
        tone = number * hertz
        if tone > axes.get_xlim()[1]:
            continue
        colour, width = (ORANGE, 1.2) if hertz in own else (GREY, 0.6)
        style = "-" if number == 1 else "--"
        axes.axvline(tone, color=colour, linewidth=width, linestyle=style, zorder=0)
        if hertz in own:
            place = axes.get_xaxis_transform()
            axes.text(tone, 0.03, f" {tone:.4g} Hz", transform=place, color=ORANGE, size=8)
