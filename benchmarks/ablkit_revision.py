"""Revising 288 labels, by abl_eeg and by ABLkit's Prolog and ZOOpt reasoner.

ABLkit knows only hard constraints, so the rule is one that both can state: each of six runs of 48
trials holds 24 of each hand. The network's guesses miss that by one to three trials a run. Both
minimise the same sum of negative log-probabilities.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from ablkit.data.structures import ListData
from ablkit.reasoning import PrologKB, Reasoner
from zoopt.utils.tool_function import ToolFunction

from abl_eeg import Settings, simulate
from abl_eeg.abduction.groups import apply_group_rules
from abl_eeg.abduction.preparation import prepare
from abl_eeg.abduction.revision import revision_of
from abl_eeg.calibration.stacking import RULES, Stack
from abl_eeg.data.trials import as_trials
from abl_eeg.rules.knowledge import current_program

RUNS, TRIALS = 6, 48
EXCESS = """excess(Hands, Excess) :-
    aggregate_all(count, member(left_hand, Hands), N), Excess is abs(N - 24).
"""
OURS = """violation(Labels, balance, Cost) :-
    pairs_values(Labels, Hands), excess(Hands, E), Cost is 100 * E."""
THEIRS = """hand(left_hand). hand(right_hand).
logic_forward(Hands, balanced) :- maplist(hand, Hands), excess(Hands, 0)."""
HANDS = ["left_hand", "right_hand"]


def guesses(rng: np.random.Generator) -> np.ndarray:
    """Return the network's probabilities, shape (runs, trials, 2)."""
    too_many = np.arange(TRIALS) < 24 + np.resize([1, 2, 3], RUNS)[:, None]
    sure = rng.uniform(0.5, 1, (RUNS, TRIALS))
    left = rng.permuted(np.where(too_many, sure, 1 - sure), axis=1)
    return np.stack([left, 1 - left], axis=2)


def by_abl_eeg(rules: Path, probabilities: np.ndarray) -> tuple[float, np.ndarray]:
    trials = as_trials(simulate(RUNS * TRIALS, ch_names=["C3", "C4"], seconds=1))
    groups = np.repeat(range(RUNS), TRIALS)
    training = prepare(
        trials,
        [None] * len(trials),
        groups,
        classes=HANDS,
        program=current_program(rules),
        settings=Settings(),
    )
    weights, start = training.reasoner.starting_weights(), time.perf_counter()
    with training.reasoner.consult_groups(training.grouped, weights) as consultation:
        stack = Stack({RULES: 1.0, "network": 1.0}, np.zeros(2))
        scores = {"network": np.log(probabilities.reshape(-1, 2))}
        revision = revision_of(scores, consultation.evidence(), weights, stack, training.given)
        revision = apply_group_rules(
            revision, consultation, training.grouped, np.random.default_rng(0), Settings()
        )
    return time.perf_counter() - start, revision.labels().reshape(RUNS, TRIALS)


def by_ablkit(rules: Path, probabilities: np.ndarray) -> tuple[float, np.ndarray]:
    def cost(example: ListData, _: list, indices: list, __: list) -> np.ndarray:
        return -np.log(example.pred_prob[np.arange(TRIALS), indices]).sum(axis=1)

    reasoner = Reasoner(PrologKB(HANDS, str(rules)), cost, max_revision=3, use_zoopt=True)
    labels, start = probabilities.argmax(axis=2), time.perf_counter()
    for run, own in enumerate(probabilities):
        example = ListData()
        example.X, example.Y, example.pred_prob = None, "balanced", own
        example.pred_pseudo_label = [HANDS[label] for label in labels[run]]
        if revised := reasoner.abduce(example):
            labels[run] = [HANDS.index(label) for label in revised]
    return time.perf_counter() - start, labels


def main() -> None:
    ToolFunction.log = lambda text: None  # ABLkit leaves ZOOpt printing
    rng, outcomes = np.random.default_rng(0), {"abl_eeg": [], "ABLkit": []}
    with tempfile.TemporaryDirectory() as folder:
        for probabilities in (guesses(rng) for _ in range(5)):
            for name, revise, text in (
                ("abl_eeg", by_abl_eeg, OURS),
                ("ABLkit", by_ablkit, THEIRS),
            ):
                rules = Path(folder) / f"{name}.pl"
                rules.write_text(EXCESS + text)
                seconds, labels = revise(rules, probabilities)
                cost = -np.log(np.take_along_axis(probabilities, labels[..., None], 2)).sum()
                outcomes[name].append((seconds, cost, np.mean(labels.sum(axis=1) == 24)))
    means = {name: np.mean(rows, axis=0) for name, rows in outcomes.items()}
    for name, (seconds, cost, kept) in means.items():
        print(f"{name} revising: {seconds:.3g} s, cost {cost:.2f}, rule kept in {kept:.0%} of runs")
    print(f"{means['ABLkit'][0] / means['abl_eeg'][0]:.1f} times as fast")


if __name__ == "__main__":
    main()
