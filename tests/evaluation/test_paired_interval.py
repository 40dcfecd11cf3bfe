import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from abl_eeg.evaluation.verdict import Comparison, paired_interval


@pytest.mark.parametrize(
    "n_people, n_trials, disagree, gain, between_people, between_folds",
    [
        (1, 12, 0.5, 0.3, 0, 0),
        (1, 60, 0.03, 0.02, 0, 0),
        (1, 120, 0.4, 0, 0, 0.12),
        (2, 60, 0.4, 0.1, 0, 0.15),
        (3, 40, 0.02, 0.01, 0, 0),
        (3, 120, 0.6, 0.1, 0.15, 0),
        (20, 48, 0.5, 0, 0.1, 0.05),
    ],
)
def test_coverage(n_people, n_trials, disagree, gain, between_people, between_folds):
    rng, intervals = np.random.default_rng(0), []
    for _ in range(600):
        own = rng.normal(gain, between_people, (n_people, 1))
        own = rng.normal(own, between_folds, (n_people, 4)).clip(-disagree, disagree)
        cells = np.broadcast_arrays((disagree + own) / 2, (disagree - own) / 2, 1 - disagree)
        better, worse, _ = rng.multinomial(n_trials // 4, np.stack(cells, -1)).sum(axis=1).T
        sizes = np.full((2, n_people), [[n_trials], [4]])
        intervals.append(paired_interval(better / n_trials, worse / n_trials, *sizes))
    low, high = np.transpose(intervals)
    # 5% on each side, and three standard errors of this simulation.
    assert np.mean(low > gain) < 0.077 and np.mean(high < gain) < 0.077


def test_people_who_differ_get_the_paired_t_interval():
    better, worse = np.array([0.3, 0.1, 0.5, 0.2]), np.array([0.1, 0.2, 0.0, 0.1])
    found = paired_interval(better, worse, np.full(4, 200), np.full(4, 4))
    assert found == pytest.approx(stats.ttest_rel(better, worse).confidence_interval(0.9))


def compared(*people, weight=1.0):
    """Each person is the number of trials that B gets right alone, A alone, and both."""
    rows = [
        (person, trial % 4, *right)
        for person, counts in enumerate(people)
        for trial, right in enumerate(np.repeat([[0, 1], [1, 0], [1, 1]], counts, axis=0))
    ]
    table = pd.DataFrame(rows, columns=["person", "fold", "right_a", "right_b"])
    return Comparison(table.assign(weight=weight, undecided_a=False, undecided_b=False))


@pytest.mark.parametrize(
    "people, words",
    [
        ([(30, 5, 65)], "B helps.*this person only"),
        ([(5, 30, 65)], "B hurts"),
        ([(4, 0, 0)], "too little data.*2 times as many labelled trials"),
        ([(0, 0, 200)], "no useful difference\\..*exactly the same trials"),
        ([(0, 4, 96)], "no useful difference, and may hurt"),
        ([(40, 0, 60), (20, 0, 80)], "B helps.*these two people only"),
        ([(40, 0, 60), (20, 0, 80), (0, 20, 80)], "too little.*helps 2 .*hurts 1.*many people"),
        ([(2, 1, 37)] * 3, "too little data"),
    ],
)
def test_the_verdict(people, words):
    found = compared(*people)
    assert re.search(words, str(found), re.DOTALL)
    assert found.helps is str(found).startswith("B helps")
    assert found.interval[0] < found.gain <= found.interval[1] <= 1


def test_the_advice_settles_it():
    counts = np.array([12, 6, 42])
    times = int(re.search(r"about (\d+) times", str(compared(counts)))[1])
    assert compared(times * counts).helps and not compared(times // 2 * counts).helps


def test_people_count_equally_and_overlapping_windows_less():
    assert compared((10, 0, 10), (0, 0, 180)).gain == 0.25
    assert compared((30, 5, 65)).helps and not compared((30, 5, 65), weight=0.2).helps


def test_a_notebook_shows_the_sentences_and_the_table():
    found = Comparison(compared((30, 5, 65)).outcomes.assign(person="<b>"))
    page = found._repr_html_()
    assert "B helps." in page and "+25.0%" in page and "&lt;b&gt;" in page
