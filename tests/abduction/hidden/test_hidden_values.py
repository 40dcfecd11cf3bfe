"""Hidden values from rule files: a speller, and others that Python knows nothing of."""

import copy
import json
import re
import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import HANDS, LATERALITY, names, small_subject

from abl_eeg import AbductiveDecoder, KnowledgeBase, RuleError, RuleWarning, Settings, simulate
from abl_eeg.cli import main
from abl_eeg.data.simulation import GRID
from abl_eeg.report.hidden_values import hidden_values

pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning")

CHANNELS = ["Cz", "Pz", "PO7", "PO8"]
CUE_LISTS = """
cues(first, [left_hand, right_hand, right_hand, left_hand]).
cues(second, [right_hand, right_hand, left_hand, left_hand]).
hidden(cue_list, first, 0).
hidden(cue_list, second, -1).
group_part(T, cue_list, Block) :- trial_info(T, order, N), Block is N // 4.
implies(T, cue_list, List, Label) :-
    cues(List, Cues), trial_info(T, order, N), Place is N mod 4, nth0(Place, Cues, Label).
"""


def grid_text(lights=GRID):
    return "".join(f"lights({code}, {list(lit)}).\n" for code, lit in lights.items())


def flashes(text, repetitions=2):
    return simulate(text=text, repetitions=repetitions, ch_names=CHANNELS, sfreq=40, effect=1)


def text_of(table):
    return "".join(table["value"])


def unlabelled(decoder, epochs):
    return decoder.set_params(classes=list(epochs.event_id)).fit(epochs, [None] * len(epochs))


def by_rules(kb):
    return AbductiveDecoder("none", kb, rounds=1, learn_weights=False, verbose=False)


def without_b_or_a(epochs, selection):
    """Drop the flashes that tell A from B in one selection."""
    table = epochs.metadata
    return epochs[~((table["selection"] == selection) & table["stimulus"].isin([7, 8])).to_numpy()]


@pytest.fixture(scope="module")
def kb(tmp_path_factory):
    folder = tmp_path_factory.mktemp("speller")
    (folder / "grid.pl").write_text(grid_text())
    (folder / "words.txt").write_text("cab\nwater\nyes\nlamb\n")
    return ["speller", folder / "grid.pl", folder / "words.txt"]


@pytest.fixture(scope="module")
def typed():
    return without_b_or_a(flashes("CAB_Q7Z WATER"), 2)


@pytest.fixture(scope="module")
def speller(kb, typed):
    return unlabelled(AbductiveDecoder(kb=kb), typed)


def test_it_spells_without_labels_and_keeps_a_clear_word_that_is_not_listed(speller, typed):
    assert text_of(speller.abduced_) == "CAB_Q7ZWATER"
    assert speller.abduced_["run"].tolist() == [0] * 7 + [1] * 5
    assert speller.revisions_["revised_label"].tolist() == list(names(typed))
    found = speller.assess()
    assert found.above_chance and found.unit == "symbol" and found.chance == pytest.approx(1 / 36)


def test_the_words_settle_what_missing_flashes_leave_open_and_say_so(speller, typed):
    row = speller.abduced_.iloc[2]
    assert row["confidence"] > 0.9 and next(iter(row["runners_up"])) == "A"
    assert "None of its trials tells" in row["reason"] and "words" in row["reason"]
    explanation = speller.explain(int(np.flatnonzero(typed.metadata["selection"] == 2)[0]))
    assert row["reason"] in explanation.story and "hidden" in set(explanation.terms["kind"])
    assert np.allclose(explanation.terms.groupby("label")["cost"].sum(), explanation.costs)


def test_a_saved_speller_has_its_words_and_spells_new_flashes_in_any_order(speller, tmp_path):
    speller.save(tmp_path / "model.abl")
    loaded = AbductiveDecoder.load(tmp_path / "model.abl")
    pd.testing.assert_frame_equal(loaded.abduced_, speller.abduced_)
    new = without_b_or_a(flashes("LAMB"), 3)
    assert text_of(loaded.abduce(new[np.random.default_rng(0).permutation(len(new))])) == "LAMB"
    assert loaded.adapt(new).assess().unit == "symbol"


def test_the_report_shows_the_rounds_and_any_symbols_grid(speller, page, tmp_path):
    page.goto(speller.report(tmp_path / "report.html").as_uri())
    assert page.locator("#stages tr").count() == 5
    final = page.locator("#stages tr", has_text="in the end").locator("button")
    assert "".join(final.all_inner_texts()) == text_of(speller.abduced_)
    page.locator("#stages tr").first.locator("button").nth(7).click()
    cells = [row.split() for row in page.locator("#grid tr").all_inner_texts()]
    assert cells[0] == list("ABCDEF") and cells[3] == [*"STUVW", "100%", "X"]


@pytest.mark.parametrize("seed", range(3))
def test_the_reports_grid_has_the_flashes_rows_and_columns_in_any_order_of_facts(rules, seed):
    codes = np.random.default_rng(seed).permutation(list(GRID))
    grid = rules(grid_text({code: GRID[code] for code in codes}))
    shown = hidden_values(unlabelled(by_rules(["speller", grid]), flashes("HI")).state_.record)
    symbols = np.array(shown["values"]["symbol"])[shown["grids"]["symbol"]]
    lines = {frozenset(line) for line in [*symbols, *symbols.T]}
    assert lines == set(map(frozenset, GRID.values()))


def test_the_commands_give_each_symbol_and_name_the_doubtful(kb, tmp_path, capsys):
    without_b_or_a(flashes("CAB"), 2).save(tmp_path / "a-epo.fif")
    words = ["fit", tmp_path / "a-epo.fif", "--rules", *kb[:2], "--hide-labels", "--no-report"]
    assert main([*map(str, words), "--perception", "none", "--out", str(tmp_path / "out")]) == 0
    assert re.search(r"Least sure: [AB] in part 2 \(\d+%\)", capsys.readouterr().out)
    table = pd.read_csv(tmp_path / "out/abduced.csv")
    assert text_of(table)[:2] == "CA" and re.match(r"[AB] \(\d+%\), ", table["runners_up"][2])
    assert main(["explain", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().out.split("\n\n")[:3] == table["reason"].tolist()


def test_shuffled_codes_are_called_guessing_and_so_is_an_edit_that_spoils_the_grid(
    kb, speller, typed, rules
):
    noise = typed.copy()
    shuffle = np.random.default_rng(0).permutation
    codes = noise.metadata.groupby(["selection", "repetition"])["stimulus"].transform(shuffle)
    noise.metadata = noise.metadata.assign(stimulus=codes)
    decoder = unlabelled(AbductiveDecoder(kb=kb[:2], rounds=1), noise)
    assert decoder.abduced_["confidence"].mean() < 0.4 and not decoder.assess().above_chance
    single = rules(grid_text({code: chr(96 + code) for code in GRID}))
    edited = copy.copy(speller).reload_rules(["speller", single]).assess()
    assert edited.chance == pytest.approx(1 / 12)


def test_a_stream_corrects_earlier_symbols_and_keeps_those_that_leave_its_buffer(kb, tmp_path):
    epochs = without_b_or_a(flashes("LAMB_YES"), 1)
    # Nothing but the later symbols tells the L of LAMB from the C of CAB.
    epochs = epochs["not (selection == 0 and stimulus in [1, 2, 9, 12])"]
    decoder = AbductiveDecoder(kb=kb, settings=Settings(buffer_trials=5))  # 125 flashes
    confidences = []
    for rows in epochs.metadata.groupby("selection").indices.values():
        decoder.partial_fit(epochs[rows], [None] * len(rows))
        confidences.append(decoder.abduced_["confidence"].iloc[0])
    assert text_of(decoder.abduced_) == "LAMB_YES" and len(decoder.revisions_) <= 125
    assert confidences[0] < 0.9 < confidences[-1]
    decoder.save(tmp_path / "model.abl")
    assert text_of(AbductiveDecoder.load(tmp_path / "model.abl").abduced_) == "LAMB_YES"
    epochs.metadata = None
    with pytest.raises(RuleError, match="no metadata selection, stimulus"):
        decoder.partial_fit(epochs[:12], [None] * 12)


@pytest.mark.parametrize(
    ("lights", "dropped", "cause"),
    [
        (grid_text({n: GRID[n] for n in range(1, 12)}), [], r"no stimulus 12.*lights\(12"),
        (grid_text({n: GRID[n] for n in range(1, 11)}), [], "no flash tells 3 from 4"),
        (grid_text().replace("'_'", "_"), [], "quotes"),
        ("", [], "needs its grid"),
        (grid_text(), ["stimulus"], "no metadata stimulus"),
    ],
    ids=["code", "twins", "quotes", "grid", "column"],
)
def test_what_a_speller_lacks_is_named(rules, lights, dropped, cause):
    epochs = flashes("A", 1)
    epochs.metadata = epochs.metadata.drop(columns=dropped)
    with warnings.catch_warnings(action="ignore"), pytest.raises(RuleError, match=cause):
        unlabelled(by_rules(["speller", rules(lights)]), epochs)


def test_words_that_can_have_no_effect_are_named(kb, rules):
    stems = rules("water/SM\nhelp/S\n100%\nyes\n", "stems.txt")
    with pytest.warns(RuleWarning, match="stems.txt: the symbols spell only 1 of 4"):
        unlabelled(by_rules([*kb[:2], stems]), flashes("A"))
    with pytest.warns(RuleWarning, match="only hidden values use words"):
        unlabelled(by_rules(["p300", stems]), flashes("A"))


@pytest.mark.parametrize("count", ["12.000", "12,000", "12 000"])
def test_a_count_with_marked_thousands_is_refused(rules, count):
    with pytest.raises(RuleError, match=r"words\.txt:2: "):
        KnowledgeBase(rules(f"yes 80\nwater {count}\n", "words.txt"))
    KnowledgeBase(rules("yes 0.080\nwater 12.000\n", "words.txt"))


def test_runs_may_number_their_selections_anew_and_codes_may_be_floats(kb):
    epochs = flashes("A B")
    epochs.metadata = epochs.metadata.assign(selection=0).astype({"stimulus": float})
    assert text_of(unlabelled(by_rules(kb[:2]), epochs).abduced_) == "AB"


def test_rules_new_gives_a_speller_that_passes_its_check(tmp_path):
    assert main(["rules", "new", str(tmp_path / "mine.pl"), "--from", "speller"]) == 0
    assert main(["rules", "check", str(tmp_path / "mine.pl")]) == 0
    assert main(["rules", "check", "speller"]) == 1


def test_without_a_signal_the_values_follow_their_prior_and_the_rules_exactly(rules):
    hint = "supports(T, right_hand, hint, 3) :- trial_info(T, order, 4).\n"
    hint += "supports(_, left_hand, hint, 0).\n"
    found = unlabelled(by_rules(rules(CUE_LISTS + hint)), small_subject(8)).abduced_
    assert found["value"].tolist() == ["first", "second"]
    assert np.allclose(found["confidence"], 1 / (1 + np.exp([-1, -2])), atol=1e-5)


def test_labels_rule_values_out_and_those_that_none_explains_are_named(rules):
    y = [None] * 12
    y[0] = "right_hand"
    y[4:8] = ["left_hand", "left_hand", "right_hand", None]
    with pytest.warns(RuleWarning, match="parts 1.*trials 5 stand"):
        decoder = by_rules(rules(LATERALITY + CUE_LISTS)).fit(small_subject(12), y)
    assert decoder.abduced_["value"].tolist()[:2] == ["second", "first"]
    assert decoder.abduced_["confidence"].tolist()[:2] == [1, 1]
    labels = decoder.revisions_["revised_label"].tolist()
    assert labels[:4] == ["right_hand"] * 2 + ["left_hand"] * 2 and labels[5] == "left_hand"


def test_two_hidden_values_may_share_a_part_but_not_a_trial(rules):
    text = LATERALITY + "hidden(Name, Hand, 0) :- member(Name, [odd, even]), class_label(Hand).\n"
    apart = "implies(T, Name, Hand, Hand) :- N is T mod 2, nth0(N, [even, odd], Name).\n"
    y = [HANDS[0], HANDS[1], *[None] * 6]
    decoder = by_rules(rules(text + apart)).fit(small_subject(8), y)
    assert decoder.revisions_["revised_label"].tolist() == HANDS * 4
    with pytest.raises(RuleError, match="two hidden values"):
        by_rules(rules(text + "implies(_, _, Hand, Hand).\n")).fit(small_subject(8), y)


def test_older_files_keep_their_own_helpers_and_may_end_in_txt(rules):
    own = """
        hidden(a, b, 0.5). implies(a, b, c, 0.25). word(a).
        supports(_, left_hand, own, S) :- word(W), hidden(W, _, A), implies(W, _, _, B), S is A + B.
    """
    decoder = unlabelled(by_rules(rules(LATERALITY + own, "rules.txt")), small_subject(8))
    assert decoder.explain(0).terms.query("rule == 'own'")["strength"].tolist() == [0.75]
    assert decoder.abduced_.empty
    with pytest.raises(ValueError, match="no hidden values"):
        decoder.abduce(small_subject(8))


def test_only_shipped_files_can_be_included(rules):
    assert "midline" in KnowledgeBase(rules(":- include(p300).\n")).regions
    with pytest.raises(RuleError, match=r"mine\.pl:2: only a shipped"):
        KnowledgeBase(rules("\n:- include('other.pl').\n"))


def test_a_rule_that_search_cannot_meet_says_so_and_points_to_hidden_values(rules):
    rule = """violation(Labels, one, inf) :-
        findall(T, member(T-left_hand, Labels), Left), Left \\== [0, 3, 5, 6, 11, 12, 17, 19]."""
    with pytest.warns(RuleWarning, match=r"search found no.*hidden/3") as caught:
        decoder = unlabelled(by_rules(rules(LATERALITY + rule)), small_subject(24))
    assert "Given labels" not in str(caught[0].message)
    assert decoder.history_["violation"].iloc[-1] > 0


def test_a_real_person_spells_with_no_labels(real, rules):
    about = json.loads((real / "speller/u05.json").read_text())
    epochs = mne.read_epochs(real / "speller/u05-epo.fif")["repetition <= 5"]
    decoder = AbductiveDecoder(kb=["speller", rules(grid_text(about["lights"]))], rounds=1)
    found = unlabelled(decoder, epochs).abduced_
    assert np.mean(found["value"] == list(about["spelled"])) > 0.85
