"""The HTML report: one page, with its figures, style and script inside."""

import base64
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
from matplotlib.figure import Figure

from abl_eeg.report import figures
from abl_eeg.report.trial import plot_trial

if TYPE_CHECKING:
    from abl_eeg.decoder import AbductiveDecoder


def render(decoder: "AbductiveDecoder", truth: Any, trial: int | None, X: Any) -> str:
    """Return the page. Takes the arguments of `AbductiveDecoder.report`."""
    fitted, table = decoder._state(), decoder.revisions_
    drawn = {}
    if len(decoder.history_):
        drawn["Guesses revised in each round"] = figures.plot_changes(decoder)
    if fitted.uses_rules:
        drawn["Rule weights"] = figures.plot_rule_weights(decoder)
    if truth is not None:
        drawn["Confusion matrix"] = figures.plot_confusion(decoder, truth)
    drawn["Features, by t-SNE"] = figures.plot_features(decoder)
    drawn["Scalp maps of channel contributions"] = figures.plot_scalp(decoder)
    drawn["Channel by band weights"] = figures.plot_weights(decoder)
    if fitted.training or X is not None or trial is not None:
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
        rows=zip(rows, map(str, fitted.explain(range(len(table)))), strict=True),
    )


def _summary(decoder: "AbductiveDecoder", truth: Any) -> dict[str, Any]:
    fitted, table = decoder._state(), decoder.revisions_
    perception, layout = decoder.perception, fitted.meter.layout
    rules = ", ".join(source.name for source in fitted.reasoner.program.sources)
    summary = {
        "Trials": f"{len(table)}, of which {table['given'].notna().sum()} labelled",
        "Classes": ", ".join(map(str, decoder.classes_)),
        "Signals": f"{len(layout.ch_names)} channels at {layout.sfreq:g} Hz",
        "Perception": perception if isinstance(perception, str) else type(perception).__name__,
        "Rules": rules if fitted.uses_rules else "none applied",
        "Revised in the last round": int(table["changed"].sum()),
    }
    if len(decoder.excluded_):
        summary["Every label forbidden"] = f"{len(decoder.excluded_)} trials"
    if truth is not None:
        codes, rows, labels = figures.scored_trials(decoder, truth)
        kind = "unlabelled" if table["given"][rows].isna().all() else "training"
        summary[f"Right on {rows.sum()} {kind} trials"] = f"{(codes == labels)[rows].mean():.1%}"
    if fitted.simulated:
        summary["Data"] = "simulated"
    return summary


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return base64.b64encode(buffer.getvalue()).decode()
