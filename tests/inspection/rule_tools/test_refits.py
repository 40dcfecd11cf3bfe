import numpy as np
import pytest
from helpers import hide

from abl_eeg import AbductiveDecoder, compare_rules, diff_rules

pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning")

MINE = "forbids(T, left_hand, mine) :- energy(T, left_motor, beta, Z), Z < 0.3.\n"


@pytest.mark.filterwarnings("ignore:.*forbids the given label")
def test_the_diff_is_that_of_two_fits(epochs, rules):
    a, b, y = "motor_imagery", ["motor_imagery", rules(MINE)], hide(epochs)
    decoder = AbductiveDecoder("tangent", random_state=3)
    table = diff_rules(a, b, epochs, y, decoder=decoder)
    first, second = (
        AbductiveDecoder("tangent", kb, random_state=3).fit(epochs, y).revisions_["revised_label"]
        for kb in (a, b)
    )
    assert len(table) and table["trial"].tolist() == np.flatnonzero(first != second).tolist()
    assert table["label_b"].tolist() == second[table["trial"]].tolist()
    assert table["reason_b"].str.contains("mine").any()
    assert decoder.kb == a and not hasattr(decoder, "classes_")


def test_both_fits_share_a_seed_that_is_not_given(epochs):
    decoder = AbductiveDecoder("tangent", random_state=None)
    assert diff_rules(None, None, epochs[:30], hide(epochs[:30]), decoder=decoder).empty
    with pytest.raises(ValueError, match="runs no rules"):
        diff_rules(None, None, epochs, decoder=AbductiveDecoder(rounds=0))


def test_gaps_in_groups_are_named(epochs):
    with pytest.raises(ValueError, match="empty for 30 of the 80 trials: 50, 51"):
        compare_rules(None, None, epochs, groups=[1.0] * 50 + [np.nan] * 30)
