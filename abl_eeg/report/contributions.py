"""What each rule, the network and the prior contribute to the labels."""

from collections import Counter

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from abl_eeg.abduction.constraints.factors import is_broken
from abl_eeg.abduction.revision import Revision
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.inspection import tables
from abl_eeg.inspection.explanation import network_terms
from abl_eeg.inspection.story import Stories
from abl_eeg.model.sources import ADDED_SOURCES
from abl_eeg.model.state import Model, TrainingRecord
from abl_eeg.report.figures import BLUE, GREY, ORANGE, panels, plain
from abl_eeg.report.source import Decoder

_KINDS = {
    "network": "the network",
    "offset": "class offset",
    "drift": "drift removal",
    "partial": "partial labels",
    "group": "group rules together",
}


def plot_contributions(decoder: Decoder) -> Figure:
    """Draw what each rule, the network and the prior contribute to the labels.

    The first panel has the mean log-odds that each adds, in the last round, for and against a
    trial's likeliest label, compared with the next. The second counts the trials whose likeliest
    label would differ without it, which also shows what a prohibition does. Nothing is fitted
    again, so the network keeps what it learned from the rules. If first guesses were revised, a
    third panel counts them by the cause that `explain` names. The trials are the unlabelled ones,
    or all if there are none.

    Parameters
    ----------
    decoder : AbductiveDecoder

    Returns
    -------
    matplotlib.figure.Figure
    """
    state = decoder.state_
    is_open = state.record.revision.given == NO_LABEL
    rows = np.flatnonzero(is_open) if is_open.any() else np.arange(len(is_open))
    table = _contributions(state.model, state.record, rows)
    kind = "unlabelled" if is_open.any() else "labelled"
    counted = {"differ": ("Labels that differ without it", f"of {len(rows)} {kind} trials")}
    if n_revised := int(table["turned"].sum()):
        counted["turned"] = ("First guesses that it changed", f"of {n_revised} revised")
    figure, [grid] = panels(None, (1, 1 + len(counted)), (3.2, 0.32 * len(table)), (2, 1.7))
    odds = grid[0]
    places = np.arange(len(table))
    for column, colour in (("for", BLUE), ("against", ORANGE)):
        bars = odds.barh(places, table[column], 0.6, color=colour, label=f"{column} the label")
        texts = [f"{value:+.2f}" if abs(value) >= 0.005 else "" for value in table[column]]
        odds.bar_label(bars, texts, padding=2, size=8)
    odds.axvline(0, color="black", linewidth=0.8)
    odds.set_yticks(places, plain(table.index))
    odds.use_sticky_edges = False
    odds.set(title="Contribution to the labels", xlabel="mean log-odds", xmargin=0.22)
    for axes, (column, (title, among)) in zip(grid[1:], counted.items(), strict=True):
        axes.bar_label(axes.barh(places, table[column], 0.6, color=GREY), padding=2, size=8)
        axes.set(title=title, xlabel=among, yticks=[], xlim=(0, 1.15 * max(1, table[column].max())))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes in grid:
        axes.set_ylim(len(table) - 0.5, -0.5)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower left", ncols=2, frameon=False, fontsize=9)
    return figure


def _contributions(model: Model, record: TrainingRecord, rows: np.ndarray) -> pd.DataFrame:
    """Return a row for each term, largest first: `for`, `against`, `differ` and `turned`."""
    revision = record.revision
    terms = _terms(model, revision)
    costs = np.array(list(terms.values()))[:, rows]
    labels = _cheapest(costs.sum(axis=0))
    differ = [(_cheapest(np.delete(costs, n, 0).sum(0)) != labels).sum() for n in range(len(costs))]
    soft = np.where(is_broken(costs), 0, costs)
    trials = np.flatnonzero(labels != NO_LABEL)
    others = np.where(np.arange(costs.shape[2]) == labels[:, None], np.inf, soft.sum(axis=0))
    margins = soft[:, trials, others.argmin(axis=1)[trials]] - soft[:, trials, labels[trials]]
    margins /= revision.prediction.temperature * max(len(trials), 1)
    columns = {"for": margins.clip(min=0).sum(1), "against": margins.clip(max=0).sum(1)}
    stories = Stories(model, record)
    revised = tables.revisions(model, record)["revised"]
    points = map(stories.turning_point, np.flatnonzero(revised).tolist())
    turned = pd.Series(Counter(_name(revision, p.kind, p.rule) for p in points), dtype=int)
    table = pd.DataFrame(columns | {"differ": differ}, list(terms))
    table = pd.concat([table, turned.rename("turned")], axis=1).fillna(0)
    return table.sort_values(["for", "differ"], ascending=False)


def _name(revision: Revision, kind: str, rule: str = "") -> str:
    if not rule:
        return ADDED_SOURCES[kind].short_name if kind in ADDED_SOURCES else _KINDS[kind]
    is_reversed = revision.weights.rules.get(rule, 1.0) < 0
    return f"rule {rule} (reversed)" if is_reversed else f"rule {rule}"


def _cheapest(costs: np.ndarray) -> np.ndarray:
    """Return each trial's label; NO_LABEL at a tie, or where every label is forbidden."""
    first, second = np.sort(costs, axis=1)[:, :2].T
    return np.where(first < second, costs.argmin(axis=1), NO_LABEL)


def _terms(model: Model, revision: Revision) -> dict[str, np.ndarray]:
    """Return the (trials, classes) costs that explanations list, summed by rule or by kind."""
    prediction = revision.prediction
    evidence = revision.evidence
    weights = revision.weights
    zeros = np.zeros(prediction.network.shape)
    # Group rules that were solved together share a term, so none of them is shown as idle.
    grouped = {name for term in revision.group_terms for name in term[2].split(" + ")}
    rules = {
        name: zeros for name in tables.rule_weights(model, revision).index if name not in grouped
    }
    strengths = evidence.by_rule(evidence.strength)
    forbids = evidence.by_rule(evidence.forbids) > 0
    for name, strength, own in zip(evidence.rules, strengths, forbids, strict=True):
        rules[name] = np.where(
            own & prediction.forbidden, np.inf, -weights.rules.get(name, 1.0) * strength
        )
    for trial, label, name, _, cost in revision.group_terms:
        rules.setdefault(name, zeros.copy())[trial, label] += weights.rules.get(name, 1.0) * cost
    others = {"offset": zeros - prediction.offsets, "drift": revision.drift}
    if evidence.ruled_out is not None:
        others["partial"] = np.where(evidence.ruled_out, np.inf, 0)
    return (
        {_name(revision, kind): costs for kind, (_, costs) in network_terms(prediction).items()}
        | {_name(revision, "supports", rule): costs for rule, costs in rules.items()}
        | {_KINDS[kind]: own for kind, own in others.items() if own is not None and own.any()}
    )
