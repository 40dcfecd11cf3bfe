"""How a session's decisions have turned out."""

from collections import Counter
from typing import Any

import numpy as np
from scipy.special import xlogy

from abl_eeg.live.decisions import Decision


class Tally:
    """Counts the final decisions on cued trials, and self-paced commands.

    A bit rate is given only for classes that `are_equally_frequent`, as its formula assumes.
    Others are also counted one by one, as the commonest would hide a class that is never found.
    No speed is given unless the session `is_timed` as it was recorded.
    """

    def __init__(
        self,
        n_classes: int,
        are_equally_frequent: bool = True,
        is_self_paced: bool = False,
        is_timed: bool = True,
    ) -> None:
        self.outcomes: list[str] = []
        """For each trial: right, wrong or undecided."""
        self.commands: list[Decision] = []
        """The decisions with which a command started."""
        self._n_classes = n_classes
        self._are_equally_frequent = are_equally_frequent
        self._is_self_paced = is_self_paced
        self._is_timed = is_timed
        self._cued: Counter[Any] = Counter()
        self._found: Counter[Any] = Counter()
        self._cue_times: list[float] = []
        self._seconds: list[float] = []

    def add(self, decision: Decision) -> None:
        """Take any decision."""
        if decision.activation:
            self.commands.append(decision)
        if decision.final and decision.cue is not None:
            outcomes = {None: "undecided", decision.cue: "right"}
            self.outcomes.append(outcomes.get(decision.label, "wrong"))
            self._cued[decision.cue] += 1
            if decision.label == decision.cue:
                self._found[decision.cue] += 1
            if decision.seconds is not None and self._is_timed:
                self._seconds.append(decision.seconds)
                self._cue_times.append(decision.time - decision.seconds)

    def counts(self) -> str:
        """Return how many commands there were, or how many trials were right, if any was cued."""
        if self._is_self_paced:
            return f"Commands: {len(self.commands)}."
        if not self.outcomes:
            return ""
        n = Counter(self.outcomes)
        counts = f"{n['right']} right, {n['wrong']} wrong, {n['undecided']} undecided."
        if self._are_equally_frequent:
            return counts
        each = (f"{cue} {self._found[cue]} of {total}" for cue, total in self._cued.most_common())
        return f"{counts} Right by class: {', '.join(each)}."

    def speed(self) -> str:
        """Return the mean time to a decision and the bit rate; empty before the second trial."""
        if len(self._seconds) < 2 or not self._are_equally_frequent:
            return ""
        counts = [self.outcomes.count(outcome) for outcome in ("right", "wrong", "undecided")]
        # The median leaves out the breaks.
        to_decide = np.mean(self._seconds)
        cue_to_cue = np.median(np.diff(self._cue_times))
        whole, net = (
            bits_per_minute(counts[0], counts[1], counts[2], self._n_classes, float(seconds))
            for seconds in (cue_to_cue, to_decide)
        )
        return (
            f"{to_decide:.1f} s to a decision. {whole:.1f} bits a minute, or {net:.1f} without the "
            "time between trials."
        )


def bits_per_minute(
    n_right: int, n_wrong: int, n_undecided: int, n_classes: int, seconds_per_trial: float
) -> float:
    """Return Wolpaw's information transfer rate [1]_, with undecided trials as erasures.

    With ``N`` classes and the accuracy ``P`` of the decided trials, each of those carries
    ``log2(N) + P * log2(P) + (1 - P) * log2((1 - P) / (N - 1))`` bits, or none if ``P`` is at or
    below chance. An undecided trial takes its time and carries nothing.

    References
    ----------
    .. [1] Arslan and Sinha, "Information Transfer Rate in BCIs: Towards Tightly Integrated
       Symbiosis". https://arxiv.org/abs/2301.00488
    """
    n_decided = n_right + n_wrong
    if n_right * n_classes <= n_decided or seconds_per_trial <= 0:
        return 0.0
    right = n_right / n_decided
    wrong = n_wrong / n_decided
    nats = np.log(n_classes) + xlogy(right, right) + xlogy(wrong, wrong / (n_classes - 1))
    minutes = (n_decided + n_undecided) * seconds_per_trial / 60
    return float(n_decided * nats / np.log(2) / minutes)
