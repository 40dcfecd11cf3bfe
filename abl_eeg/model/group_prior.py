"""Other people's decoder as a prior: what it shares with a person's, and where learning starts."""

from dataclasses import dataclass, field

import numpy as np

from abl_eeg._utils.errors import DataWarning, DecodingWarning, listing, warn
from abl_eeg._utils.options import option
from abl_eeg.data import fingerprints
from abl_eeg.data.labels import Classes, class_key
from abl_eeg.features.layout import Layout
from abl_eeg.features.projection import Projection
from abl_eeg.perception.base import Perception
from abl_eeg.perception.scored import ScoredModel
from abl_eeg.rules.reasoner import Reasoner

_MIN_CHANNELS = 2
_MIN_SECONDS = 0.5
# Below this reliability the user is told, and the group's network is no place to start from.
_DOUBTFUL = 0.25


@dataclass(frozen=True, repr=False, eq=False)
class GroupPrior:
    """What a decoder of other people hands to this person's.

    Attributes
    ----------
    model : ScoredModel
        Their network as one source, in their layout.
    classes : Classes
    gains : ndarray, shape (channels, frequencies)
        The factors that they learned for the rule files' element weights, in their layout.
    reliability : float
        From 0 to 1: how far their cross-validation shows that it carries over to a new person.
    learned : ndarray, shape (trials, 2)
        The fingerprints of their trials. They are not saved with a person's model.
    file : dict or None
        The `name` and `sha256` of their model file, if it came from one. It is not saved.
    """

    model: ScoredModel
    classes: Classes
    gains: np.ndarray
    reliability: float
    learned: np.ndarray = field(default_factory=fingerprints.joined)
    file: dict[str, str] | None = None

    def __repr__(self) -> str:
        return f"<the prior of a group, for {', '.join(self.classes.names)}>"

    @property
    def layout(self) -> Layout:
        """That of the group's trials."""
        return self.model.perception.spec.layout

    def class_order(self, classes: Classes) -> list[int]:
        """Return the group's index of each of a person's classes."""
        theirs = [class_key(name) for name in self.classes.names]
        own = [class_key(name) for name in classes.names]
        if sorted(theirs) != sorted(own):
            raise ValueError(
                f"the prior has the classes {listing(self.classes.names)}, but these trials have "
                f"{listing(classes.names)}. If they are the same, name them alike with "
                f"{option('classes')}. Otherwise fit the group again on the classes of these "
                "trials, or leave the prior out."
            )
        return [theirs.index(name) for name in own]

    def with_weights(self, reasoner: Reasoner) -> Reasoner:
        """Return a reasoner whose channel and band weights start from the group's, if reliable."""
        back = Projection(self.layout, reasoner.layout)
        gains = 1 + back.channels @ (self.gains**self.reliability - 1) @ back.frequencies.T
        return Reasoner(reasoner.program, reasoner.layout, reasoner.class_names, gains)

    def pretrain(self, network: Perception, classes: Classes) -> None:
        """Let a new network start from the group's, if that is reliable and has its outputs."""
        order = self.class_order(classes)
        if self.reliability >= _DOUBTFUL and self.model.is_trained and order == sorted(order):
            network.start_from(self.model.perception)

    def check(self, layout: Layout, classes: Classes) -> None:
        """Warn of what the prior and a person's trials do not share.

        Raises
        ------
        ValueError
            If the classes differ, or too little is in common.
        """
        self.class_order(classes)
        if self.layout.paradigm.signal != layout.paradigm.signal:
            raise ValueError(
                f"the prior was fitted under signal({self.layout.paradigm.signal}), but these "
                f"rules declare signal({layout.paradigm.signal}). Fit both with the same rules."
            )
        projection = Projection(layout, self.layout)
        lost = [*self._lost_channels(projection), *self._lost_time(layout)]
        absent = np.array(self.layout.frequencies)[~projection.frequencies.any(axis=1)]
        if len(absent):
            lost.append(f"its wavelets at {listing(absent.round())} Hz")
        if lost:
            warn(
                f"the prior uses what it has in common with these trials. It leaves out "
                f"{'; '.join(lost)}. The person's own network and the rules use everything.",
                DataWarning,
            )
        if self.reliability < _DOUBTFUL:
            warn(
                "the prior hardly decodes its own held-out people, or its labels reverse the "
                "rules, so it gets almost no weight unless this person's labels support it. Check "
                "the group's labels, or add people to it.",
                DecodingWarning,
            )

    def _lost_channels(self, projection: Projection) -> list[str]:
        spec = self.model.perception.spec
        names = np.array(self.layout.ch_names)
        is_shared = projection.channels.any(axis=1)
        is_live = self.layout.measurable.any(axis=1)
        is_read = is_live & (spec.channel_prior > min(spec.settings.prior_floor, 0.99))
        if np.sum(is_shared & is_read) < min(_MIN_CHANNELS, is_read.sum()):
            raise ValueError(
                f"the prior reads mainly the channels {listing(names[is_read])}, and these trials "
                f"have {listing(names[is_shared & is_read])} of them. Give the channels their "
                "10-20 names, fit the group on this cap's channels, or leave the prior out."
            )
        own = projection.source
        is_unknown = own.measurable.any(axis=1) & ~projection.channels.any(axis=0)
        lost = []
        if (is_live & ~is_shared).any():
            lost.append(f"its channels {listing(names[is_live & ~is_shared])}")
        if is_unknown.any():
            lost.append(f"these trials' channels {listing(np.array(own.ch_names)[is_unknown])}")
        return lost

    def _lost_time(self, layout: Layout) -> list[str]:
        spec = self.model.perception.spec
        start, end = self.layout.segment_edges[[0, -1]]
        own_start, own_end = layout.segment_edges[[0, -1]]
        shared = max(start, own_start), min(end, own_end)
        seconds = self.layout.overlap(*shared) * np.diff(self.layout.segment_edges)
        if seconds[spec.time_prior > spec.settings.prior_floor].sum() < _MIN_SECONDS - 0.05:
            raise ValueError(
                f"the prior's trials span {start:g} to {end:g} s and these {own_start:g} to "
                f"{own_end:g} s, which share too little of {layout.paradigm.kind.activity}. "
                f"Cut both with the same {option('tmin')} and {option('tmax')}, or leave the "
                "prior out."
            )
        if np.allclose([start, end], [own_start, own_end], atol=0.05):
            return []
        return [f"all but {shared[0]:.3g} to {shared[1]:.3g} s of a trial"]
