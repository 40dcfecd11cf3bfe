"""How well a decoder will do, and whether it does anything at all."""

from dataclasses import dataclass

from scipy.stats import beta

from abl_eeg.abduction.examination import Examination
from abl_eeg.abduction.state import TrainedState
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.inspection import concerns

# A lucky start is no evidence, least of all where it is looked for after every trial.
_FEWEST = 16


@dataclass(frozen=True, repr=False)
class Assessment:
    """What to expect of a decoder. Print it to read it.

    Attributes
    ----------
    accuracy : float
        Expected on new trials of this person, from 0 to 1.
    interval : (float, float)
        Holds the true accuracy nine times in ten.
    chance : float
        One over the number of classes.
    above_chance : bool
        Whether there is evidence that anything is decoded at all.
    n_trials, n_labelled : int
        The trials that this rests on, and those of them with a given label.
    concerns : dict of str to str
        A sentence for each thing seen going wrong: "drift", "blocks", "eyes", "muscle",
        "hemisphere", "few_trials", "shift" or "swap".
    """

    accuracy: float
    interval: tuple[float, float]
    chance: float
    above_chance: bool
    n_trials: int
    n_labelled: int
    concerns: dict[str, str]

    def __repr__(self) -> str:
        return "\n".join([*sentences(self), *self.concerns.values()])


def sentences(assessment: Assessment) -> list[str]:
    """Return the verdict, the expected accuracy and what they rest on, in words."""
    (low, high), count = assessment.interval, assessment.n_trials
    return [
        "This decoder is above chance."
        if assessment.above_chance
        else "This decoder may be guessing: nothing shows yet that it is above chance.",
        f"Expect about {assessment.accuracy:.0%} of new trials to be right (90% interval "
        f"{low:.0%} to {high:.0%}); chance is {assessment.chance:.0%}.",
        f"That rests on {count} trials, {assessment.n_labelled} of them labelled."
        if assessment.n_labelled
        else f"That rests on how well the parts of {count} unlabelled trials agree, and assumes "
        "that the rules point the right way. A few labels would test that.",
    ]


def examination_of(state: TrainedState) -> Examination:
    """Return the held-out evidence, which a model of file version 1 lacks."""
    if state.examination is None:
        raise ValueError(
            "this model comes from a file of version 1, which holds no held-out evidence. "
            "Fit it again."
        )
    return state.examination


def assess(state: TrainedState) -> Assessment:
    """Read the assessment off a trained state."""
    trust, given = state.session.trust or examination_of(state).trust, state.revision.given
    n_trials, n_labelled = len(given), int((given != NO_LABEL).sum())
    if state.memory:
        n_trials, n_labelled = state.memory.evidence_counts()
    settings = state.extractor.settings
    found = concerns.of_memory(state, state.memory) if state.memory else state.concerns
    # The posterior takes these trials to be typical, so it can be surer than their number allows.
    right, chance = trust.accuracy * n_trials, 1 / len(state.classes.values)
    low, high = beta.interval(0.9, right + 0.5, n_trials - right + 0.5)
    return Assessment(
        accuracy=trust.accuracy,
        interval=(min(trust.low, max(float(low), chance)), max(trust.high, float(high))),
        chance=chance,
        above_chance=n_trials >= _FEWEST and trust.decodable >= settings.above_chance,
        n_trials=n_trials,
        n_labelled=n_labelled,
        concerns=found | concerns.few_trials(n_trials, state),
    )
