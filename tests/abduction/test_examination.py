import numpy as np
import pytest

from abl_eeg.abduction.examination import split


@pytest.mark.parametrize("seed", range(20))
def test_folds_share_out_every_trial_and_leave_each_class_to_learn_from(seed):
    rng = np.random.default_rng(seed)
    given = rng.integers(-1, rng.integers(2, 5), rng.integers(5, 200))
    folds = np.array(split(given, 4))
    assert (folds.sum(axis=0) == 1).all()
    for label in np.flatnonzero(np.bincount(given + 1)[1:] > 1):
        assert (~folds[:, given == label]).any(axis=1).all()


def test_runs_of_two_classes_in_four_are_held_out_whole():
    rng = np.random.default_rng(0)
    given = np.concatenate([rng.permutation(np.arange(16) % 2) + 2 * (run % 2) for run in range(4)])
    folds = np.array(split(given, 4)).reshape(-1, 4, 16)
    assert (folds.all(axis=2) == folds.any(axis=2)).all()
