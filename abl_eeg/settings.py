"""The method's hyperparameters, in one place."""

from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from abl_eeg._utils.errors import unknown, warn
from abl_eeg._utils.retired_settings import RELEASED, RENAMED


@dataclass(frozen=True, init=False)
class Settings:
    """The hyperparameters of a fit. Vary one with ``AbductiveDecoder(settings=Settings(...))``.

    A setting of an earlier release is still accepted, with a `DeprecationWarning` that gives its
    new name or says that it has no effect.
    """

    # Features
    segment_seconds: float = 0.5
    """Wavelet power is averaged over segments of this length."""
    alignment_shrinkage: float = 0.15
    """Full whitening of a dense or average-referenced montage amplifies noise, or is singular."""
    artefact_ratio: float = 3.0
    """No EEG trial counts for more than this many times the typical amplitude."""
    power_floor: float = 0.4
    """Added before the logarithm, as a share of typical power: chance dips are deep and noisy."""
    empty_band_floor: float = 1e-3
    """The same against the strongest frequency, which flattens bands that were filtered out."""
    covariance_shrinkage: float = 0.05
    """Added to a covariance's diagonal, as a share of its mean."""
    band_margin: float = 1.0
    """Hz by which networks' pass band exceeds the rhythms, and alignment stops below their top."""
    eye_correlation: float = 0.7
    """An ICA component is the eyes if it follows an EOG or frontal signal this closely."""
    n_neighbours: int = 5
    """The number of nearest training trials that the rules' `alike/4` lists."""

    # Perception
    prior_floor: float = 0.25
    """The least input weight of a channel or frequency that the rule files leave out."""
    mirror_weight: float = 0.5
    """The sample weight of a trial's mirror image: hemispheres are similar, not the same."""
    confidence_gate: float = 0.9
    """Self-training accepts a pseudo-label above this probability (Ng and Guan)."""
    retraining_share: float = 0.4
    """A later round fine-tunes the network of the earlier one, for this share of the steps."""
    doubtful_share: float = 0.3
    """The share of least confident pseudo-labels that a scikit-learn classifier is not given."""
    virtual_channels: int = 6
    """The wavelet transformer pools more channels into this many, which keeps it small."""
    ridge_penalty: float = 1.0
    """The ridge branch's penalty on its coefficients, for features of unit length."""
    ridge_mirror: float = 0.9
    """Its prior correlation between a pattern and its mirror image, from 0 to 1."""
    ridge_smoothing: float = 0.12
    """It smooths covariances over the scalp by this much, in radii of the head."""

    # Calibration
    folds: int = 4
    """The number of cross-validation folds."""
    fold_effort: float = 0.35
    """The share of a network's training steps that each fold's copy takes."""
    network_weight: float = 0.8
    """The prior mean of the network's relative stacking weight, once there are many labels."""
    label_errors: float = 0.02
    """The expected share of wrong given labels."""
    drift_trials: float = 6.0
    """What changes more slowly than over this many trials is drift, not a class. 0 keeps it."""
    change_rate: float = 0.002
    """The prior probability, at each trial, that a session changes, as when the cap slips."""
    decisive: float = 0.2
    """By default a decision needs a confidence this far along the way from chance to 1."""

    # Learning
    revised_weight: float = 0.35
    """The sample weight of a revised label. A given label has 1."""
    channel_shrinkage: float = 0.5
    """How strongly learned channel weights are shrunk towards the rule file's."""
    frequency_shrinkage: float = 0.1
    """The same for frequency weights."""
    tuning_evaluations: int = 48
    """ZOOpt's budget for the values of `tunable/4`. The folds take about as much again."""

    # Online learning
    buffer_trials: int = 160
    """The size of the replay buffer. Up to half of it holds older trials that have a label."""
    reference_trials: float = 60.0
    """The running reference is a mean over about this many trials."""
    alignment_trials: int = 24
    """A streamed session's spatial alignment is found from this many of its first trials."""
    retraining_interval: int = 8
    """A network takes gradient steps once in this many. What has a closed form learns from each."""

    # The search over a group's labels
    tabulate_up_to: int = 256
    """A part with this few labellings is tried on them all, without inferring its rule's form."""
    exact_states: int = 4096
    """A part is solved exactly if no more than this many cases must be told apart at a time."""
    exact_count: int = 48
    """The marginals under a count of more unlabelled trials than this are approximated."""
    evaluations_per_block: int = 160
    """ZOOpt's budget. 0 does without ZOOpt."""
    enumerate_up_to: int = 64
    """With this few candidates, trying them all is quicker than ZOOpt."""
    certify_up_to: int = 1024
    """The candidates that could still win in a small block are all tried, if this few."""

    def __init__(self, *in_released_order: float, **values: float) -> None:
        by_position = dict(zip(RELEASED, in_released_order, strict=False))
        if len(by_position) < len(in_released_order) or set(by_position) & set(values):
            raise TypeError("give each setting once, by name, as in Settings(power_floor=0.3).")
        values |= by_position
        # An old name wins, because `dataclasses.replace` passes the present one beside it.
        given = {_current_name(n): values[n] for n in sorted(values, key=RENAMED.__contains__)}
        for field in fields(self):
            value = given.get(field.name, field.default)
            whole = field.type is int
            if not isinstance(value, Integral if whole else Real) or not 0 <= float(value) < 1e9:
                kind = "a whole number" if whole else "a number"
                raise ValueError(f"{field.name} must be {kind} of 0 or more; got {value!r}.")
            object.__setattr__(self, field.name, value)
        if self.folds < 2:
            raise ValueError(f"folds must be 2 or more; got {self.folds}.")
        for name, most in (("network_weight", 1), ("label_errors", 1), ("change_rate", 0.05)):
            if getattr(self, name) > most:
                raise ValueError(f"{name} must be at most {most}; got {getattr(self, name)}.")

    def __getattr__(self, name: str) -> Any:
        if name not in RELEASED:
            raise AttributeError(f"Settings has no attribute {name!r}.")
        return vars(self).get(_current_name(name), RELEASED[name])


def _current_name(name: str) -> str:
    current = [field.name for field in fields(Settings)]
    if name in RENAMED:
        warn(f"the setting {name} is now called {RENAMED[name]}.", DeprecationWarning)
    elif name in RELEASED and name not in current:
        warn(f"the setting {name} is retired and has no effect. Leave it out.", DeprecationWarning)
    elif name not in current:
        raise TypeError(unknown("setting", name, current))
    return RENAMED.get(name, name)
