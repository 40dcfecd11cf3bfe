from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import LATERALITY, SWAPPED, hide, quick, small_subject

from abl_eeg import AbductiveDecoder
from abl_eeg.report import plot_contributions

pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning")


def shown(decoder):
    panels = plot_contributions(decoder).axes
    bars = [[bar.get_width() for bar in own] for axes in panels for own in axes.containers]
    columns = dict(zip(["for", "against", "differ", "turned"], bars, strict=False))
    return pd.DataFrame(columns, [label.get_text() for label in panels[0].get_yticklabels()])


def test_the_bars_are_the_terms_and_stories_of_the_explanations(decoder, epochs, tmp_path):
    helped = quick(prior=decoder, rounds=2).fit(
        small_subject(effect=0.2, random_state=1), [None] * 80
    )
    for fitted in (helped, decoder):
        table, margins, differ, stories = shown(fitted), [], Counter(), ""
        for trial in np.flatnonzero(fitted.revisions_["given"].isna()):
            found = fitted.explain(trial)
            name = found.terms["rule"].where(found.terms["rule"] != "", found.terms["kind"])
            costs = found.terms.pivot_table("cost", "label", name, "sum", fill_value=0)
            best, worst = found.costs.idxmin(), found.costs.idxmax()
            margins.append(
                (costs.loc[worst] - costs.loc[best])
                / fitted.state_.record.revision.prediction.temperature
            )
            differ.update(n for n in costs if (found.costs - costs[n]).idxmin() != best)
            stories += found.story
        margins = pd.DataFrame(margins).fillna(0)
        rows = {"network": "the network", "contralateral_erd": "rule contralateral_erd"}
        for name, row in (rows | ({"prior": "the prior"} if fitted is helped else {})).items():
            own = [margins[name].clip(0).mean(), margins[name].clip(None, 0).mean(), differ[name]]
            np.testing.assert_allclose(table.loc[row][:3], own, atol=1e-6)
        assert table["for"].sum() + table["against"].sum() == pytest.approx(
            margins.sum(axis=1).mean()
        )
        assert table["turned"]["rule contralateral_erd"] == stories.count("rule contralateral") > 0
        assert table["turned"].sum() == fitted.revisions_["revised"].sum()
    weights, added = decoder.rule_weights_, table["for"]
    assert weights["class_balance"] > weights["contralateral_erd"]
    assert added["rule class_balance"] < added["rule contralateral_erd"] / 10
    helped.save(tmp_path / "model.abl")
    page = AbductiveDecoder.load(tmp_path / "model.abl").report(tmp_path / "a.html").read_text()
    assert "<dt>Prior</dt>" in page and "No label was given" in page and "crosses" not in page


def test_a_prohibition_counts_by_the_labels_that_it_decides(epochs, rules):
    never = "forbids(T, right_hand, never) :- energy(T, left_motor, Z), Z > -99."
    decoder = quick(perception="none", kb=rules(LATERALITY + never), rounds=1, learn_weights=False)
    labels = np.where(hide(epochs) == "left_hand", "left_hand", None)
    decoder.set_params(classes=["left_hand", "right_hand"]).fit(epochs, labels)
    row = shown(decoder).loc["rule never"]
    assert row["for"] == row["against"] == 0 and 25 < row["differ"] < 50


@pytest.mark.filterwarnings("ignore::abl_eeg.RuleWarning")
def test_with_every_label_given(epochs, rules, tmp_path):
    decoder = quick(kb=rules(SWAPPED), rounds=1).fit(epochs)
    assert shown(decoder)["for"]["rule laterality (reversed)"] > 0
    decoder.save(tmp_path / "model.abl")
    truth, loaded = decoder.revisions_["given"], AbductiveDecoder.load(tmp_path / "model.abl")
    page = loaded.report(tmp_path / "a.html", truth).read_text()
    assert "may overstate" in page and "<figcaption>Simulated data." in page
    for untrue in ("had not seen", "each round", "last panel", "<dt>Prior</dt>"):
        assert untrue not in page
