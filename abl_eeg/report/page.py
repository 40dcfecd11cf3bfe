"""The HTML report: one page, with its figures, style and script inside."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abl_eeg.data.labels import NO_LABEL
from abl_eeg.inspection import tables
from abl_eeg.inspection.assessment import assess, sentences
from abl_eeg.inspection.diagnostics.label_issues import label_issues
from abl_eeg.inspection.explanation import explain
from abl_eeg.inspection.overview import facts
from abl_eeg.model.state import Model, TrainingRecord
from abl_eeg.perception.sstacnet import SSTACNetPerception
from abl_eeg.report import figures, rhythms
from abl_eeg.report.class_power import ClassPower, NothingToCompareError, class_power
from abl_eeg.report.contributions import plot_contributions
from abl_eeg.report.label_sheet import label_sheet
from abl_eeg.report.source import Decoder
from abl_eeg.report.templating import filled
from abl_eeg.report.trial import plot_trial

_SHOWN = ["given", "first_guess", "revised_label", "confidence", "rules"]


def render(
    decoder: Decoder,
    truth: Any,
    trial: int | None,
    X: Any,
    title: str = "abl_eeg report",
    power: ClassPower | None = None,
) -> str:
    """Return the page. Takes the arguments of `AbductiveDecoder.report`, and `power` if known."""
    by_class: dict[str, Figure] | str
    try:
        by_class = _FIGURES_BY_CLASS[decoder.state_.model.paradigm.signal](decoder, X, power)
    except NothingToCompareError as reason:
        by_class = str(reason)
    state = decoder.state_
    assessment = assess(state) if state.session.calibration else None
    table = _trials(state.model, state.record)
    columns = ["trial", "note", *table.filter(["number", *state.record.origins]), "group", *_SHOWN]
    rows = table.astype(object).where(table.notna(), "").to_dict("records")
    return filled(
        "page.html",
        title=title,
        assessment=assessment,
        sentences=sentences(assessment) if assessment else [],
        summary=_summary(decoder, truth),
        rhythms=by_class,
        figures=_figures(decoder, truth, trial, X),
        simulated=state.record.simulated,
        sheet=label_sheet(state.model, state.record),
        columns=columns,
        rows=zip(rows, explain(state.model, state.record, table["trial"].tolist()), strict=True),
        sources=state.model.reasoner.program.sources if state.model.uses_rules else [],
    )


def _rhythm_figures(decoder: Decoder, X: Any, power: ClassPower | None) -> dict[str, Figure]:
    return rhythms.captioned(power or class_power(decoder, X))


# What the field looks at to compare the classes, for each kind of signal.
_FIGURES_BY_CLASS = {"power": _rhythm_figures}


def _trials(model: Model, record: TrainingRecord) -> pd.DataFrame:
    """Return the revisions with suspect labels first, then revised ones, the surest on top."""
    table = tables.revisions(model, record).assign(**record.origins, doubt=0.0, issue="")
    if record.held_out_logits is not None:
        issues = label_issues(model, record, 0.5)
        table.loc[issues["trial"], "doubt"] = issues["probability"].to_numpy()
        table.loc[issues["trial"], "issue"] = issues["reason"].to_numpy()
    kinds = [table["doubt"] > 0, table["revised"], record.revision.excluded()]
    return table.assign(
        note=np.select(kinds, ["suspect", "revised", "rejected"], ""),
        rank=np.select(kinds, [2 + table["doubt"], 1 + table["confidence"], 0.5], 0),
    ).sort_values("rank", ascending=False, kind="stable")


def _figures(decoder: Decoder, truth: Any, trial: int | None, X: Any) -> dict[str, Figure]:
    """Return each figure that has something to show, under its caption."""
    state = decoder.state_
    revision = state.record.revision
    table = decoder.revisions_
    drawn = {}
    is_open = revision.given == NO_LABEL
    if state.record.held_out_logits is not None:
        marks = (
            "No label was given, so nothing here shows whether they are right."
            if is_open.all()
            else "A decoder that works has few crosses (against the given label), and those at "
            "low confidence."
        )
        drawn[
            "The probability of each trial's likeliest class, predicted without the trial's own "
            f"label. It cannot lie below chance. {marks}"
        ] = figures.plot_evidence(decoder)
    # A model of file version 3 lost the rules' findings when they were edited.
    if len(revision.evidence.trial) or not state.record.earlier_rules:
        caption = (
            "What each term of the cost does in the end: the mean log-odds that it adds for and "
            "against a trial's likeliest label, compared with the next, and the trials whose "
            "likeliest label would differ without it."
        )
        if state.model.uses_rules and is_open.any():
            caption += " The network's term includes what it has learned from the rules."
        if table["revised"].any():
            caption += (
                " The last panel counts the revised first guesses by the cause of the change."
            )
        drawn[caption] = plot_contributions(decoder)
    if state.record.history and is_open.any():
        drawn[
            "How many of the network's guesses each round changed. The network guesses again in "
            "every round, so one trial can be counted several times."
        ] = figures.plot_changes(decoder)
    if truth is not None:
        scored = (
            "the unlabelled trials' true labels, which it had not seen"
            if is_open[figures.scored_trials(decoder, truth)[1]].all()
            else "the true labels of the labelled trials. It learned from these, so this may "
            "overstate its accuracy"
        )
        drawn[f"The decoder's labels against {scored}."] = figures.plot_confusion(decoder, truth)
    if state.model.read_energies:
        drawn[
            "Each channel's weight in the band power that the rules read. A map with the name of "
            "a band shows that band only. The weights start from the rule files, and look "
            "plausible even at chance."
        ] = figures.plot_scalp(decoder)
        drawn["The same weights by band, for the channels that the rules read."] = (
            figures.plot_weights(decoder)
        )
    model = state.model.perception
    if isinstance(model, SSTACNetPerception) and not model.latent_.empty:
        drawn[
            "SSTACNet's latent variables for each trial, a colour for each variable. Any "
            "shaded trials were left out of training, and any dotted lines divide the groups."
        ] = figures.plot_latent(decoder)
    if state.record.signals or X is not None or trial is not None:
        ranked = table.assign(open=is_open).sort_values(["revised", "open", "confidence"])
        figure = plot_trial(decoder, int(ranked["trial"].iloc[-1]) if trial is None else trial, X)
        caption = (
            "One trial: its signal, with each channel's share of the weights; its scalogram; and "
            "how the network's log-odds of its label move when a patch is attenuated, red for up."
        )
        if any("attention" in axes.get_title() for axes in figure.axes):
            caption += " The last row shows where the transformer attends, not what it concludes."
        drawn[caption] = figure
    return drawn


def _summary(decoder: Decoder, truth: Any) -> dict[str, Any]:
    summary = facts(decoder.state_.model, decoder.state_.record, decoder.perception)
    if truth is not None:
        codes, rows, labels = figures.scored_trials(decoder, truth)
        is_open = decoder.state_.record.revision.given[rows] == NO_LABEL
        kind = "unlabelled" if is_open.all() else "training"
        summary[f"Right on {rows.sum()} {kind} trials"] = f"{(codes == labels)[rows].mean():.1%}"
    return summary
