"""Every tuning constant of the method, in one place."""

from dataclasses import dataclass, fields
from numbers import Integral, Real


@dataclass(frozen=True)
class Settings:
    """The constants that tune a fit. Vary one with ``AbductiveDecoder(settings=Settings(...))``."""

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
    """The same against the strongest frequency, which silences bands that were filtered out."""
    covariance_shrinkage: float = 0.05
    """Added to a covariance's diagonal, as a share of its mean."""
    band_margin: float = 1.0
    """Hz by which networks' pass band exceeds the rhythms, and alignment stops below their top."""
    eye_correlation: float = 0.7
    """An ICA component is the eyes if it follows an EOG or frontal signal this closely."""

    peak_height: float = 1.0
    """A person's spectral peak must stand this many dB above the 1/f slope."""
    alike_trials: int = 5
    """The number of training trials that rules are told are like a trial."""

    # Perception
    prior_floor: float = 0.25
    """What the rule files leave out is turned down to this, not off: labels may still find it."""
    mirror_weight: float = 0.5
    """A trial's mirror image counts for this much: hemispheres are similar, not the same."""
    confidence_gate: float = 0.9
    """Self-training believes a guess above this probability (Ng and Guan)."""
    retraining_share: float = 0.4
    """A later round goes on from the earlier one, and takes this share of the steps."""
    doubtful_share: float = 0.3
    """A classifier that takes only hard labels is spared this share of the least sure guesses."""
    max_places: int = 6
    """The wavelet transformer pools more channels than this, which keeps it small."""
    shortcut_ridge: float = 1.0
    """The penalty on the linear shortcut's coefficients, for features of unit length."""
    shortcut_mirror: float = 0.9
    """How alike the shortcut expects a pattern and its mirror image to be, from 0 to 1."""
    shortcut_smoothing: float = 0.12
    """Covariances are smoothed over the scalp by this much, in radii of the head."""

    # Weighing the evidence
    folds: int = 4
    """Trials are held out in this many parts, to see how well each source predicts them."""
    examination_effort: float = 0.35
    """The share of a network's training steps that each of its held-out copies takes."""
    network_share: float = 0.9
    """The network's expected share of the say, beside the rules', before labels are heard."""
    share_doubt: float = 0.25
    """The prior spread of that share."""
    nothing_decodable: float = 0.2
    """The prior probability that a recording holds no trace of the classes."""
    view_gain: float = 1.8
    """A whole trial shows this many times as much of its class as one of its views."""
    view_nuisance: float = 0.17
    """Views also agree for reasons other than the class: the prior spread of that correlation."""
    session_change: float = 0.3
    """The scale of a person's change in clarity from one session to another."""
    session_lost: float = 0.02
    """The prior odds that a new session holds no trace of the classes."""
    label_errors: float = 0.02
    """The expected share of wrong given labels."""
    drift_trials: float = 6.0
    """What changes more slowly than over this many trials is drift, not a class. 0 keeps it."""
    lopsided: float = 0.25
    """The prior probability that one class dominates a new session."""
    session_shift: float = 0.12
    """How far a new session's scores usually move for other reasons, in standard deviations."""

    # Learning
    revised_weight: float = 0.35
    """In retraining, a revised label counts for this much beside a given one."""
    sharpening: float = 2.5
    """Revised labels are taught with their log-odds times this: doubt is no lesson."""
    given_weight: float = 3.0
    """In learning channel weights, a given label counts for this many revised ones."""
    channel_anchor: float = 0.5
    """How firmly channel weights hold to their starting values."""
    frequency_anchor: float = 0.1
    """The same for frequency weights."""
    time_anchor: float = 2.0
    """The same for time weights."""
    half_gain: float = 1.5
    """Half a trial's evidence is scaled up by this to stand for the whole."""
    beyond_rules: float = 0.5
    """The say of the network and the group rules in the labels that judge a half."""
    unlabelled_say: float = 4.0
    """All unlabelled trials together count for at most this many labels in a rule's weight."""
    rule_doubt: float = 0.45
    """The prior spread of a rule's weight, as a share of its starting weight."""
    rule_useless: float = 0.04
    """The prior probability that a rule says nothing true."""
    rule_reversed: float = 0.08
    """The prior probability that it is reversed, as with swapped cables or a lesion."""
    offset_precision: float = 30.0
    """Where few trials are labelled, each class counts as if it had this many labels more."""

    # Learning trial by trial
    memory_trials: int = 160
    """`partial_fit` learns from this many trials. Up to half are older ones with a label."""
    reference_trials: float = 60.0
    """The running reference is a mean over about this many."""
    alignment_trials: int = 24
    """The alignment is found anew from this many, each time that they have all been replaced."""
    review_interval: int = 4
    """The rules' weights and each side's say are set anew once in this many trials."""
    retraining_interval: int = 8
    """A network takes gradient steps once in this many. What has a closed form learns from each."""

    # The search over a group's labels
    tabulate_up_to: int = 256
    """A part with this few labellings is tried on them all, with no guess at its rule's form."""
    widest_block: int = 64
    """Blocks of up to this many trials are found in a rule that does not name its parts."""
    exact_states: int = 4096
    """A part is solved exactly if no more than this many cases must be told apart at a time."""
    exact_count: int = 48
    """The marginals under a count of more unlabelled trials than this are approximated."""
    count_samples: int = 128
    """The labellings that are drawn for that."""
    beam_width: int = 256
    """The partial labellings that are kept in the search for the best under such a count."""
    block_size: int = 32
    """ZOOpt is exact on tens of variables, and worse than nothing on a thousand."""
    evaluations_per_block: int = 160
    """ZOOpt's budget. 0 does without ZOOpt."""
    enumerate_up_to: int = 64
    """With this few candidates, trying them all is quicker than ZOOpt."""
    small_block: int = 16
    """On a block this small ZOOpt starts afresh, until it fails `patience` times in a row."""
    patience: int = 8
    """See `small_block`."""
    certify_up_to: int = 1024
    """The candidates that could still win in a small block are all tried, if this few."""

    # Warnings and decisions
    above_chance: float = 0.95
    """A decoder is called above chance once that is this probable."""
    decisive: float = 0.2
    """By default a decision needs a confidence this far along the way from chance to 1."""
    drift_share: float = 0.16
    """The share of the decisions' variance that may be slow drift without a remark."""
    muscle_correlation: float = 0.55
    """How closely decisions may follow the highest frequencies without a remark."""
    overruled: float = 0.2
    """A rule whose weight falls below this share of its starting weight counts as overruled."""
    eye_share: float = 0.2
    """The share of a decision that may rest on frontal slow activity without a warning."""

    # Rules from data
    proposal_evidence: float = 2.0
    """A rule is proposed if it raises the held-out log-likelihood by this many standard errors."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value, whole = getattr(self, field.name), field.type is int
            if not isinstance(value, Integral if whole else Real) or not 0 <= float(value) < 1e9:
                kind = "a whole number" if whole else "a number"
                raise ValueError(f"{field.name} must be {kind} of 0 or more; got {value!r}.")
        if self.folds < 2:
            raise ValueError(f"folds must be 2 or more; got {self.folds}.")
