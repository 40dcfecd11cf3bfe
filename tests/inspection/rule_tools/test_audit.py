import numpy as np
import pytest
from helpers import HANDS, LATERALITY, SWAPPED, accuracy, hide, quick, with_data

from abl_eeg import RuleWarning, Settings, audit_rules, diff_rules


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
        perception="none",
        kb=rules(LATERALITY, "b.pl"),
        learn_weights=False,
        classes=HANDS,
        settings=Settings(drift_trials=0),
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


def test_audit_counts_rejections_apart_and_judges_group_rules_by_parts(rules, epochs):
    data, truth = epochs.get_data(), epochs.events[:, 2]
    pairs = np.transpose([np.flatnonzero(truth == code) for code in (1, 2)]).ravel()
    data[pairs[:10], 0, 100:110] += 1e-3
    others = """
        region(front, ['FC3']).
        forbids(T, _, blink) :- peak_amplitude(T, front, whole, Peak), Peak > 500.
        violation(Labels, pairs, N) :- same_pairs(Labels, N).
        same_pairs([_-A, _-B | Rest], N) :- !, same_pairs(Rest, M), (A == B -> N is M + 1 ; N = M).
        same_pairs(_, 0).
    """
    paired = with_data(epochs, data)[pairs]
    paired.events[:, 0] = epochs.events[:, 0]  # recorded in this order
    audit = audit_rules(rules(LATERALITY + others), paired)
    table = audit.rules.set_index("rule")
    assert table.loc["blink", ["fires", "judged"]].tolist() == [10 / 80, 0]
    assert np.isnan(table.loc["blink", "right"]) and audit.conflicts.empty
    [(rule, rejected, there, elsewhere)] = audit.rejections.to_numpy()
    assert (rule, rejected) == ("blink", 10) and "Rejections" in str(audit)
    assert (10 * there + 70 * elsewhere) / 80 == pytest.approx(table.loc["laterality", "right"])
    assert table.loc["pairs", ["judged", "right"]].tolist() == [40, 1]
    assert table.loc["pairs", "chance"] == pytest.approx(0.5, abs=0.06)
