"""Figures of a whole fit, and of a benchmark."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from sklearn.manifold import TSNE
from sklearn.metrics import confusion_matrix

from abl_eeg.data.channels import scalp_positions
from abl_eeg.data.labels import NO_LABEL, label_list
from abl_eeg.inspection import tables
from abl_eeg.report.source import Decoder, Results

BLUE, ORANGE = "#2563a8", "#d9622b"
MAX_EMBEDDED_TRIALS = 1500


def plain(names: Iterable[Any]) -> list[str]:
    """Return names that Matplotlib will not read as mathematics."""
    return [str(name).replace("$", r"\$") for name in names]


def _figure(width: float, height: float, title: str) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    axes = figure.subplots()
    axes.set_title(title)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plot_changes(decoder: Decoder) -> Figure:
    """Draw how many of the network's guesses the rules revised in each round."""
    figure, axes = _figure(4.4, 3.2, "Guesses revised in each round")
    history = tables.history(decoder.state_)
    axes.bar_label(axes.bar(history["round"], history["changed"], color=BLUE))
    axes.set(xlabel="round", ylabel="trials", xticks=list(history["round"]))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def plot_rule_weights(decoder: Decoder) -> Figure:
    """Draw each rule's learned weight. One below 0 has been reversed by the labels."""
    weights = tables.rule_weights(decoder.state_)
    figure, axes = _figure(4.4, max(3.2, 0.3 * len(weights)), "Rule weights")
    bars = axes.barh(range(len(weights)), weights, 0.6, color=np.where(weights < 0, ORANGE, BLUE))
    axes.bar_label(bars, fmt="%.2f", padding=2)
    axes.set_yticks(range(len(weights)), plain(weights.index))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.invert_yaxis()
    return figure


def plot_weights(decoder: Decoder) -> Figure:
    """Draw the channel by band weights of the channels that rules read, in percent."""
    weights = tables.element_weights(decoder.state_)
    used = weights.sum(axis=1) > 0
    table = 100 * (weights[used] if used.any() else weights).T
    figure, axes = _figure(
        np.clip(0.4 * table.shape[1] + 2.5, 4.4, 13), 3.2, "Channel by band weights"
    )
    if table.size:
        figure.colorbar(axes.imshow(table, cmap="Blues", vmin=0, aspect="auto"), label="% of total")
        axes.set_xticks(range(table.shape[1]), plain(table.columns), rotation=90)
        axes.set_yticks(range(len(table)), plain(table.index))
    return figure


def plot_scalp(decoder: Decoder) -> Figure:
    """Draw channel contributions on the head, in all and by band; unplaced channels get bars."""
    weights = 100 * tables.element_weights(decoder.state_)
    total, places = weights.sum(axis=1), scalp_positions(list(weights.index))
    placed = ~np.isnan(places[:, 0])
    strongest = weights.sum().nlargest(2).index
    maps = [("Channel contributions", total), *((band, weights[band]) for band in strongest)]
    maps = maps if placed.any() else []
    panels = len(maps) + (not placed.all())
    figure = Figure((3.4 * panels + 0.8, 3.6), layout="constrained")
    grid = figure.subplots(1, panels, squeeze=False)[0]
    for axes, (title, values) in zip(grid, maps, strict=False):
        axes.add_patch(Circle((0, 0), 1, fill=False, color="grey"))
        axes.plot([-0.12, 0, 0.12], [0.99, 1.12, 0.99], color="grey", linewidth=1)
        size, top = np.clip(9000 / placed.sum(), 25, 330), total.max() or 1
        dots = axes.scatter(
            *places[placed].T,
            size,
            values[placed],
            cmap="Blues",
            vmin=0,
            vmax=top,
            edgecolors="grey",
            linewidths=0.4,
            zorder=2,
        )
        for name, place, value in zip(
            plain(values.index[placed]), places[placed], values[placed], strict=True
        ):
            if placed.sum() <= 70:
                colour = "white" if value > 0.6 * top else "black"
                axes.text(
                    *place, name, ha="center", va="center", color=colour, size=size**0.5 / 2.9
                )
        axes.set(title=plain([title])[0], xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal")
        axes.axis("off")
    if maps:
        figure.colorbar(dots, ax=grid[len(maps) - 1], label="% of total", shrink=0.7)
    if not placed.all():
        grid[-1].barh(range((~placed).sum()), total[~placed], color=BLUE)
        grid[-1].set_yticks(range((~placed).sum()), plain(total.index[~placed]), size=7)
        grid[-1].set(title="Channels without a position", xlabel="% of total", xlim=(0, None))
    return figure


def plot_confusion(decoder: Decoder, truth: Any) -> Figure:
    """Draw revised against true labels, for the trials that had no given label (or else all).

    `truth` has a label for each training trial, None where unknown.
    """
    codes, rows, labels = scored_trials(decoder, truth)
    names = plain(decoder.state_.classes.values)
    counts = confusion_matrix(codes[rows], labels[rows], labels=range(len(names)))
    figure, axes = _figure(4.4, 3.8, "Confusion matrix")
    axes.imshow(counts, cmap="Blues", vmin=0)
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if count > counts.max() / 2 else "black"
        axes.text(column, row, count, ha="center", va="center", color=colour)
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="revised label", ylabel="true label")
    return figure


def scored_trials(decoder: Decoder, truth: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the true class indices, a mask of the trials to score, and the labels to score."""
    state = decoder.state_
    revision = state.revision
    codes = state.classes.encode(label_list(truth, len(revision.given)))
    known = (codes != NO_LABEL) & ~revision.impossible()
    if not known.any():
        raise ValueError("truth holds no label. Give the true label of at least one trial.")
    hidden = known & (revision.given == NO_LABEL)
    return (
        (codes, hidden, revision.labels())
        if hidden.any()
        else (codes, known, revision.costs().argmin(axis=1))
    )


def plot_features(decoder: Decoder) -> Figure:
    """Draw a t-SNE map of the model's features, by revised label; given labels are ringed."""
    state = decoder.state_
    rows = np.arange(0, len(state.features), len(state.features) // MAX_EMBEDDED_TRIALS + 1)
    features, points = state.features[rows], np.zeros((len(rows), 2))
    if np.ptp(features, axis=0).any():
        start = "pca" if features.shape[1] > 2 else "random"
        tsne = TSNE(
            perplexity=min(30, (len(rows) - 1) / 3), max_iter=400, init=start, random_state=0
        )
        points = tsne.fit_transform(features)
    labels, given = state.revision.labels()[rows], state.revision.given[rows] != NO_LABEL
    figure, axes = _figure(4.8, 3.8, "Features (t-SNE)")
    x, y = points.T
    handles = [
        axes.scatter(x[labels == k], y[labels == k], 14)
        for k in range(len(decoder.state_.classes.values))
    ]
    handles.append(axes.scatter(x[given], y[given], 36, facecolors="none", edgecolors="black"))
    names = [f" {name}" for name in [*plain(decoder.state_.classes.values), "given"]]
    figure.legend(handles, names, loc="outside right center", frameon=False, fontsize=8)
    axes.set(xticks=[], yticks=[])
    return figure


def plot_learning_curve(results: Results, metric: str = "accuracy") -> Figure:
    """Draw each method's mean score against the share of labels, a panel per condition."""
    summary: pd.DataFrame = results.summary(metric)
    panels = list(summary.groupby(["dataset", "protocol", "adapt"]))
    figure = Figure((4.4 * max(1, len(panels)), 3.6), layout="constrained")
    grid = figure.subplots(1, max(1, len(panels)), squeeze=False)[0]
    for axes, ((dataset, protocol, adapt), panel) in zip(grid, panels, strict=False):
        for method, curve in panel.groupby("method"):
            [line] = axes.plot(curve["labels"], curve["mean"], "o-", label=f" {plain([method])[0]}")
            axes.fill_between(
                curve["labels"], curve["low"], curve["high"], color=line.get_color(), alpha=0.08
            )
        title = f"{dataset}, {protocol}, {'with' if adapt else 'without'} adapt"
        axes.set(title=plain([title])[0], xlabel="share of labels", ylabel=metric)
        axes.legend(fontsize=8, frameon=False)
    return figure
