"""The sources of scores beside the rules. List a new one in `ADDED_SOURCES`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from abl_eeg.calibration.prediction import Scores
from abl_eeg.calibration.scores import correlation
from abl_eeg.calibration.stacking import RULES
from abl_eeg.data.labels import Classes
from abl_eeg.features.extraction import Measurement
from abl_eeg.features.layout import Layout
from abl_eeg.features.projection import Projection
from abl_eeg.model.group_prior import GroupPrior
from abl_eeg.perception.scored import ScoredModel

BASE = "base"
"""The source that a fit's network becomes when `partial_fit` goes on from it."""

# A source gets less weight if its out-of-sample scores correlate less than this with the rules'.
_USUAL_CORRELATION = 0.25
# The prior mean of the relative weight of other people's network.
_GROUP_WEIGHT = 0.45


class AddedSource(ABC):
    """A source of scores that learns nothing from this person, so it needs no cross-validation.

    A model file holds only its name, and it is built again on loading.
    """

    description: ClassVar[str]
    """What an explanation calls it."""
    short_name: ClassVar[str]
    """What a figure calls it."""

    @classmethod
    @abstractmethod
    def build(
        cls, layout: Layout, classes: Classes, prior: GroupPrior | None
    ) -> "AddedSource | None":
        """Return the source for a decoder, or None if it does not apply to that one.

        Find channels by `layout.rows_in`, and classes by the `class_key` of `classes.names`, which
        are in the user's spelling.
        """

    @property
    def reads_signals(self) -> bool:
        """Whether it needs `Measurement.signals`, which are otherwise not always kept."""
        return False

    @abstractmethod
    def scores(self, measurement: Measurement) -> np.ndarray:
        """Return (trials, classes) scores in any unit, each trial taken alone.

        The measurement is aligned and centred on its session. A dead channel is 0 in it.
        """

    @abstractmethod
    def share(self, agreement: float) -> float:
        """Return the prior mean of its relative stacking weight, above 0 and well below 1.

        `agreement`, from 0 to 1, says how far its scores follow the rules'. Labels move the weight
        from there. Without them it stays, so about 0.2 times the agreement suits a weak source.
        """


@dataclass(frozen=True)
class OtherPeople(AddedSource):
    """The network of a decoder's `prior`, which has a layout and an order of classes of its own."""

    description: ClassVar[str] = "the other people's decoder (the prior)"
    short_name: ClassVar[str] = "the prior"

    prior: GroupPrior
    projection: Projection
    class_order: list[int]

    @classmethod
    def build(
        cls, layout: Layout, classes: Classes, prior: GroupPrior | None
    ) -> "OtherPeople | None":
        if prior is None:
            return None
        return cls(prior, Projection(layout, prior.layout), prior.class_order(classes))

    @property
    def reads_signals(self) -> bool:
        return self.prior.model.perception.reads_signals

    def scores(self, measurement: Measurement) -> np.ndarray:
        projected = self.projection.of(measurement, with_signals=self.reads_signals)
        return self.prior.model.scores(projected)[:, 0, self.class_order]

    def share(self, agreement: float) -> float:
        return _GROUP_WEIGHT * max(self.prior.reliability * agreement, 0.01)


ADDED_SOURCES: dict[str, type[AddedSource]] = {"prior": OtherPeople}
"""By name, which is also the kind of the source's terms in an explanation."""


def added_sources(
    layout: Layout, classes: Classes, prior: GroupPrior | None
) -> dict[str, AddedSource]:
    """Build those of `ADDED_SOURCES` that apply to a decoder."""
    built = {name: kind.build(layout, classes, prior) for name, kind in ADDED_SOURCES.items()}
    return {name: source for name, source in built.items() if source is not None}


@dataclass(frozen=True)
class Networks:
    """Every source of scores but the rules.

    Attributes
    ----------
    added : dict of str to AddedSource
    learner : ScoredModel
        It has a source for each of its branches.
    base : ScoredModel or None
        The source `BASE`.
    """

    added: dict[str, AddedSource]
    learner: ScoredModel
    base: ScoredModel | None = None

    @property
    def branches(self) -> list[str]:
        """The names of the learner's sources."""
        return list(self.learner.perception.branch_prior)

    @property
    def own(self) -> list[str]:
        """The names of the sources that learned from this person, oldest first."""
        return [BASE, *self.branches] if self.base else self.branches

    @property
    def names(self) -> list[str]:
        """The names of all its sources."""
        return [*self.added, *self.own]

    @property
    def read_signals(self) -> bool:
        """Whether any source needs `Measurement.signals`."""
        if self.learner.perception.reads_signals:
            return True
        return any(source.reads_signals for source in self.added.values())

    def frozen_scores(self, measurement: Measurement) -> dict[str, np.ndarray]:
        """Return the (trials, classes) scores of each source that does not learn."""
        found = {}
        for name, source in self.added.items():
            scores = source.scores(measurement)
            found[name] = scores - scores.mean(axis=1, keepdims=True)
        if self.base:
            found[BASE] = self.base.scores(measurement)[:, 0]
        return found

    def scores(self, measurement: Measurement) -> dict[str, np.ndarray]:
        """Return each source's scores, shape (trials, classes), centred over the classes."""
        return self.frozen_scores(measurement) | self.learner.branch_scores(measurement)

    def added_shares(self, held_out: Scores) -> dict[str, float]:
        """Return the prior mean of each added source's relative stacking weight."""
        return {
            name: source.share(agreement(held_out, name)) for name, source in self.added.items()
        }


def agreement(held_out: Scores, source: str) -> float:
    """Return ``(r / usual)²``, from 0.01 to 1, for a source's correlation r with the rules.

    It is 1 where the rules give no scores.
    """
    rules = held_out.sources[RULES]
    if not rules.any():
        return 1.0
    ratio = correlation(rules, held_out.sources[source]) / _USUAL_CORRELATION
    return float(np.clip(ratio, 0.1, 1) ** 2)
