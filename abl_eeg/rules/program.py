"""Rule text, checked and loaded into a Prolog module of its own."""

import uuid
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np

from abl_eeg._utils.errors import RuleError, unknown
from abl_eeg.data.channels import channel_key
from abl_eeg.data.paradigm import MOTOR_IMAGERY
from abl_eeg.rules.call_graph import CallGraph
from abl_eeg.rules.clause_errors import check_clauses, check_names, rule_error
from abl_eeg.rules.cuts import confined_cuts
from abl_eeg.rules.declarations import DECLARATIONS, GROUP_FORMS, NEWER_DECLARATIONS
from abl_eeg.rules.engine import client
from abl_eeg.rules.engine.terms import Code, fact, term
from abl_eeg.rules.inputs.measure import Quantity
from abl_eeg.rules.inputs.quantities import SIGNATURES, WHOLE, plan, spelt_out
from abl_eeg.rules.paradigm_facts import (
    RESPONSE_BAND,
    declared_paradigm,
    response_band,
    with_named_classes,
)
from abl_eeg.rules.size_limits import check_size
from abl_eeg.rules.sources import Clause, Source, with_included
from abl_eeg.rules.word_lists import word_counts

# Modules of programs that are gone. A finaliser may run in the middle of a query, so they are
# emptied at the next load.
_ABANDONED: list[str] = []
_BATCH_CHARACTERS = 2**20
# What a fact takes in Prolog at most, with its index and the copy that it replaces.
_BYTES_PER_CHARACTER = 20
PLACED_BANDS = "(bands placed around the peaks)"
"""The name of the source that a fit adds for peak_band/5."""


class Tunable(NamedTuple):
    """The starting value and the range of a `tunable/4`."""

    start: float
    low: float
    high: float


class Explainer(Protocol):
    """Finds the mistakes behind a program's failures, so that it need not import the linter."""

    def explained(self, program: "Program", error: RuleError) -> RuleError:
        """Return the mistake behind an error, if the text shows one. Otherwise return the error."""

    def why_silent(self, program: "Program", clause: Clause, labels: Sequence[Any]) -> str:
        """Say why a rule never fires on the trials whose facts Prolog holds, or return ""."""


class Program:
    """The clauses of some sources and what they declare.

    Without an `explainer`, an error gives its place and its cause, but not the mistake behind it.
    """

    def __init__(
        self, sources: Sequence[Source], trusted: bool, explainer: Explainer | None = None
    ) -> None:
        self.sources = with_included(sources)
        self.trusted = bool(trusted)
        self.explainer = explainer
        self.paradigm = MOTOR_IMAGERY
        """Until the declarations are read, this is what an error's explanation goes by."""
        self.module = ""
        """The Prolog module that holds the clauses."""
        self.clauses: list[Clause] = []
        self._engine_identity = ""
        self._declared: dict[str, list[str]] = {}
        with client.LOCK, self._explaining():
            self._install(afresh=True)
            self.paradigm = declared_paradigm(self._declared_facts)
            self._read_what_is_measured()
            self.paradigm = with_named_classes(self.paradigm, self.clauses, self.frequencies)
            self._read_mirrors_and_weights()
            self.group_forms = self._read_group_forms()
            self._dry_run()
        word_counts(self.sources)  # so that a faulty list is refused now

    def with_sources(self, sources: Sequence[Source]) -> "Program":
        """Return a program of other sources, which is trusted and explained as this one is."""
        return Program(sources, self.trusted, self.explainer)

    @property
    def is_loaded(self) -> bool:
        """Whether Prolog has accepted the clauses."""
        return bool(self._engine_identity)

    @cached_property
    def hidden_clauses(self) -> list[Clause]:
        """Those of hidden/3, implies/4 and group_part/3; none if the files have no hidden values.

        An implies/4 that another predicate calls is the files' own helper.
        """
        hidden = self.graph.clauses_of("hidden", 3)
        implies = self.graph.clauses_of("implies", 4)
        if not hidden or not implies:
            return []
        own = set(map(id, self.graph.reached_from(implies)))
        calls = (call for clause in self.clauses if id(clause) not in own for call in clause.calls)
        if any(call[0] == "implies" and len(call) == 5 for call in calls):
            return []
        return [*hidden, *implies, *self.graph.clauses_of("group_part", 3)]

    @cached_property
    def hidden_columns(self) -> set[str]:
        """The keys of trial_info/3 that the clauses of hidden values name."""
        reached = self.graph.reached_from(self.hidden_clauses)
        calls = [call for clause in reached for call in clause.calls if call[0] == "trial_info"]
        return {call[2] for call in calls if call[3:] and call[2]}

    def _read_what_is_measured(self) -> None:
        """Read the names that rules may use, check each use, and plan the measures."""
        self.interval_clauses: dict[tuple[str, str], Clause] = {}
        self.bands = self._intervals("band")
        self.windows = self._intervals("window")
        self.regions = self._read_regions()
        self.peak_bands = self._read_peak_bands()
        patterns = [q for clause in self.clauses for q in spelt_out(clause, self.graph.provided)]
        self.derivations = self._read_derivations() if patterns else {}
        has_tones = self.paradigm.signal == "tones" or any(
            "frequency" in SIGNATURES[pattern.measure] for pattern in patterns
        )
        self.frequencies = self._read_frequencies() if has_tones else {}
        if not self.bands and (band := response_band(self.paradigm, self.frequencies)):
            self.bands = {RESPONSE_BAND: band}
        self.tunables = self._read_tunables()
        self._declared = {
            "tunable": list(self.tunables),
            "band": list(self.bands),
            "window": list(self.windows),
            "region": list(self.regions),
            "source": [*self.regions, *self.derivations],
            "frequency": list(self.frequencies),
            "span": list(dict.fromkeys([*self.windows, WHOLE])),
        }
        self._check_sizes()
        check_names(self.clauses, self._declared, self.graph.provided)
        self.quantities = plan(patterns, self._declared, self.sources[-1].name)

    def _read_mirrors_and_weights(self) -> None:
        self.mirrors = [row[1:] for row in self._solutions("mirror")]
        self.rule_weights = {name: weight for _, name, weight in self._solutions("rule_weight")}
        self.switched_off = {name for name, weight in self.rule_weights.items() if weight == 0}
        self.time_weights = [row[1:] for row in self._weights("time_weight")]
        self.element_weights = self._read_element_weights()

    def _read_group_forms(self) -> dict[str, str]:
        """A form holds for its own file's rule, and not once another file adds to that."""
        forms = {}
        rules = self.graph.clauses_of("violation", 3)
        for clause, name, form in self._declared_facts("group_form"):
            if form not in GROUP_FORMS:
                raise clause.error(unknown("form", form, GROUP_FORMS), form)
            if all(each.source == clause.source for each in rules if each.arguments[1] == name):
                forms[name] = form
        return forms

    def check_frequencies(self) -> None:
        """Refuse signal(tones) without any. Loading does not, as a later file may bring them."""
        if self.paradigm.signal == "tones" and not self.frequencies:
            name = "flicker" if self.graph.calls("flicker", 2) else "frequency"
            raise RuleError(
                "signal(tones) needs the frequencies of the flicker. Add a fact for each class, as "
                f"in {name}(left, 13), in a file of your own that is loaded with these rules.",
                self.sources[-1].name,
            )

    def is_switched_off(self, rule: Clause) -> bool:
        """Tell whether the head of a rule's clause has a name whose weight is 0."""
        position = 1 if rule.name == "violation" else 2
        return not self.switched_off.isdisjoint(rule.arguments[position : position + 1])

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """Replace an error by the mistake behind it, if the text shows one."""
        try:
            yield
        except RuleError as error:
            if self.explainer is None:
                raise
            raise self.explainer.explained(self, error) from None

    def __getstate__(self) -> dict[str, Any]:
        # A copy gets a module of its own, as this one is emptied with this object.
        return self.__dict__ | {"module": "", "_engine_identity": ""}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Program":
        return self  # never changed once loaded

    def _install(self, afresh: bool = False) -> None:
        client.make_room()
        while _ABANDONED:
            self._ask("abl_loader:unload", _ABANDONED.pop())
        if afresh:  # directives and declarations must not see the trials of another program
            self._ask("abl_vocabulary:replace_facts", [])
        self.module = f"rules_{uuid.uuid4().hex}"
        weakref.finalize(self, _ABANDONED.append, self.module)
        texts = [source.prolog for source in self.sources]
        described = self._ask("abl_loader:read_rules", self.module, self.trusted, texts)
        self.clauses = [Clause.described(self.sources, each) for each in described]
        self.atoms = {atom for clause in self.clauses for atom in clause.atoms}
        check_clauses(self.clauses)
        self._ask("abl_quantities:define_measures", [list(pair) for pair in SIGNATURES.items()])
        provided = self._ask("abl_loader:install", self.module, self.trusted)
        self.graph = CallGraph(self.clauses, provided)
        for predicate in confined_cuts(self.clauses, self.graph):
            self._ask("abl_cuts:confine", self.module, *predicate)
        self._engine_identity = client.running().identity

    def install_if_absent(self) -> None:
        """Load the clauses into an engine that has started since. Hold `client.LOCK`."""
        if self._engine_identity != client.running().identity:
            self._install()

    def _check_sizes(self) -> None:
        bands = len(self.bands)
        windows = len(self.windows)
        regions = len(self.regions)
        amounts = {
            "bands": bands,
            "windows": windows,
            "regions": regions,
            "tunable values": len(self.tunables),
            "frequencies": sum(map(len, self.frequencies.values())),
            "derivations": len(self.derivations),
            "channels in derivations": sum(map(len, self.derivations.values())),
            "channels in regions": len({c for members in self.regions.values() for c in members}),
            "energies (regions by bands by windows)": regions * (1 + bands * (1 + windows)),
        }
        for what, amount in amounts.items():
            check_size(what, amount, self.sources[-1].name)

    def _ask(self, predicate: str, *arguments: Any) -> Any:
        try:
            return client.ask(predicate, *arguments)
        except client.Fault as fault:
            raise rule_error(fault, self.sources, self.clauses, self._declared) from None

    def run(self, predicate: str, *arguments: Any) -> Any:
        """Call an evaluator on these rules, loading them first in an engine that lacks them."""
        with client.LOCK, self._explaining():
            self.install_if_absent()
            return self._ask(predicate, self.module, *arguments)

    def _solutions(self, name: str, bound: Iterable[tuple[str, ...]] = ((),)) -> list[list[Any]]:
        """Return [clause, arguments...] for each answer, given the leading arguments in `bound`."""
        types = (DECLARATIONS | NEWER_DECLARATIONS)[name]
        if not self.graph.clauses_of(name, len(types)) and name in NEWER_DECLARATIONS:
            return []
        calls = [fact(name, *given, *[Code("_")] * (len(types) - len(given))) for given in bound]
        goals = [Code(f"{call}-{term(types)}") for call in calls]
        return [
            [self.clauses[row[0]], *row[1:]] for row in self.run("abl_evaluate:declarations", goals)
        ]

    def _declared_facts(self, name: str) -> list[list[Any]]:
        """Return the `_solutions` of a newer declaration, unless the files call it as their own."""
        is_declaration = self.graph.hook_clauses(name, len(NEWER_DECLARATIONS[name]))
        return self._solutions(name) if is_declaration else []

    def _intervals(self, kind: str) -> dict[str, tuple[float, float]]:
        intervals: dict[str, tuple[float, float]] = {}
        file_of: dict[str, int] = {}
        for clause, name, start, end in self._solutions(kind):
            if start >= end or (kind == "band" and start < 0):
                raise clause.error(f"the {kind} {name} must run from a lower to a higher value.")
            if file_of.get(name) == clause.file_number and intervals[name] != (start, end):
                raise clause.error(f"the {kind} {name} is defined twice. Rename or remove one.")
            intervals[name] = (start, end)
            file_of[name] = clause.file_number
            self.interval_clauses[kind, name] = clause
        return intervals

    def _read_regions(self) -> dict[str, list[str]]:
        regions: dict[str, list[str]] = {}
        self.region_clauses: dict[str, Clause] = {}
        for clause, name, channels in self._solutions("region"):
            earlier = self.region_clauses.get(name)
            if earlier is None or earlier.file_number != clause.file_number:
                regions[name] = []
            regions[name] += channels
            self.region_clauses[name] = clause
        return regions

    def _read_peak_bands(self) -> dict[str, tuple[Clause, str, float, float, float]]:
        """Until a fit has placed it, such a band is the whole range in which to look."""
        peak_bands = {}
        for clause, name, region, low, high, width in self._declared_facts("peak_band"):
            if region not in self.regions:
                raise clause.error(unknown("region", region, self.regions), region)
            if not 0 <= low < high or width <= 0:
                raise clause.error(
                    "peak_band needs a range from a lower to a higher frequency, then a width "
                    "above 0, as in peak_band(mu, left_motor, 7, 14, 4)."
                )
            peak_bands[name] = (clause, region, low, high, width)
            earlier = self.interval_clauses.get(("band", name))
            if earlier is None or earlier.file_number <= clause.file_number:
                self.bands[name] = (low, high)
                self.interval_clauses["band", name] = clause
            elif earlier.source.name != PLACED_BANDS:
                del peak_bands[name]
        return peak_bands

    def _read_derivations(self) -> dict[str, list[list[Any]]]:
        derivations: dict[str, list[list[Any]]] = {}
        file_of: dict[str, int] = {}
        for clause, name, terms in self._solutions("derivation"):
            twice = file_of.get(name) == clause.file_number and derivations[name] != terms
            if twice or name in self.regions:
                raise clause.error(f"{name} already names a region or a derivation. Rename one.")
            derivations[name] = terms
            file_of[name] = clause.file_number
        return derivations

    def _read_frequencies(self) -> dict[str, list[float]]:
        frequencies: dict[str, list[float]] = {}
        file_of: dict[str, int] = {}
        for clause, name, hertz in self._solutions("frequency"):
            if hertz <= 0:
                raise clause.error(f"the frequency {name} must be above 0 Hz.")
            if file_of.get(name) != clause.file_number:
                frequencies[name] = []
                file_of[name] = clause.file_number
            frequencies[name].append(hertz)
        return frequencies

    def _read_tunables(self) -> dict[str, Tunable]:
        """Without a call of the built-in tuned/2, tunable/4 is a predicate of the files' own."""
        tunables: dict[str, Tunable] = {}
        file_of: dict[str, int] = {}
        rows = self._solutions("tunable") if self.graph.calls_built_in("tuned", 2) else []
        for clause, name, start, low, high in rows:
            if not low <= start <= high or low == high:
                raise clause.error(
                    f"the tunable {name} needs its starting value, then a lowest and a highest "
                    "value around that, as in tunable(cut, 0.5, -3, 3)."
                )
            if file_of.get(name) == clause.file_number:
                raise clause.error(f"the tunable {name} is defined twice. Rename or remove one.")
            tunables[name] = Tunable(start, low, high)
            file_of[name] = clause.file_number
        return tunables

    def _weights(self, name: str, bound: Iterable[tuple[str, ...]] = ((),)) -> list[list[Any]]:
        rows = self._solutions(name, bound)
        for clause, *_, score in rows:
            if score < 0:
                raise clause.error(f"{name} needs a score of 0 or more, but got {score:g}.")
        return rows

    def _read_element_weights(self) -> dict[tuple[str, str], float]:
        """Return scores by (channel key, band): last file first, then most specific clause."""
        channels = {channel for members in self.regions.values() for channel in members}
        keys = {channel_key(channel) for channel in channels}
        spellings = channels | {atom for atom in self.atoms if channel_key(atom) in keys}
        pairs = [(channel, band) for channel in sorted(spellings) for band in self.bands]

        named: dict[int, set[str]] = {}

        # A clause's own spelling of a channel beats what its default gives for another file's.
        def precedence(row: list[Any]) -> tuple[int, int, int, bool]:
            clause = row[0]
            if id(clause) not in named:
                reached = self.graph.reached_from([clause])
                named[id(clause)] = {atom for each in reached for atom in each.atoms}
            is_named = row[1] in named[id(clause)]
            return clause.file_number, -clause.arguments[:2].count(None), clause.line, is_named

        rows = sorted(self._weights("element_weight", pairs), key=precedence)
        return {(channel_key(channel), band): score for _, channel, band, score in rows}

    def energy_names(self) -> list[tuple[str, str | None, str | None]]:
        """Return each (region, band, window) that a rule can ask for; None stands for "all"."""
        spans: list[tuple[str | None, str | None]] = [(None, None)]
        spans += [(band, window) for band in self.bands for window in (None, *self.windows)]
        return [(region, *span) for region in self.regions for span in spans]

    def set_trials(
        self,
        names: Sequence[Sequence[str | None]],
        quantities: Sequence[Quantity],
        values: np.ndarray,
        others: Iterable[str],
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        """Replace the facts that rules read. Hold `client.LOCK` until they have been used.

        The columns of `values` are the energies of these `names`, the `quantities`, and any more.
        A tunable that is not among the `parameters` has its starting value.
        """
        facts: list[str] = [
            fact("declared", kind, name) for kind, names in self._declared.items() for name in names
        ]
        facts += _column_facts(tuple(map(tuple, names)))
        positions = {quantity: n for n, quantity in enumerate(quantities, len(names) + 1)}
        facts += [fact("quantity_column", q.key, positions.get(q, 0)) for q in self.quantities]
        for name, tunable in self.tunables.items():
            facts.append(fact("tuned_value", name, (parameters or {}).get(name, tunable.start)))
        row_format = ",".join(["%.6f"] * values.shape[1]) or "none"
        rows = (
            f"energies({n},z({row_format % tuple(row.tolist())}))" for n, row in enumerate(values)
        )
        self.install_if_absent()
        for number, batch in enumerate(_batches(chain(facts, rows, others))):
            if number:
                client.reserve(number * _BATCH_CHARACTERS * _BYTES_PER_CHARACTER)
            self._ask(f"abl_vocabulary:{'add' if number else 'replace'}_facts", batch)

    def _dry_run(self) -> None:
        """Run the rules on random trials, to find unknown names that only appear at run time."""
        names = self.energy_names()
        values = np.random.default_rng(0).normal(0, 2, (12, len(names) + len(self.quantities)))
        self.set_trials(names, self.quantities, values, [])
        self.run("abl_evaluate:dry_run")


def _batches(facts: Iterable[str]) -> Iterator[Code]:
    """Yield at least one list of facts, each short enough for Prolog's stacks."""
    batch: list[str] = []
    length = 0
    for text in facts:
        batch.append(text)
        length += len(text)
        if length >= _BATCH_CHARACTERS:
            yield Code(f"[{','.join(batch)}]")
            batch = []
            length = 0
    yield Code(f"[{','.join(batch)}]")


@lru_cache(maxsize=8)
def _column_facts(names: tuple[tuple[str | None, ...], ...]) -> list[str]:
    """These are the same for every prediction, and slow to spell."""
    return [
        fact("energy_column", *[[] if part is None else part for part in parts], position)
        for position, parts in enumerate(names, 1)
    ]
