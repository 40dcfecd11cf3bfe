"""A decoder's labels for recordings, as a table, and how many of them are right."""

from dataclasses import replace
from pathlib import Path

import mne
import pandas as pd
from sklearn.metrics import roc_auc_score

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg._utils.options import option
from abl_eeg.data.fingerprints import fingerprints
from abl_eeg.data.labels import EITHER, class_key, is_unlabelled
from abl_eeg.data.reading import Reading
from abl_eeg.data.trials import as_trials
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.model.repeats import were_learned


def label_table(
    decoder: AbductiveDecoder, epochs: mne.BaseEpochs, min_confidence: float | None
) -> pd.DataFrame:
    """Return each trial's file, onset and decision. Without `min_confidence`, all get a label."""
    table = decoder.decide(epochs, min_confidence or 0)
    reasons = table.pop("reason")
    if min_confidence is None and table["label"].isna().any():
        table["label"] = table["label"].where(table["label"].notna(), decoder.predict(epochs))
    origins = epochs.metadata[["file", "onset"]].reset_index(drop=True)
    return origins.join(table).assign(reason=reasons).rename_axis("trial").reset_index()


def artefact_sentence(table: pd.DataFrame) -> str:
    """Count the trials that a table's column `artefact` flags."""
    count = table["artefact"].sum()
    return f"Flagged as artefacts: {count} of {len(table)} trials."


def save_revised_epochs(decoder: AbductiveDecoder, epochs: mne.BaseEpochs, path: Path) -> None:
    """Write `to_epochs`. A model that is later fitted on it was not made by this command."""
    revised = decoder.to_epochs(epochs)
    note = replace(Reading.noted_in(revised.info["description"]), command="")
    revised.info["description"] = note.as_description()
    revised.save(path, verbose="error")


def accuracy_sentence(
    decoder: AbductiveDecoder, epochs: mne.BaseEpochs, table: pd.DataFrame
) -> str | None:
    """Word the accuracy of a `label_table` on the trials whose event names one of the classes.

    If the rules expect a rare class, its AUC follows, as accuracy then misleads.
    """
    state = decoder.state_
    classes = state.model.classes
    trials = as_trials(epochs)
    labels = table["label"]
    pairs = zip(classes.values * 2, classes.values + classes.names, strict=True)
    value_of = {class_key(spelling): value for value, spelling in pairs}
    events = trials.event_names or []
    truth = pd.Series([value_of.get(class_key(name)) for name in events], dtype=object)
    known = truth.notna()
    foreign = [
        name
        for name, is_known in zip(events, known, strict=True)
        if not (is_known or is_unlabelled(name) or EITHER in name)
    ]
    if foreign:
        warn(
            f"{len(foreign)} trials are not scored, as the model has no class "
            f"{listing(sorted(set(foreign)))}. If their markers mean one of "
            f"{listing(classes.values)}, give the same {option('events')} as for the fit.",
            DataWarning,
        )
    scored = known & labels.notna()
    if not scored.any():
        return None
    right = (labels[scored] == truth[scored]).mean()
    parts = [f"Accuracy {right:.1%} on {scored.sum()} labelled trials"]
    n_undecided = (known & ~scored).sum()
    if n_undecided:
        parts.append(f"no decision on {n_undecided} more")
    if foreign:
        parts.append(f"{len(foreign)} more are of other classes")
    sentences = [f"{'; '.join(parts)}."]
    prior = state.model.reasoner.class_prior
    rarest = classes.values[prior.argmin()]
    is_rarest = truth[known] == rarest
    if prior.max() > prior.min() and is_rarest.nunique() == 2:
        commonest = truth[scored].value_counts(normalize=True).max()
        auc = roc_auc_score(is_rarest, table.loc[known, f"p_{rarest}"])
        sentences.append(
            f"Always naming the commonest class gives {commonest:.1%}. The AUC of {rarest} is "
            f"{auc:.2f}, where chance is 0.5."
        )
    n_learned = were_learned(state.model, state.buffer, fingerprints(trials))[scored].sum()
    if n_learned:
        sentences.append(f"The decoder has learned from {n_learned} of them, so this is no test.")
    return " ".join(sentences)
