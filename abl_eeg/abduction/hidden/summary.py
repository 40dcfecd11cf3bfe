"""Each abduced value with its runners-up, and the reason for it."""

from typing import Any

import numpy as np

from abl_eeg._utils.errors import listing
from abl_eeg.abduction.hidden.values import Abduction

_RUNNERS_UP = 3
_TRIALS_NAMED = 5
_NOTABLE_CHANGE = 0.05


def part_rows(abduction: Abduction, numbers: np.ndarray | None = None) -> list[dict[str, Any]]:
    """Return a row for each part. `numbers` name the trials, by default by their position."""
    found = abduction.implications
    rows = []
    for number, part in enumerate(found.parts):
        values = found.values[part.name]
        probabilities = abduction.probabilities[number, : len(values)]
        best, *others = np.argsort(-probabilities, kind="stable")[: 1 + _RUNNERS_UP]
        following = found.parts[number + 1 : number + 2]
        rows.append(
            {
                "part": part.key,
                "value": values[best],
                "confidence": float(probabilities[best]),
                "runners_up": [[values[other], float(probabilities[other])] for other in others],
                "without_words": values[abduction.without_words[number].argmax()],
                "reason": reason(abduction, number, numbers),
                "name": part.name,
                "group": part.group,
                "ends_run": any(later.run != part.run for later in following),
                "n_trials": int(np.sum(found.part_of == number)),
            }
        )
    return rows


def reason(abduction: Abduction, part: int, numbers: np.ndarray | None = None) -> str:
    """Say which trials favour a part's value over the next, and what the words changed."""
    found = abduction.implications
    name = found.parts[part].name
    values = found.values[name]
    probabilities = abduction.probabilities[part, : len(values)]
    best, *others = np.argsort(-probabilities, kind="stable")
    said = f"The {name} of part {found.parts[part].key} is {values[best]} "
    said += f"({probabilities[best]:.0%})"
    if not others:
        return f"{said}, as it has no other value."
    if not probabilities[others[0]] and not abduction.without_words[part, others[0]]:
        return f"{said}, as the given labels and the hard rules fit no other so well."
    rival = others[0]
    sentences = [f"{said}, ahead of {values[rival]} ({probabilities[rival]:.0%})."]

    trials = np.flatnonzero(found.part_of == part)
    trials = trials[found.implied[trials, best] != found.implied[trials, rival]]
    evidence = abduction.evidence[trials[:, None], found.implied[trials][:, [best, rival]]]
    leads = evidence[:, 0] - evidence[:, 1]
    named = trials if numbers is None else numbers[trials]
    if not len(trials):
        sentences.append("None of its trials tells the two apart.")
    for value, sign in ((best, 1), (rival, -1)):
        own = [n for n in np.argsort(-sign * leads, kind="stable") if sign * leads[n] > 0]
        if own:
            strongest = listing(
                [f"{named[n]} ({sign * leads[n]:+.1f})" for n in own], _TRIALS_NAMED
            )
            sentences.append(f"Trials that favour {values[value]}, by log-odds: {strongest}.")

    plain = abduction.without_words[part]
    if plain.argmax() != best:
        sentences.append(
            f"The words changed it from {values[plain.argmax()]} ({plain.max():.0%}): without "
            f"them {values[best]} had {plain[best]:.0%}."
        )
    elif abs(plain[best] - probabilities[best]) > _NOTABLE_CHANGE:
        sentences.append(f"Without the words it had {plain[best]:.0%}.")
    return " ".join(sentences)
