"""Flashes in, symbols out, on a simulated speller."""

import json
import math
import shlex

import numpy as np
import pytest
from helpers import speller

from abl_eeg import AbductiveDecoder, load_epochs, simulate
from abl_eeg.cli import main
from abl_eeg.data.simulation import GRID, as_recording
from abl_eeg.live import Replay, SessionOptions, StreamingDecoder, run_session
from abl_eeg.live.page.display import Display
from abl_eeg.live.parts import Standing
from abl_eeg.model.abducing import abduce, weigh
from abl_eeg.rules.shipped_rules import grid_facts

CHANNELS = ["Cz", "Pz", "PO7", "PO8"]


def flashes(text, repetitions=3, effect=0.95, **options):
    return simulate(
        text=text, repetitions=repetitions, effect=effect, ch_names=CHANNELS, sfreq=64, **options
    )


def fresh(**options):
    return AbductiveDecoder("none", speller(), verbose=False, **options)


@pytest.fixture(scope="module")
def model():
    epochs = flashes("ABCDEFGH", random_state=1)
    return fresh().fit(epochs)


def replayed(epochs, decoder, **options):
    options = SessionOptions(**{"n_labelled": 0} | options)
    return run_session(Replay(epochs, speed=math.inf), decoder, options, notify=bool)


def pushed(decoder, raw, markers, size, delay=0, **options):
    """Return each decision, with the time at which it came."""
    found = []
    samples = raw.get_data()
    with StreamingDecoder(decoder, raw.info, notify=bool, **options) as stream:
        for start in range(0, raw.n_times, size):
            times = raw.times[start : start + size]
            span = times[0] - delay, (start + size) / raw.info["sfreq"] - delay
            due = [marker for marker in markers if span[0] <= marker[0] < span[1]]
            made = stream.push(samples[:, start : start + size], times, due)
            found += [(times[-1], decision) for decision in made]
    return found


def test_a_replay_spells_from_the_first_symbol_and_can_be_fitted_again(tmp_path, capsys):
    as_recording(flashes("HI", 5), 0.4).save(tmp_path / "a_raw.fif")
    (tmp_path / "grid.pl").write_text(grid_facts(GRID))
    words = ["replay", tmp_path / "a_raw.fif", "--rules", "speller", tmp_path / "grid.pl"]
    words += ["--perception", "none", "--labelled", 0, "--speed", "max", "--out", tmp_path / "run"]
    assert main(list(map(str, words))) == 0
    printed, said = capsys.readouterr()
    assert printed == (tmp_path / "run/decisions.jsonl").read_text()
    decisions = [json.loads(line) for line in printed.splitlines()]
    shown = [[each[key] for key in ("label", "cue", "text", "n_trials")] for each in decisions]
    assert shown == [["H", "H", "H", 60], ["I", "I", "HI", 60]]
    assert all(each["confidence"] == each["probabilities"][each["label"]] for each in decisions)
    assert "The text is HI" in said and "correction: 2 right" in said and "new symbols" in said
    assert "s to a decision" in said
    assert AbductiveDecoder.load(tmp_path / "run/model.abl").assess().n_labelled == 0
    advice = shlex.split(said.split("abl-eeg ")[-1].splitlines()[0])
    rules = advice[advice.index("--rules") + 1 :]
    recorded = load_epochs(advice[1], kb=rules)
    assert "".join(fresh().fit(recorded, [None] * 120).abduced_["value"]) == "HI"


def test_a_replay_of_stored_flashes_gives_no_speed(tmp_path, capsys):
    flashes("HI").save(tmp_path / "a-epo.fif")
    (tmp_path / "grid.pl").write_text(grid_facts(GRID))
    words = ["replay", tmp_path / "a-epo.fif", "--rules", "speller", tmp_path / "grid.pl"]
    assert main([*map(str, words), "--perception", "none", "--speed", "max"]) == 0
    said = capsys.readouterr().err
    assert "Before any correction" in said and "a minute" not in said


@pytest.mark.parametrize("end", ["marker", "pause", "repetitions", "late markers"])
def test_a_symbol_comes_with_the_end_of_its_last_response(model, end):
    is_unbroken = end in ("marker", "repetitions")
    raw = as_recording(flashes("OK"), 0.1875, 0.1875 if is_unbroken else 2)
    notes = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    markers = [(at, text.split("/")[-1]) for at, text in notes if "/" in text or end == "marker"]
    options = {"repetitions": 3} if end == "repetitions" else {}
    delay = 1.2 if end == "late markers" else 0
    found = pushed(model, raw, markers, 4, delay, learn=False, **options)
    assert [decision.n_trials for _, decision in found] == [36, 36]
    lasts = [at for at, text in markers if text != "selection"][35::36]
    np.testing.assert_allclose([decision.time - 0.8 for _, decision in found], lasts, atol=0.21)
    assert all(at - decision.time < delay + 0.07 for at, decision in found)
    whole = pushed(model, raw, markers, raw.n_times, learn=False, **options)
    assert [decision for _, decision in whole] == [decision for _, decision in found]


def test_stop_at_ends_a_selection_once_but_not_while_the_decoder_may_be_guessing(model):
    early = replayed(flashes("GO", 6), model, stop_at=0.9, learn=False).decisions
    assert [decision.label for decision in early] == ["G", "O"]
    assert all(each.n_trials in (12, 24, 36) and each.confidence >= 0.9 for each in early)
    guessed = replayed(flashes("GO", 2, effect=0), fresh(), stop_at=0.03)
    assert not guessed.assessment.above_chance
    assert [decision.n_trials for decision in guessed.decisions] == [24, 24]


def test_a_first_symbol_does_not_see_its_labels_and_is_corrected_by_them():
    epochs = flashes("AB C")
    epochs.events[:36, 2] = np.where(epochs.metadata["stimulus"][:36].isin([6, 8]), 2, 1)
    first, second, third = replayed(epochs, fresh(), n_labelled=1).decisions
    assert (first.label, first.cue) == ("A", "6")
    assert [second.text[0], third.text[0], third.text[2]] == ["6", "6", " "]


def test_a_saved_model_and_a_prior_go_on_learning(model):
    for decoder in (model, fresh(prior=model)):
        result = replayed(flashes("UP"), decoder)
        assert result.decisions[-1].text == "".join(result.decoder.abduced_["value"]) == "UP"


def test_a_selection_without_signal_gets_no_symbol(model):
    epochs = flashes("NO")
    epochs._data[:36] = 0
    first, second = replayed(epochs, model, learn=False).decisions
    assert first.label is None and "flat" in first.reason and second.text == "?O"


def test_trials_weighed_in_pieces_give_the_values_of_the_whole(model):
    state, trials = model.state_, model._trials(flashes("XY", effect=0.1))
    pieces = [
        weigh(state.model, state.session, trials[rows])[0]
        for rows in np.split(np.arange(72), [20, 50])
    ]
    joined = sum(pieces[1:], pieces[0]).abduction(state.model, state.session, is_open=False)
    whole, _ = abduce(state.model, state.session, trials)
    np.testing.assert_allclose(joined.probabilities, whole.probabilities, atol=1e-4)


def test_the_page_shows_the_text_with_its_corrections(model, browser):
    expect = pytest.importorskip("playwright.sync_api").expect
    display = Display(0)
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(display.url)
        rows = [(0, "H", 0.99, "H"), (0, "I", 0.99, "J"), (1, "<", 0.4, "<")]
        display.show_text(dict(enumerate(Standing(*row) for row in rows)))
        display.assess(model.assess())
        expect(page.locator("#text")).to_have_text("HIJ <")
        expect(page.locator("#text .corrected rt")).to_have_text("J")
        expect(page.locator("#text .unsure")).to_have_text("<")
        expect(page.locator("#expected")).to_contain_text("symbols")
    display.close()
