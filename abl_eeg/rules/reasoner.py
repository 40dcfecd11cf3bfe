"""A program applied to one layout and one set of classes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from abl_eeg.data.labels import class_key, tags
from abl_eeg.data.limits import MIN_REFERENCE_TRIALS
from abl_eeg.features.layout import Layout
from abl_eeg.rules.engine import client
from abl_eeg.rules.engine.terms import fact
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.inputs.energies import RegionEnergies, Weights, spread
from abl_eeg.rules.inputs.readings import Readings
from abl_eeg.rules.program import Program
from abl_eeg.rules.size_limits import check_size

if TYPE_CHECKING:  # `abl-eeg info` does without pandas, which is slow to import
    import pandas as pd


class Neighbour(NamedTuple):
    """One of a trial's nearest neighbours: the training trial `other`, of class index `label`."""

    trial: int
    other: int
    label: int
    similarity: float
    is_new: bool


class Perceived(NamedTuple):
    """The network's output for some trials. `probabilities` has the shape (trials, classes)."""

    probabilities: np.ndarray
    neighbours: Sequence[Neighbour] = ()


@dataclass
class Sessions:
    """The trials of a fit, as the rules see them.

    Attributes
    ----------
    power : ndarray, shape (trials, channels, frequencies, segments)
    members : dict
        Each group's trial positions, in recording order.
    metadata : DataFrame or None
    measures : ndarray, shape (trials, measures), or None
        From `Readings.measure`.
    ruled_out : ndarray of bool, shape (trials, classes), or None
        What partial labels exclude.
    """

    power: np.ndarray
    members: dict[Any, np.ndarray]
    metadata: "pd.DataFrame | None"
    measures: np.ndarray | None = None
    ruled_out: np.ndarray | None = None

    def reference_trials(self, group: Any) -> np.ndarray:
        """Return the trials that a group is measured against: its own, unless they are too few."""
        rows = self.members[group]
        return rows if len(rows) >= MIN_REFERENCE_TRIALS else np.arange(len(self.power))


def _bits(masks: Sequence[int], width: int) -> np.ndarray:
    """Return the lowest bits of each mask, shape (masks, width)."""
    size = width // 8 + 1
    packed = np.frombuffer(b"".join(mask.to_bytes(size, "little") for mask in masks), np.uint8)
    return np.unpackbits(packed.reshape(-1, size), 1, width, "little").view(bool)


class Missed(NamedTuple):
    """What explains the rules that gave no finding.

    `energies` holds the [region, band, window] that rules asked for and the layout lacks.
    `restore` asserts the trials' facts again, for a caller that holds `client.LOCK`.
    """

    energies: list[list[Any]]
    restore: Callable[[], None]


class Consultation:
    """Queries to Prolog about the trials whose facts it holds."""

    def __init__(
        self, reasoner: "Reasoner", energies: np.ndarray, restore: Callable[[], None]
    ) -> None:
        self.ruled_out: np.ndarray | None = None
        self.program, self.labels, self._energies = reasoner.program, reasoner.labels, energies
        self.missed = Missed([], restore)

    def evidence(self, alone: bool = False) -> Evidence:
        """Run supports/4 and forbids/3. With `alone`, a rule sees no trial but its own."""
        rules, rows, missed = self.program.run("abl_evaluate:evidence", self.labels, alone)
        self.missed = self.missed._replace(energies=missed)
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
            ruled_out=self.ruled_out,
        )


class Reasoner:
    """Binds a program to the channels and classes of a recording."""

    def __init__(
        self,
        program: Program,
        layout: Layout,
        class_names: Sequence[str],
        gains: np.ndarray | None = None,
    ) -> None:
        self.program, self.class_names = program, list(class_names)
        self.energies = RegionEnergies(program, layout, gains)
        self.readings = Readings(program, layout)
        self.is_blind = bool(program.regions) and not (
            self.energies.names or self.readings.quantities
        )
        """Whether the rules have regions, but can read nothing in this layout."""
        self.labels = [self._label_for(name) for name in class_names]
        """What the rules call each class."""
        called = {call[0] for clause in program.clauses for call in clause.calls}
        self.reads_info = "trial_info" in called
        self._reads_weights = bool(called & {"learned_weight", "learned_rule_weight"})
        self.reads_neighbours = program.graph.calls_built_in("alike", 4)
        self.reads_network = self.reads_neighbours or program.graph.calls_built_in(
            "network_probability", 3
        )
        defined = {clause.name for clause in program.clauses}
        self.has_group_rules = "violation" in defined

    def _label_for(self, name: str) -> str | int:
        key = class_key(name)
        spellings = [key, name, *sorted(a for a in self.program.atoms if class_key(a) == key)]
        spellings += sorted(a for a in self.program.atoms if key in tags(a))
        unnamed = int(name) if name.isdecimal() else key
        return next((atom for atom in spellings if atom in self.program.atoms), unnamed)

    def trial_atoms(self) -> set[str]:
        """Return the atoms that per-trial rules could use as the names of metadata."""
        rules = (c for c in self.program.clauses if c.name in ("supports", "forbids"))
        reached = self.program.graph.reached_from(rules) if self.reads_info else []
        return {atom for clause in reached for atom in clause.atoms}

    def column_names(self) -> list[str]:
        """Name what rules can read of a trial: the columns of `Evidence.energies`."""

        def shown(part: str) -> str:
            is_placed = part in self.program.peak_bands
            return (
                "{} ({:g}-{:g} Hz)".format(part, *self.program.bands[part]) if is_placed else part
            )

        names = ["/".join(map(shown, filter(None, parts))) for parts in self.energies.names]
        for quantity in self.readings.quantities:
            names.append(str(quantity._replace(arguments=tuple(map(shown, quantity.arguments)))))
        if self.reads_network:
            names += [f"network_probability({label})" for label in self.labels] + [
                "alike (nearest)"
            ]
        return names

    def starting_weights(self) -> Weights:
        """Return the weights that the rule files give."""
        energies, offsets = self.energies, np.zeros(len(self.labels))
        values = {name: tunable.start for name, tunable in self.program.tunables.items()}
        return Weights(
            energies.start_elements,
            energies.start_times,
            offsets,
            self.program.rule_weights,
            values,
        )

    def mirror_classes(self) -> list[int] | None:
        """Return each class's mirror image, or None unless every class has one among them."""
        image = dict(self.program.mirrors) | {b: a for a, b in self.program.mirrors}
        if any(image.get(label) not in self.labels for label in self.labels):
            return None
        return [self.labels.index(image[label]) for label in self.labels]

    @contextmanager
    def consult_sessions(
        self, sessions: Sessions, weights: Weights, perceived: Perceived | None = None
    ) -> Iterator[Consultation]:
        """Assert the training trials' facts, each group standardised on its own."""
        raw, readings = self.energies.of(sessions.power, weights), self.readings
        measures = raw[:, :0] if sessions.measures is None else sessions.measures
        values = np.empty((len(raw), raw.shape[1] + len(readings.quantities)))
        for group, rows in sessions.members.items():
            usual = sessions.reference_trials(group)
            quantities = readings.values(measures[rows], readings.typical(measures[usual]))
            values[rows] = np.c_[raw[rows] / spread(raw[usual]), quantities]
        with self.consult(values, weights, sessions.metadata, sessions.members, perceived) as asked:
            asked.ruled_out = sessions.ruled_out
            yield asked

    @contextmanager
    def consult(
        self,
        values: np.ndarray,
        weights: Weights,
        metadata: "pd.DataFrame | None",
        members: dict[Any, np.ndarray] | None = None,
        perceived: Perceived | None = None,
    ) -> Iterator[Consultation]:
        """Assert what rules read, and keep other threads out while it is used.

        `values` has a row for each trial: its energies' Z scores, then its quantities.
        """
        facts: list[str] = [fact("class", label) for label in self.labels]
        if self.reads_network:
            values = self._with_network(values, perceived, facts)
        for group, rows in members.items() if members and self.reads_info else ():
            for order, trial in enumerate(rows):
                facts += [fact("info", trial, "order", order), fact("info", trial, "group", group)]
        if self.reads_info and metadata is not None:
            for key, column in metadata.items():
                facts += [
                    fact("info", trial, str(key), value)
                    for trial, (value, gap) in enumerate(
                        zip(column.tolist(), column.isna(), strict=True)
                    )
                    if not gap
                ]
        if self._reads_weights:
            table = self.energies.by_band(weights.elements)
            for channel, row in zip(self.energies.layout.ch_names, table, strict=True):
                pairs = zip(self.energies.bands, row, strict=True)
                facts += [fact("learned_weight", channel, band, score) for band, score in pairs]
            facts += [fact("learned_rule_weight", *pair) for pair in weights.rules.items()]
        columns = self.energies.names, self.readings.quantities
        set_trials = partial(self.program.set_trials, *columns, values, facts, weights.parameters)
        with client.LOCK:
            set_trials()
            yield Consultation(self, values, set_trials)

    def _with_network(
        self, values: np.ndarray, perceived: Perceived | None, facts: list[str]
    ) -> np.ndarray:
        """Add the network's facts, and its columns of values: NaN where its output is uniform."""
        first, added = values.shape[1] + 1, np.full((len(values), len(self.labels) + 1), np.nan)
        facts += [fact("network_column", label, n) for n, label in enumerate(self.labels, first)]
        facts.append(fact("similarity_column", first + len(self.labels)))
        if perceived:
            is_informative = np.ptp(perceived.probabilities, axis=1) > 0
            added[is_informative, :-1] = perceived.probabilities[is_informative]
            for trial, other, label, similarity, is_new in perceived.neighbours:
                named = fact("training", other) if is_new else other
                facts.append(fact("neighbour", trial, named, self.labels[label], similarity))
                added[trial, -1] = np.fmax(added[trial, -1], similarity)
        return np.c_[values, added]
