"""Every tuning constant of the method, in one place."""

from dataclasses import dataclass, fields
from numbers import Integral, Real


@dataclass(frozen=True)
class Settings:
    """The constants that tune a fit. Vary one with ``AbductiveDecoder(settings=Settings(...))``."""

    # Features
    segment_seconds: float = 0.5
    """Wavelet power is averaged over segments of this length."""
    alignment_shrinkage: float = 0.3
    """Full whitening of a dense or average-referenced montage amplifies noise, or is singular."""
    artefact_ratio: float = 3.0
    """No EEG trial counts for more than this many times the typical amplitude."""
    power_floor: float = 0.7
    """Added before the logarithm, as a share of typical power: chance dips are deep and noisy."""
    empty_band_floor: float = 1e-3
    """The same against the strongest frequency, which silences bands that were filtered out."""
    covariance_shrinkage: float = 0.05
    """Added to a covariance's diagonal, as a share of its mean."""
    band_margin: float = 1.0
    """Hz by which networks' pass band exceeds the rhythms, and alignment stops below their top."""
    eye_correlation: float = 0.7
    """An ICA component is the eyes if it follows an EOG or frontal signal this closely."""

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
    time_courses: int = 4
    """The linear shortcut describes a trial's course by this many smooth curves."""
    shortcut_ridge: float = 0.7
    """The penalty on the shortcut's coefficients."""
    shortcut_covariances: float = 0.7
    """The length of the shortcut's covariance features, beside 1 for wavelet power."""
    shortcut_constant: float = 0.2
    """The same for its constant feature."""
    shortcut_gain: float = 1.5
    """The shortcut fits probabilities; this, times the class count, makes them about log-odds."""
    base_confidence: float = 0.5
    """The largest root-mean-square log-odds of a network that has seen no given label."""
    confidence_per_label: float = 0.05
    """What each square root of labels per class adds to that."""

    # Revision and learning
    temperature: float = 1.5
    """Divides the cost: network and rules read one signal, so their plain sum is too sure."""
    revised_weight: float = 0.3
    """In retraining, a revised label counts for this much beside a given one."""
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
    """Holds the class offsets near 0 unless many labels say otherwise."""

    # The search over a group's labels
    block_size: int = 32
    """ZOOpt is exact on tens of variables, and worse than nothing on a thousand."""
    max_blocks: int = 8
    """Blocks of doubtful trials that are searched in each group."""
    evaluations_per_block: int = 160
    """ZOOpt's budget."""
    enumerate_up_to: int = 64
    """With this few candidates, trying them all is quicker than ZOOpt."""
    small_block: int = 16
    """On a block this small ZOOpt starts afresh, until it fails `patience` times in a row."""
    patience: int = 8
    """See `small_block`."""
    certify_up_to: int = 1024
    """The candidates that could still win in a small block are all tried, if this few."""

    # Warnings
    overruled: float = 0.2
    """A rule whose weight falls below this share of its starting weight counts as overruled."""
    eye_share: float = 0.2
    """The share of a decision that may rest on frontal slow activity without a warning."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value, whole = getattr(self, field.name), field.type is int
            if not isinstance(value, Integral if whole else Real) or not 0 <= float(value) < 1e9:
                kind = "a whole number" if whole else "a number"
                raise ValueError(f"{field.name} must be {kind} of 0 or more; got {value!r}.")
