"""The peers that a benchmark has for each kind of signal."""

from dataclasses import dataclass

from abl_eeg.evaluation.peers import PeerSettings
from abl_eeg.evaluation.response_peers import FilterBankCCA, ShrinkageLDA

AnyPeerSettings = PeerSettings | FilterBankCCA | ShrinkageLDA


@dataclass(frozen=True)
class Baselines:
    """The peers for one kind of signal.

    Attributes
    ----------
    tuned : dict of str to settings
        By the name of the method.
    default : tuple of str
        Those of them that a benchmark runs unless it is told otherwise.
    running : PeerSettings or None
        Of the peer that only runs trial by trial. Without one, the `default` peers run there too.
    """

    tuned: dict[str, AnyPeerSettings]
    default: tuple[str, ...]
    running: PeerSettings | None = None


_FOUR_BANDS = ((8, 12), (12, 16), (16, 24), (24, 32))
# The settings for power were chosen by benchmarks/tune_peers.py.
RUNNING_TANGENT_SPACE = PeerSettings(_FOUR_BANDS, motor_above=32, shrinkage=0.01, C=10.0)
BASELINES = {
    "power": Baselines(
        tuned={
            "csp_lda": PeerSettings(
                ((7, 32),),
                (0.5, 3.5),
                motor_above=32,
                shrinkage=0.01,
                components=6,
                lda_shrinkage=0.5,
            ),
            "filter_bank_csp": PeerSettings(
                _FOUR_BANDS, motor_above=32, components=10, selected=32, lda_shrinkage=0.5
            ),
            "tangent_space": PeerSettings(_FOUR_BANDS, motor_above=32, shrinkage=0.01, C=0.3),
        },
        default=("csp_lda", "tangent_space"),
        running=RUNNING_TANGENT_SPACE,
    ),
    "tones": Baselines({"filter_bank_cca": FilterBankCCA()}, default=("filter_bank_cca",)),
    "waveform": Baselines({"shrinkage_lda": ShrinkageLDA()}, default=("shrinkage_lda",)),
}
