"""Figures of a benchmark."""

import pandas as pd
from matplotlib.figure import Figure

from abl_eeg.report.figures import draw_confusion, plain
from abl_eeg.report.source import Results

_PANELS_PER_ROW = 4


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


def plot_test_confusion(results: Results) -> Figure:
    """Draw a confusion matrix of the test trials for each method and condition."""
    counts = results.confusion()
    panels = list(counts.groupby(level=counts.index.names[:-1]))
    columns = min(len(panels), _PANELS_PER_ROW)
    rows = -(-len(panels) // columns)
    figure = Figure((3.4 * columns, 3.2 * rows), layout="constrained")
    for number, (condition, panel) in enumerate(panels, 1):
        dataset, protocol, adapt, share, method = condition
        panel = panel.droplevel(panel.index.names[:-1])
        classes = [name for name in panel if name in panel.index or panel[name].any()]
        square = panel.reindex(index=classes, columns=classes, fill_value=0)
        axes = figure.add_subplot(rows, columns, number)
        draw_confusion(axes, square.to_numpy(), plain(classes), "predicted label")
        title = f"{method}, {share:.0%} of the labels\n{dataset}, {protocol}" + ", adapt" * bool(
            adapt
        )
        axes.set_title(plain([title])[0], size=9)
    return figure
