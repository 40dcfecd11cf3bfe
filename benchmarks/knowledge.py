"""What each kind of knowledge about an experiment is worth, on real trials with no label.

    python benchmarks/knowledge.py DATA_DIR [designs physionet proposals scaling]

`designs` puts the trials of BCI IV 2b's third session in an order that a design allows, and tests
on the fourth; it needs ABLkit. `physionet` uses that set's true design. `proposals` needs the
folder hand-rest. Figures are accuracy in percent, averaged over people, and CPU seconds.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path
from unittest.mock import patch

import mne
import numpy as np
import pandas as pd
from cpu_time import cpu_seconds

from abl_eeg import AbductiveDecoder, Settings, load_dataset, load_epochs, propose_rules, simulate
from abl_eeg.abduction.groups import apply_group_rules
from abl_eeg.abduction.preparation import prepare
from abl_eeg.abduction.revision import revision_of
from abl_eeg.calibration.stacking import RULES, Stack
from abl_eeg.data.trials import as_trials
from abl_eeg.rules.knowledge import current_program

HANDS, RUN = ["left_hand", "right_hand"], 20
SCRATCH = tempfile.TemporaryDirectory()
SEARCH_ALONE = Settings(exact_states=0, exact_count=0, enumerate_up_to=0, certify_up_to=0)
SOLVERS = {
    "abl_eeg": Settings(),
    "without ZOOpt": Settings(evaluations_per_block=0),
    "search alone, with ZOOpt": SEARCH_ALONE,
}
# The solver's constants under SEARCH_ALONE: no beam, no blocks found by probing, no restarts.
SEARCH_ALONE_CONSTANTS = {"joint.BEAM_WIDTH": 1, "coupling.WIDEST_BLOCK": 0, "search.PATIENCE": 0}
# Its form is none that the solver knows, so it is left to the search.
MIRROR = """group_part(T, mirror, Run) :- trial_info(T, run, Run).
violation(Labels, mirror, inf) :-
    pairs_values(Labels, Cues), reverse(Cues, Back), nth0(I, Cues, A), nth0(I, Back, B), A @< B."""


@dataclass
class Design:
    """A rule, the length of its parts, and its test of a part's class indices against the truth."""

    rules: str
    part: int
    holds: Callable[[list[int], list[int]], bool]


def _same_count(labels: list[int], truth: list[int]) -> bool:
    return sum(labels) == sum(truth)


DESIGNS = {
    "shuffled pairs": Design("shuffled_blocks(2).", 2, _same_count),
    "shuffled fours": Design("shuffled_blocks(4).", 4, _same_count),
    "10 of each in 20": Design("trials_per_run(_, 10, 10).", RUN, _same_count),
    "at most 3 in a row": Design(
        "longest_repeat(3).", RUN, lambda y, _: max(len(list(run)) for _, run in groupby(y)) <= 3
    ),
    "10 cues, then backwards": Design(MIRROR, RUN, lambda y, _: y == y[::-1]),
    "outcome of 5 moves": Design(
        (Path(__file__).parents[1] / "examples/cursor_outcomes.pl").read_text(), 5, _same_count
    ),
}


def written(text: str) -> list:
    (path := Path(SCRATCH.name) / f"{abs(hash(text))}.pl").write_text(text)
    return ["motor_imagery", "cue_design", path]


def names(epochs: mne.BaseEpochs) -> np.ndarray:
    return (
        pd.Series(epochs.events[:, 2]).map({c: n for n, c in epochs.event_id.items()}).to_numpy(str)
    )


def fitted(epochs: mne.BaseEpochs, y: object = None, **options: object) -> AbductiveDecoder:
    options = {"classes": sorted(epochs.event_id), "verbose": False} | options
    return AbductiveDecoder(**options).fit(epochs, [None] * len(epochs) if y is None else y)


def scores(decoder: AbductiveDecoder, train: mne.BaseEpochs, test: mne.BaseEpochs) -> dict:
    recovered = np.mean(decoder.revisions_["revised_label"] == names(train))
    return {"labels": 100 * recovered, "next": 100 * decoder.adapt(test).score(test)}


def arranged(epochs: mne.BaseEpochs, name: str, rng: np.random.Generator) -> mne.BaseEpochs:
    """Put trials in an order that a design allows. Those of one class keep their own order."""
    design, cues = DESIGNS[name], (names(epochs) == HANDS[1]).astype(int)
    if name != "outcome of 5 moves":
        even, parts = [0, 1] * (design.part // 2), []
        while len(parts) < 2 * np.bincount(cues).min() // design.part:
            part = rng.permutation(even).tolist()
            if design.rules == MIRROR:
                part = (half := rng.permutation(even[:10]).tolist()) + half[::-1]
            parts += [part] * design.holds(part, even)
        queues = [list(np.flatnonzero(cues == label)) for label in (0, 1)]
        epochs = epochs[[queues[label].pop(0) for label in np.ravel(parts)]]
        epochs.events[:, 0] = np.sort(epochs.events[:, 0])  # as if recorded in this order
    place, steps = np.arange(len(epochs)), np.where(names(epochs) == HANDS[1], 1, -1)
    ended_at = pd.Series(steps).groupby(place // 5).transform("sum")
    epochs = epochs.copy()
    epochs.metadata = pd.DataFrame(
        {"run": place // RUN, "sequence": place // 5, "ended_at": ended_at}
    )
    return epochs


def by_abl_eeg(epochs: mne.BaseEpochs, kb: list, chances: np.ndarray, settings: Settings) -> tuple:
    blank, program = [None] * len(epochs), current_program(kb)
    training = prepare(
        as_trials(epochs), blank, None, classes=HANDS, program=program, settings=settings
    )
    weights, start = training.reasoner.starting_weights(), cpu_seconds()
    stack = Stack({RULES: 1.0, "network": 1.0}, np.zeros(2))
    scores = {"network": np.log(chances)}
    revision = revision_of(scores, training.no_evidence(), weights, stack, training.given)
    with training.reasoner.consult_groups(training.grouped, weights) as consultation:
        revision = apply_group_rules(
            revision, consultation, training.grouped, np.random.default_rng(0), settings
        )
    return revision.labels(), cpu_seconds() - start


def by_ablkit(design: Design, truth: np.ndarray, chances: np.ndarray, use_zoopt: bool) -> tuple:
    """ABLkit is handed the parts, a Python rule (quicker than its Prolog) and our cost."""
    from ablkit.data.structures import ListData
    from ablkit.reasoning import KBBase, Reasoner
    from zoopt.utils.tool_function import ToolFunction

    class Rule(KBBase):
        def logic_forward(self, labels: list[int], cued: list[int]) -> int:
            return int(design.holds(list(labels), cued))

    def cost(example: ListData, _: list, indices: list, __: list) -> np.ndarray:
        return -np.log(example.pred_prob[np.arange(design.part), indices]).sum(axis=1)

    ToolFunction.log = lambda text: None  # ABLkit leaves ZOOpt printing
    is_small = design.part <= 5
    reasoner = Reasoner(
        Rule([0, 1], use_cache=False),
        cost,
        max_revision=-1 if is_small else 5,
        require_more_revision=design.part if is_small else 0,
        use_zoopt=use_zoopt,
    )
    labels, start = chances.argmax(axis=1), cpu_seconds()
    for rows in np.arange(len(labels)).reshape(-1, design.part):
        example = ListData()
        example.X, example.Y, example.pred_prob = truth[rows].tolist(), 1, chances[rows]
        example.pred_pseudo_label = labels[rows].tolist()
        labels[rows] = reasoner.abduce(example) or labels[rows]
    return labels, cpu_seconds() - start


def compare_solvers(
    train: mne.BaseEpochs, test: mne.BaseEpochs, design: Design, chances: np.ndarray
) -> dict:
    """Revise the same guesses, and train the same tangent-space classifier on each outcome."""

    @cache
    def next_session(labels: tuple[int, ...]) -> float:
        decoder = fitted(train, np.array(HANDS)[list(labels)], perception="tangent", rounds=0)
        return scores(decoder, train, test)["next"]

    truth, kb = (names(train) == HANDS[1]).astype(int), written(design.rules)[1:]
    found = {"no revision": (chances.argmax(axis=1), 0.0)}
    for name, settings in SOLVERS.items():
        constants = SEARCH_ALONE_CONSTANTS if settings is SEARCH_ALONE else {}
        with ExitStack() as patches:
            for constant, value in constants.items():
                patches.enter_context(patch(f"abl_eeg.abduction.constraints.{constant}", value))
            found[name] = by_abl_eeg(train, kb, chances, settings)
    for name, use_zoopt in {"ABLkit, ZOOpt": True, "ABLkit, enumerating": False}.items():
        found[name] = by_ablkit(design, truth, chances, use_zoopt)
    return {
        name: {
            "labels": 100 * np.mean(labels == truth),
            "next": next_session(tuple(labels)),
            "parts kept": 100
            * np.mean(
                [
                    *map(
                        design.holds,
                        *(y.reshape(-1, design.part).tolist() for y in (labels, truth)),
                    )
                ]
            ),
            "seconds": seconds,
        }
        for name, (labels, seconds) in found.items()
    }


def designs(data: Path) -> pd.DataFrame:
    rows = {}
    for subject in range(1, 10):
        epochs, rng = load_dataset("bci-iv-2b", subject, data), np.random.default_rng(subject)
        day, test = (epochs[(epochs.metadata["session"] == n).to_numpy()] for n in (3, 4))
        for share in (0.1, 1):
            rank = pd.Series(rng.random(len(day))).groupby(names(day)).rank(pct=True)
            decoder = fitted(day, np.where(rank <= share, names(day), None))
            rows[f"{share:.0%} of the labels", "whole loop", subject] = scores(decoder, day, test)
        for name, design in DESIGNS.items():
            train = arranged(day, name, rng)
            plain, informed = fitted(train), fitted(train, kb=written(design.rules))
            own = {"whole loop, not told": scores(plain, train, test)}
            own["whole loop, told"] = scores(informed, train, test)
            own |= compare_solvers(
                train, test, design, plain.state_.record.revision.probabilities()
            )
            rows |= {(name, method, subject): row for method, row in own.items()}
    return pd.DataFrame(rows).T.groupby(level=[0, 1], sort=False).mean()


def physionet(data: Path) -> pd.DataFrame:
    """Four classes: trained on four runs, tested on the two that follow."""
    rows, halves = {}, {"left_hand|right_hand": (4, 8), "both_hands|feet": (6, 10)}
    holds = "".join(
        f"run_holds({run}, [{half.replace('|', ', ')}]).\n"
        for half in halves
        for run in halves[half]
    )
    for subject in range(1, 8):
        epochs = load_dataset("physionet-4", subject, data)
        runs = epochs.metadata["file"].str.extract(r"R(\d+)\.edf")[0].astype(int).to_numpy()
        epochs.metadata = pd.DataFrame({"run": runs})
        train, test = epochs[runs <= 10], epochs[runs > 10]
        test.metadata = None
        partial = [half for run in runs[runs <= 10] for half in halves if run in halves[half]]
        for name, (y, facts) in {
            "nothing": (None, ""),
            "partial labels": (partial, ""),
            "run_holds": (None, holds),
            "and trials_per_run": (None, holds + "trials_per_run(_, 7, 8)."),
            "and shuffled_blocks": (None, holds + "shuffled_blocks(2)."),
            "all labels": (names(train), ""),
        }.items():
            rows[name, subject] = scores(fitted(train, y, kb=written(facts)), train, test)
    return pd.DataFrame(rows).T.groupby(level=0, sort=False).mean()


def proposals(data: Path) -> pd.DataFrame:
    """Rules proposed from four people, for a fifth who gives no label."""
    events, rows = {"OVTK_GDF_Right": "right_hand", "OVTK_GDF_Tongue": "rest"}, {}
    people = {
        p.name: load_epochs(sorted(p.glob("*.edf")), events)
        for p in sorted(data.glob("hand-rest/S*"))
    }

    def propose(chosen: list[mne.BaseEpochs]) -> object:
        groups = np.repeat(range(len(chosen)), [len(epochs) for epochs in chosen])
        return propose_rules("motor_imagery", chosen, groups=groups)

    start = cpu_seconds()
    print(propose(list(people.values())), f"\n% All five, in {cpu_seconds() - start:.1f} s")
    for person, own in people.items():
        proposal = propose([epochs for name, epochs in people.items() if name != person])
        print(person, *proposal.rules["rule"])
        rows[person] = {
            name: scores(fitted(own, kb=written(text)), own, own)["labels"]
            for name, text in {"shipped": "", "with proposed": proposal.text}.items()
        }
    table = pd.DataFrame(rows).T
    return pd.concat([table, table.mean().to_frame("mean").T])


def scaling(_: Path) -> pd.DataFrame:
    """Seconds for one revision of simulated guesses, under rules that name no parts."""
    rules = {
        "never four in a row": "violation(L, r, inf) :- append(_, [_-S, _-S, _-S, _-S | _], L).",
        "half are left": "violation(L, r, inf) :- aggregate_all(count, member(_-left_hand, L), N), "
        "length(L, All), 2 * N =\\= All.",
    }
    rows = {}
    for count in (250, 500, 1000, 2000):
        epochs = simulate(count, ch_names=["C3", "C4"], seconds=1)
        chances = np.random.default_rng(0).dirichlet([1.2, 1], count)
        rows[count] = {
            name: by_abl_eeg(epochs, written(text), chances, Settings())[1]
            for name, text in rules.items()
        }
    return pd.DataFrame(rows)


def main() -> None:
    studies = {study.__name__: study for study in (designs, physionet, proposals, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("studies", nargs="*", default=list(studies))
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    for name in args.studies:
        print(name, studies[name](args.data).round(2).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
