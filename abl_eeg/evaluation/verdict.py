"""What a comparison of two rule sets shows, in figures and in words."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from abl_eeg.inspection import markup

LEVEL = 0.9
FEWEST_TO_GENERALISE = 3
"""Fewer people cannot show how a gain varies between people, so their interval is of them alone."""
# A gain in accuracy below this is not worth another rule.
_WORTH_HAVING = 0.03
_MULTIPLES = (2, 3, 5, 10, 20, 50)
PERCENTAGES = dict.fromkeys(("accuracy_a", "accuracy_b"), "{:.1%}".format)
PERCENTAGES |= dict.fromkeys(("gain", "low", "high"), "{:+.1%}".format)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What `compare_rules` returns. Print it to read it.

    Attributes
    ----------
    outcomes : DataFrame
        A row per labelled trial: its `person`, its position among theirs as `trial`, its `fold`,
        and a `weight` that is below 1 where windows overlap. `right_a` and `right_b` are 1 or 0,
        or the probability of guessing right where a decoder is `undecided_a` or `undecided_b`.
        `true` is the trial's class.
    balanced : bool
        Whether every accuracy here is balanced: the mean over the classes of the share that is
        right, when a decoder favours no class for being common.
    """

    outcomes: pd.DataFrame
    balanced: bool = False

    @property
    def gain(self) -> float:
        """B's accuracy minus A's, from -1 to 1. Each person counts equally."""
        better, worse, *_ = self._disagreements()
        return float(np.mean(better - worse))

    @property
    def interval(self) -> tuple[float, float]:
        """The gain's 90% interval: for these people if under three, else for their population."""
        return paired_interval(*self._disagreements())

    @property
    def helps(self) -> bool:
        """Whether the whole interval lies above 0."""
        return self.interval[0] > 0

    @property
    def table(self) -> pd.DataFrame:
        """A row per `person`: `trials`, `accuracy_a`, `accuracy_b`, `gain`, `low` and `high`."""
        rows = []
        outcomes = self.outcomes.assign(counts=self._class_weights())
        for person, own in outcomes.groupby("person", sort=False):
            a, b = ((own[f"right_{side}"] * own["counts"]).mean() for side in "ab")
            rows.append((person, len(own), a, b, b - a, *replace(self, outcomes=own).interval))
        return pd.DataFrame(rows, columns=["person", "trials", *PERCENTAGES])

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        text = markup.paragraphs(*self._sentences())
        return markup.block(text, markup.table(self.table, PERCENTAGES))

    def _sentences(self) -> list[str]:
        outcomes = self.outcomes
        table = self.table
        (low, high) = self.interval
        whom = {1: "this person", 2: "these two people"}.get(len(table))
        lines = [
            _verdict(low, high) or "There is too little data to tell whether B helps.",
            f"On {len(outcomes)} held-out trials, A gets {table['accuracy_a'].mean():.1%} right "
            f"and B {table['accuracy_b'].mean():.1%}: a gain of {100 * self.gain:+.1f} points "
            f"({LEVEL:.0%} interval {100 * low:+.1f} to {100 * high:+.1f}).",
            f"This holds for {whom} only. To generalise, compare on three or more people."
            if whom
            else f"This is the mean over {len(table)} people, and allows for how they differ.",
        ]
        if self.balanced:
            lines.append(
                "A class is rare, so these are balanced accuracies: each class counts equally, and "
                "none is favoured for being common."
            )
        if len(table) > 1:
            lines.append(
                f"Taken one by one, B clearly helps {sum(table['low'] > 0)} of them and clearly "
                f"hurts {sum(table['high'] < 0)}."
            )
        for side in "ab":
            if count := outcomes[f"undecided_{side}"].sum():
                lines.append(
                    f"{side.upper()} rejects or cannot decide {count} of the trials, which count "
                    "as guesses."
                )
        if outcomes["right_a"].equals(outcomes["right_b"]):
            lines.append(
                "Both are right on exactly the same trials. An audit shows which rules fire."
            )
        elif not _verdict(low, high):
            lines.append(_what_would_settle(self._disagreements()))
        return lines

    def _class_weights(self) -> pd.Series:
        """Return how much each trial counts. The mean of each person's weights is 1."""
        outcomes = self.outcomes
        if not self.balanced:
            return pd.Series(1.0, outcomes.index)
        people = outcomes.groupby("person")["true"]
        of_class = outcomes.groupby(["person", "true"])["true"].transform("size")
        return people.transform("size") / (people.transform("nunique") * of_class)

    def _disagreements(self) -> np.ndarray:
        """Return the arguments of `paired_interval`, shape (4, people)."""
        weights = self._class_weights()
        change = weights * (self.outcomes["right_b"] - self.outcomes["right_a"])
        people = self.outcomes.assign(
            better=change.clip(0), worse=(-change).clip(0), square=weights**2
        ).groupby("person")
        table = people.agg({"better": "mean", "worse": "mean", "weight": "sum", "fold": "nunique"})
        # Kish's effective sample size: trials that count unequally tell less.
        table["weight"] /= people["square"].mean()
        return table.to_numpy(float).T


def _verdict(low: float, high: float) -> str | None:
    if low > 0:
        return "B helps."
    if high < 0:
        return "B hurts."
    if high < _WORTH_HAVING:
        if low < -_WORTH_HAVING:
            return "B makes no useful difference, and may hurt."
        return "B makes no useful difference."
    return None


def _what_would_settle(found: np.ndarray) -> str:
    """Say how many repeats of the same outcomes would give a verdict."""
    better, worse, n_trials, n_folds = found
    by_people = len(better) >= FEWEST_TO_GENERALISE
    unit = "people" if by_people else "labelled trials"
    for times in _MULTIPLES:
        more = np.tile(found, times) if by_people else (better, worse, times * n_trials, n_folds)
        if _verdict(*paired_interval(*more)):
            return f"With results like these, an answer needs about {times} times as many {unit}."
    return f"With results like these, an answer needs over {times} times as many {unit}."


def paired_interval(
    better: np.ndarray, worse: np.ndarray, n_trials: np.ndarray, n_folds: np.ndarray
) -> tuple[float, float]:
    """Return the adjusted Wald interval of paired proportions, or a paired t interval over people.

    A person's gain and its variance, with a pseudo-count for each kind of disagreement [1]_, are::

        p, q = (n better + 1) / (n + 2), (n worse + 1) / (n + 2)
        g, v = p - q, (p + q - (p - q)**2) / (n + 2)

    For ``k`` people the interval is ``mean(g) +- z sqrt(sum(v)) / k``. With one or two, trials are
    the unit. Their ``K`` folds share training data, so ``v`` is multiplied by ``1 + K / (K - 1)``
    [2]_. With more, people are a random effect: ``d = better - worse`` gives
    ``mean(d) +- t(k - 1) std(d) / sqrt(k)``. A few gains can agree by chance, so that is
    widened to hold the first interval.

    Parameters
    ----------
    better, worse : ndarray, shape (people,)
        The fractions of trials on which only the second decoder is right, and only the first.
    n_trials : ndarray, shape (people,)
        The effective sample size.
    n_folds : ndarray, shape (people,)

    Returns
    -------
    low, high : float
        The 90% interval of the mean gain, within -1 to 1.

    References
    ----------
    .. [1] Bonett and Price (2012).
    .. [2] Nadeau and Bengio (2003). They correct the variance between folds; here the factor is
           applied to that between trials.
    """
    p, q = ((n_trials * fraction + 1) / (n_trials + 2) for fraction in (better, worse))
    variance = (p + q - (p - q) ** 2) / (n_trials + 2)
    k = len(p)
    tails = np.array([1 - LEVEL, 1 + LEVEL]) / 2
    ends = list[float]()
    if k < FEWEST_TO_GENERALISE:
        variance *= 1 + n_folds / (n_folds - 1)
    else:
        gains = better - worse
        ends.extend(gains.mean() + stats.t.ppf(tails, k - 1) * gains.std(ddof=1) / np.sqrt(k))
    ends.extend(np.mean(p - q) + stats.norm.ppf(tails) * np.sqrt(variance.sum()) / k)
    return float(max(min(ends), -1)), float(min(max(ends), 1))
