"""How well a decoder will do in its present session, and whether it does anything at all."""

from dataclasses import dataclass

import numpy as np

from abl_eeg.calibration.accuracy import TRIAL, ExpectedAccuracy
from abl_eeg.inspection import markup
from abl_eeg.inspection.diagnostics.concerns import present_concerns
from abl_eeg.model.state import DecoderState, Session, TrainingRecord

_TRIALS_PER_CLASS = 10
_PARTS_TO_SHOW = 10
_VERSION_1 = (
    "this model comes from a file of version 1, which holds no held-out evidence. Fit it again."
)


@dataclass(frozen=True, repr=False)
class Assessment:
    """What to expect of a decoder in its present session. Print it to read it.

    Attributes
    ----------
    accuracy : float
        Expected on the session's next trials, from 0 to 1.
    interval : (float, float)
        Holds the true accuracy nine times in ten.
    chance : float
        What always naming the commonest class gives.
    above_chance : bool
        Whether the whole interval lies above `chance`.
    n_trials, n_labelled : int
        The session's trials so far, and those of them with a given label.
    concerns : dict of str to str
        A sentence for each thing seen going wrong: "drift", "blocks", "eyes", "muscle",
        "hemisphere", "flicker", "response", "few_trials", "shift", "swap", "folds", "rules",
        "overruled", "repeats" or "seen_labels"; and for each other warning of the fit: "data",
        "rule_file" or "prior".
    balanced_accuracy : float
        The mean of the classes' expected recalls. Guessing gives one over the number of classes.
    n_classes : int
    basis : str
        A sentence on what the estimate rests on.
    auc : float or None
        With unequal classes, the rarest one's held-out area under the ROC curve, if the labels
        show that it is above 0.5.
    unit : str
        What the accuracy counts: a "trial", or with hidden values their name, such as "symbol".
    n_parts : int
        With hidden values, how many of those it rests on.
    """

    accuracy: float
    interval: tuple[float, float]
    chance: float
    above_chance: bool
    n_trials: int
    n_labelled: int
    concerns: dict[str, str]
    balanced_accuracy: float
    n_classes: int
    basis: str
    auc: float | None = None
    unit: str = TRIAL
    n_parts: int = 0

    def __repr__(self) -> str:
        return "\n".join([*sentences(self), *self.concerns.values()])

    def _repr_html_(self) -> str:
        return markup.block(markup.paragraphs(*sentences(self), *self.concerns.values()))


def sentences(assessment: Assessment) -> list[str]:
    """Return the verdict, the expected accuracy and what they rest on, in words."""
    low, high = assessment.interval
    span = f"{low:.0%} to {high:.0%}"
    chance = f"chance is {assessment.chance:.0%}"
    even = 1 / assessment.n_classes
    if assessment.chance > even and assessment.unit == TRIAL:
        chance = (
            f"always naming the commonest class gives {assessment.chance:.0%}. The balanced "
            f"accuracy is about {assessment.balanced_accuracy:.0%}, where chance is {even:.0%}"
        )
    basis = assessment.basis
    verdict = "This decoder may be guessing: nothing shows yet that it is above chance."
    if assessment.auc is not None:
        basis = f"Its AUC on held-out trials is {assessment.auc:.2f}, where chance is 0.5. {basis}"
        verdict = (
            "This decoder ranks the trials better than chance, but nothing shows yet that its "
            "labels are more accurate than the commonest class."
        )
    if assessment.above_chance:
        expected = f"Expect about {assessment.accuracy:.0%} of new {assessment.unit}s to be right"
        return [
            "This decoder is above chance.",
            f"{expected} (90% interval {span}); {chance}.",
            basis,
        ]
    return [
        verdict,
        f"Its accuracy on new {assessment.unit}s may be anywhere from {span} (90% interval); "
        f"{chance}.",
        basis,
    ]


def held_out_logits(record: TrainingRecord) -> np.ndarray:
    """Return the training trials' out-of-sample logits, which a model of file version 1 lacks."""
    if record.held_out_logits is None:
        raise ValueError(_VERSION_1)
    return record.held_out_logits


def assess(state: DecoderState) -> Assessment:
    """Read the assessment off the session's calibration."""
    session = state.session
    found = session.expected
    if found is None or session.calibration is None:
        raise ValueError(_VERSION_1)
    n_classes = len(state.model.classes.values)
    chance = found.chance
    accuracy = found.accuracy
    balanced = found.balanced
    low = found.low
    concerns = present_concerns(state)
    if "rules" in concerns:  # as often wrong as it would be right, if the earlier rules were true
        accuracy = balanced = min(1 / n_classes, chance)
        low = min((1 - found.high) / (n_classes - 1), accuracy)
    if low > chance:  # a rare class's response can be lost in the mean of all trials
        concerns.pop("response", None)
    wanted = _TRIALS_PER_CLASS * (n_classes + 2)
    if low <= chance and found.unit != TRIAL:
        if found.n_parts < _PARTS_TO_SHOW:
            concerns["few_trials"] = (
                f"Fewer than {_PARTS_TO_SHOW} {found.unit}s are often too few to show that a "
                "decoder works. Record more, or more trials for each."
            )
    elif low <= chance and session.n_trials < wanted:
        so_far = "1 trial is" if session.n_trials == 1 else f"{session.n_trials} trials are"
        concerns["few_trials"] = (
            f"{so_far} often too few to show that a decoder works. Record {wanted} or more."
        )
    return Assessment(
        accuracy=accuracy,
        interval=(low, found.high),
        chance=chance,
        above_chance=low > chance,
        n_trials=session.n_trials,
        n_labelled=session.n_labelled,
        concerns=concerns,
        balanced_accuracy=balanced,
        n_classes=n_classes,
        basis=_basis(session, session.calibration.basis, found),
        auc=None if "rules" in concerns else found.auc,
        unit=found.unit,
        n_parts=found.n_parts,
    )


def _basis(session: Session, kind: str, found: ExpectedAccuracy) -> str:
    count = session.n_trials - session.n_repeated
    untested = (
        "It assumes that the rules do not have the classes reversed. A few labels would test that."
    )
    if found.unit != TRIAL:
        parts = f"1 {found.unit}" if found.n_parts == 1 else f"{found.n_parts} {found.unit}s"
        return (
            f"This is based on {parts}, and on how clearly the signal singles out each. It assumes "
            f"that the rules are right about what each {found.unit} implies."
        )
    if kind == "labels":
        blind = "" if session.n_testing == session.n_labelled else " independently of the decoder"
        return f"This is based on {count} trials, {session.n_testing} of them labelled{blind}."
    if kind == "halves":
        return (
            f"This is based on {count} unlabelled trials, and on how well the two halves of each "
            f"agree. {untested}"
        )
    if kind == "facts":
        return (
            f"This is based on how well the signal of {count} unlabelled trials agrees with the "
            f"rules about the experiment. {untested}"
        )
    if not count:
        return "This session has had no new trial that could test it."
    return f"Nothing in these {count} trials could test it. A few labels would."
