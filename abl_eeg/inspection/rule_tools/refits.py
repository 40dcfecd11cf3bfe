"""The revised labels that differ between two whole fits, one with each of two rule sets."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from abl_eeg._utils.options import if_option, option
from abl_eeg.inspection.story import Stories
from abl_eeg.rules.knowledge import Rules, current_program, detached

_COLUMNS = {"label": "revised_label", "rules": "rules", "confidence": "confidence"}


def refit_difference(
    a: Rules, b: Rules, X: Any, y: Any, groups: Any, classes: Any, decoder: Any
) -> pd.DataFrame:
    """Fit a copy of `decoder` with each rule set, and return the table of `diff_rules`."""
    template = _template(decoder, classes)
    # A mistake in B shows before A is fitted.
    rule_sets = [detached(current_program(kb)) for kb in (a, b)]
    fits = [clone(template).set_params(kb=kb).fit(X, y, groups) for kb in rule_sets]
    first, second = (fit.revisions_["revised_label"].tolist() for fit in fits)
    changed = [trial for trial, label in enumerate(first) if label != second[trial]]
    table = fits[0].revisions_.loc[changed, ["trial", "given"]]
    for name, column in _COLUMNS.items():
        for side, fit in zip("ab", fits, strict=True):
            table[f"{name}_{side}"] = fit.revisions_.loc[changed, column]
    for side, fit in zip("ab", fits, strict=True):
        stories = Stories(fit.state_.model, fit.state_.record)
        table[f"reason_{side}"] = [stories.of(trial).replace("\n", " ") for trial in changed]
    return table.reset_index(drop=True)


def _template(decoder: Any, classes: Any) -> Any:
    """Return an unfitted copy whose seed is a number, so that both fits draw alike."""
    if isinstance(decoder, type) or not hasattr(decoder, "reload_rules"):
        raise ValueError(f"decoder must be an AbductiveDecoder or None; got {decoder!r}.")
    if not decoder.rounds or decoder.strategy != "abduction":
        abduction = if_option("strategy", f"{option('strategy', 'abduction')} with ")
        raise ValueError(f"this decoder runs no rules. Use {abduction}{option('rounds')} above 0.")
    template = clone(decoder)
    if classes is not None:
        template.set_params(classes=classes)
    if template.random_state is None:
        template.set_params(random_state=int(np.random.default_rng().integers(2**31)))
    return template
