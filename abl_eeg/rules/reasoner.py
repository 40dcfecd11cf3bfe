"""A program applied to one layout and one set of classes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abl_eeg.data.labels import class_key
from abl_eeg.data.limits import MIN_REFERENCE_TRIALS
from abl_eeg.features.layout import Layout
from abl_eeg.rules import engine
from abl_eeg.rules.energies import RegionEnergies, Weights, spread
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.program import Program
from abl_eeg.rules.sizes import check_size
from abl_eeg.rules.terms import fact


@dataclass
class Sessions:
    """The trials of a fit, as the rules see them.

    Attributes
    ----------
    power : ndarray, shape (trials, channels, frequencies, segments)
    members : dict
        Each group's trial positions, in recording order.
    metadata : DataFrame or None
    """

    power: np.ndarray
    members: dict[Any, np.ndarray]
    metadata: pd.DataFrame | None

    def reference_trials(self, group: Any) -> np.ndarray:
        """Return the trials that a group is measured against: its own, unless they are too few."""
        rows = self.members[group]
        return rows if len(rows) >= MIN_REFERENCE_TRIALS else np.arange(len(self.power))


def _bits(masks: Sequence[int], width: int) -> np.ndarray:
    """Return the lowest bits of each mask, shape (masks, width)."""
    size = width // 8 + 1
    packed = np.frombuffer(b"".join(mask.to_bytes(size, "little") for mask in masks), np.uint8)
    return np.unpackbits(packed.reshape(-1, size), 1, width, "little").view(bool)


class Consultation:
    """Questions to Prolog about the trials whose facts it holds."""

    def __init__(self, reasoner: "Reasoner", energies: np.ndarray) -> None:
        self.program, self.labels, self._energies = reasoner.program, reasoner.labels, energies
        self.missed: list[list[Any]] = []
        """The [region, band, window] that rules asked for and the layout lacks."""

    def evidence(self, alone: bool = False) -> Evidence:
        """Run supports/4 and forbids/3. With `alone`, a rule sees no trial but its own."""
        rules, rows, self.missed = self.program.run("abl_evaluate:evidence", self.labels, alone)
        trial, label, rule, clause, strength, reads, forbids = (
            zip(*rows, strict=True) if rows else [()] * 7
        )
        n_energies = self._energies.shape[1]
        check_size("findings by energies", len(rows) * n_energies, self.program.sources[-1].name)
        return Evidence(
            n_classes=len(self.labels),
            energies=self._energies,
            rules=rules,
            trial=np.array(trial, int),
            label=np.array(label, int),
            rule=np.array(rule, int),
            clause=np.array(clause, int),
            strength=np.array(strength, float),
            forbids=np.array(forbids, bool),
            reads=_bits(reads, n_energies),
        )


class Reasoner:
    """Binds a program to the channels and classes of a recording."""

    def __init__(self, program: Program, layout: Layout, class_names: Sequence[str]) -> None:
        self.program, self.class_names = program, list(class_names)
        self.energies = RegionEnergies(program, layout)
        self.labels = [self._label_for(name) for name in class_names]
        """What the rules call each class."""
        called = {call[0] for clause in program.clauses for call in clause.calls}
        self.reads_info = "trial_info" in called
        self._reads_weights = bool(called & {"learned_weight", "learned_rule_weight"})
        defined = {clause.name for clause in program.clauses}
        self.has_group_rules = "violation" in defined
        self.has_trial_rules = bool(defined & {"supports", "forbids"})

    def _label_for(self, name: str) -> str | int:
        key = class_key(name)
        spellings = [key, name, *sorted(a for a in self.program.atoms if class_key(a) == key)]
        unnamed = int(name) if name.isdecimal() else key
        return next((atom for atom in spellings if atom in self.program.atoms), unnamed)

    def starting_weights(self) -> Weights:
        """Return the weights that the rule files give."""
        energies, offsets = self.energies, np.zeros(len(self.labels))
        return Weights(
            energies.start_elements, energies.start_times, offsets, self.program.rule_weights
        )

    def mirror_classes(self) -> list[int] | None:
        """Return each class's mirror image, or None unless every class has one among them."""
        image = dict(self.program.mirrors) | {b: a for a, b in self.program.mirrors}
        if any(image.get(label) not in self.labels for label in self.labels):
            return None
        return [self.labels.index(image[label]) for label in self.labels]

    @contextmanager
    def consult_sessions(self, sessions: Sessions, weights: Weights) -> Iterator[Consultation]:
        """Assert the training trials' facts, each group standardised on its own."""
        raw = self.energies.of(sessions.power, weights)
        energies = np.empty_like(raw)
        for group, rows in sessions.members.items():
            energies[rows] = raw[rows] / spread(raw[sessions.reference_trials(group)])
        with self.consult(energies, weights, sessions.metadata, sessions.members) as consultation:
            yield consultation

    @contextmanager
    def consult(
        self,
        energies: np.ndarray,
        weights: Weights,
        metadata: pd.DataFrame | None,
        members: dict[Any, np.ndarray] | None = None,
    ) -> Iterator[Consultation]:
        """Assert Z scores, weights and metadata, and keep other threads out while they are used."""
        facts: list[str] = []
        for group, rows in members.items() if members and self.reads_info else ():
            for order, trial in enumerate(rows):
                facts += [fact("info", trial, "order", order), fact("info", trial, "group", group)]
        if self.reads_info and metadata is not None:
            for key, column in metadata.items():
                facts += [
                    fact("info", trial, str(key), value)
                    for trial, value in enumerate(column.tolist())
                    if pd.isna(value) is not True
                ]
        if self._reads_weights:
            table = self.energies.by_band(weights.elements)
            for channel, row in zip(self.energies.layout.ch_names, table, strict=True):
                pairs = zip(self.energies.bands, row, strict=True)
                facts += [fact("learned_weight", channel, band, score) for band, score in pairs]
            facts += [fact("learned_rule_weight", *pair) for pair in weights.rules.items()]
        with engine.LOCK:
            self.program.set_trials(self.energies.names, energies, facts)
            yield Consultation(self, energies)
