"""The interface that all measures share."""

import numpy as np
import pytest
from helpers import HANDS, small_subject, with_data

from abl_eeg import Settings
from abl_eeg.abduction.preparation import prepare
from abl_eeg.data.trials import as_trials
from abl_eeg.rules.inputs.measures import MEASURES
from abl_eeg.rules.knowledge import current_program

DECLARED = """band(alpha, 8, 14). window(task, 0, 3). frequency(ten, 10).
region(left, ['C3']). region(right, ['C4']).
"""


def goal(name):
    """A call of a measure, with a declared name for each of its arguments."""
    sources = iter(["left", "right"])
    names = {"band": "alpha", "span": "task", "window": "task", "frequency": "ten"}
    arguments = [names.get(kind) or next(sources) for kind in MEASURES[name].signature]
    return f"{name}(T, {', '.join(arguments)}, V)"


def halves_of(name, epochs, rules):
    """Return what a rule reads in the first split's halves of each trial, shape (2, trials)."""
    # With a baseline of its own, the slow amplitude is not 0 throughout.
    call = goal(name).replace("task, task", "task, start")
    text = f"{DECLARED}window(start, 0, 0.5).\nsupports(T, left_hand, reads, V) :- {call}.\n"
    trials, program = as_trials(epochs), current_program(rules(text))
    training = prepare(trials, None, None, classes=HANDS, program=program, settings=Settings())
    weights = training.reasoner.starting_weights()
    columns = np.flatnonzero(training.evidence(weights).reads.any(axis=0))
    assert [training.reasoner.readings.columns[n].measure for n in columns] == [name]
    signals = training.reasoner.layout.conform(trials)
    return training.reasoner.readings.halves(columns, training.measurement, weights, signals)[
        0, ..., 0
    ]


@pytest.mark.parametrize("name", MEASURES)
def test_a_late_change_shows_in_the_late_half_of_every_measure(name, rules):
    epochs = small_subject(24)
    data = epochs.get_data(copy=True)
    late = epochs.times > 2
    rng = np.random.default_rng(0)
    wave = np.sin(2 * np.pi * 12 * epochs.times[late]) + np.sin(2 * np.pi * 10 * epochs.times[late])
    for channel in ("C3", "C4"):
        data[5, epochs.ch_names.index(channel), late] += 2e-5 * (wave + rng.uniform(1, 2))
    before, after = (halves_of(name, each, rules) for each in (epochs, with_data(epochs, data)))
    early_change, late_change = np.abs(after - before)[:, 5]
    assert np.isfinite(before).all() and late_change > 2 * early_change
