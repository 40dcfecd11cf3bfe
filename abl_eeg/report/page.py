"""The HTML report: one page, with its figures, style and script inside."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from abl_eeg.inspection import tables
from abl_eeg.inspection.explanation import explain
from abl_eeg.report import figures
from abl_eeg.report.source import Decoder
from abl_eeg.report.trial import plot_trial


def render(decoder: Decoder, truth: Any, trial: int | None, X: Any) -> str:
    """Return the page. Takes the arguments of `AbductiveDecoder.report`."""
    state, table = decoder.state_, tables.revisions(decoder.state_)
    drawn = {}
    if state.history:
        drawn["Guesses revised in each round"] = figures.plot_changes(decoder)
    if state.uses_rules:
        drawn["Rule weights"] = figures.plot_rule_weights(decoder)
    if truth is not None:
        drawn["Confusion matrix"] = figures.plot_confusion(decoder, truth)
    drawn["Features, by t-SNE"] = figures.plot_features(decoder)
    drawn["Scalp maps of channel contributions"] = figures.plot_scalp(decoder)
    drawn["Channel by band weights"] = figures.plot_weights(decoder)
    if state.training or X is not None or trial is not None:
        ranked = table.assign(open=table["given"].isna()).sort_values(
            ["changed", "open", "confidence"]
        )
        chosen = int(ranked["trial"].iloc[-1]) if trial is None else trial
        drawn["One trial's signal, scalogram and attention"] = plot_trial(decoder, chosen, X)
    rows = table.astype(object).where(table.notna(), "").to_dict("records")
    template = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        summary=_summary(decoder, truth),
        figures=[(title, figure.get_figwidth(), _png(figure)) for title, figure in drawn.items()],
        columns=list(table.columns),
        rows=zip(rows, map(str, explain(state, state.revision, range(len(table)))), strict=True),
    )


def _summary(decoder: Decoder, truth: Any) -> dict[str, Any]:
    state, table = decoder.state_, tables.revisions(decoder.state_)
    perception, layout = decoder.perception, state.extractor.layout
    rules = ", ".join(source.name for source in state.reasoner.program.sources)
    summary = {
        "Trials": f"{len(table)}, of which {table['given'].notna().sum()} labelled",
        "Classes": ", ".join(map(str, decoder.state_.classes.values)),
        "Signals": f"{len(layout.ch_names)} channels at {layout.sfreq:g} Hz",
        "Perception": perception if isinstance(perception, str) else type(perception).__name__,
        "Rules": rules if state.uses_rules else "none applied",
        "Revised in the last round": int(table["changed"].sum()),
    }
    if excluded := state.revision.impossible().sum():
        summary["Every label forbidden"] = f"{excluded} trials"
    if truth is not None:
        codes, rows, labels = figures.scored_trials(decoder, truth)
        kind = "unlabelled" if table["given"][rows].isna().all() else "training"
        summary[f"Right on {rows.sum()} {kind} trials"] = f"{(codes == labels)[rows].mean():.1%}"
    if state.simulated:
        summary["Data"] = "simulated"
    return summary


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return base64.b64encode(buffer.getvalue()).decode()
