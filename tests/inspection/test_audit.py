import pytest
from helpers import HANDS, LATERALITY, SWAPPED, accuracy, hide, quick

from abl_eeg import RuleWarning, audit_rules, diff_rules


def test_audit_counts_and_conflicts(rules, epochs):
    others = """
        supports(T, left_hand, early, 1) :- T < 20.
        supports(T, right_hand, never, 1) :- T < 0.
        violation(_, always, 1).
    """
    with pytest.warns(RuleWarning, match="never fires"):
        audit = audit_rules(rules(LATERALITY + others), epochs)
    table = audit.rules.set_index("rule")
    alone = quick(
        perception="none", kb=rules(LATERALITY, "b.pl"), learn_weights=False, classes=HANDS
    )
    assert table.loc["laterality", "right"] == accuracy(alone.fit(epochs, hide(epochs, 0)), epochs)
    assert (
        table.loc["laterality", "chance"]
        < table.loc["laterality", "low"]
        < table.loc["laterality", "right"]
    )
    assert table.loc["early", ["fires", "judged", "right"]].tolist() == [
        0.25,
        20,
        (epochs.events[:20, 2] == 1).mean(),
    ]
    assert table.loc[["never", "always"], "fires"].tolist() == [0, 1]
    assert table.loc["early", "chance"] == 0.5
    assert table.loc["always", "right"] == 0
    clashes = (alone.revisions_["revised_label"][:20] == "right_hand").sum()
    assert audit.conflicts[["both", "conflicts"]].to_numpy().tolist() == [[20, clashes]]
    assert "Conflicts" in str(audit)


def test_diff_lists_exactly_the_changed_trials(rules, epochs):
    base = rules(LATERALITY, "a.pl")
    assert diff_rules(base, base, epochs).empty
    assert len(diff_rules(base, rules(SWAPPED, "b.pl"), epochs)) == 80
    flip = "forbids(3, L, flip) :- supports(3, L, laterality, _)."
    table = diff_rules(base, [base, rules(flip)], epochs)
    assert table[["trial", "rules_a", "rules_b"]].to_numpy().tolist() == [[3, "laterality", "flip"]]
