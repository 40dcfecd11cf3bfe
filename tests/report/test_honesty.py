"""The report draws only its own trials' signals, and claims only what was tested."""

import html
import re
from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import HANDS, LATERALITY, ROOT, SWAPPED, hide, names, quick, with_data

from abl_eeg import AbductiveDecoder, report
from abl_eeg.report import figures, page
from abl_eeg.report.by_class import NothingToCompareError
from abl_eeg.report.class_power import class_power
from abl_eeg.report.comparisons import COMPARISONS
from abl_eeg.report.label_sheet import blind_trials
from abl_eeg.report.study_page import render_index

pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning")


@pytest.fixture(scope="module")
def fitted(epochs):
    """Fitted on a later start than the recording's, so that the two have other fingerprints."""
    return quick(rounds=1).fit(epochs[:40].crop(0.5), hide(epochs[:40], 5))


@pytest.fixture
def text_of(monkeypatch):
    """Render a page without turning its figures into images, which is slow."""
    monkeypatch.setattr(figures.InlineFigure, "png", lambda *_: b"")
    monkeypatch.setitem(COMPARISONS, "power", replace(COMPARISONS["power"], captioned=lambda _: {}))
    return lambda decoder, truth=None, trial=None: html.unescape(
        page.render(decoder, truth, trial, None)
    )


def test_trials_are_found_in_any_order_among_others_and_in_a_longer_cut(fitted, epochs):
    mixed = epochs[np.random.default_rng(0).permutation(len(epochs))]
    assert class_power(fitted, mixed).contrasts.equals(class_power(fitted, epochs[:40]).contrasts)
    own, found = (report.plot_trial(fitted, 7, X).axes[0].lines[0] for X in (None, mixed))
    assert np.corrcoef(own.get_ydata(), found.get_ydata())[0, 1] > 0.95
    with pytest.raises(ValueError, match=r"lack 2 of the decoder's 40 .*: trial 3, trial 8"):
        report.plot_erd(fitted, epochs.copy().drop([3, 8]))


def test_another_persons_signals_are_refused(fitted, epochs, tmp_path):
    other = with_data(epochs, np.random.default_rng(1).normal(size=epochs.get_data().shape))[:40]
    few = quick(rounds=0, classes=HANDS).fit(epochs[:40], hide(epochs[:40]))
    for draw in (
        lambda: fitted.report(tmp_path / "report.html", X=other),
        lambda: report.plot_trial(fitted, 0, other),
        lambda: report.plot_erd(few, other),
        lambda: report.plot_spectra(fitted, other),
        lambda: report.plot_contrast(fitted, other),
    ):
        with pytest.raises(ValueError, match="none of these 40 trials") as refusal:
            draw()
        assert not isinstance(refusal.value, NothingToCompareError)
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize("name", ["model-v1", "v2/fitted", "v3/streamed"])
def test_a_model_without_fingerprints_still_takes_its_trials(name, text_of):
    old = AbductiveDecoder.load(ROOT / f"tests/fixtures/{name}.abl")
    layout, count = old.state_.model.layout, len(old.revisions_)
    data = np.random.default_rng(0).normal(size=(count, len(layout.ch_names), layout.n_times))
    trials = mne.EpochsArray(data, mne.create_info(layout.ch_names, layout.sfreq, "eeg"))
    text = page.render(old, None, None, trials)
    assert "scalogram" in text and "matched by number" in text
    with pytest.raises(ValueError, match=f"of the decoder's {count} training trials"):
        report.plot_trial(old, 0, trials[1:])


def test_no_figure_gives_a_blind_trial_away(fitted, epochs, text_of, monkeypatch):
    blind = blind_trials(fitted.state_.record)
    turned = quick(rounds=0).fit(epochs[:40].crop(0.5)[::-1], hide(epochs[:40], 5)[::-1])
    assert sorted(39 - trial for trial in blind_trials(turned.state_.record)) == blind
    table = fitted.revisions_
    favourite = table[table["given"].isna()].sort_values(["revised", "confidence"]).index[-1]
    monkeypatch.setattr(page, "blind_trials", lambda _: [favourite])
    drawn = {}
    monkeypatch.setattr(page, "filled", lambda _, **values: drawn.update(values) or "")
    text_of(fitted)
    evidence, *_, featured = drawn["figures"].values()
    assert not featured.get_suptitle().startswith(f"Trial {favourite}:")
    shown = {x for dots in evidence.axes[0].collections for x, _ in dots.get_offsets()}
    assert shown == set(range(40)) - {favourite}
    text_of(fitted, trial=favourite)
    assert drawn["blind"] == []


def test_the_decoders_own_labels_are_shown_as_no_evidence(fitted, epochs, text_of):
    again = quick(rounds=1).fit(epochs[:40], fitted.revisions_["revised_label"])
    counts = [len(dots.get_offsets()) for dots in report.plot_evidence(again).axes[0].collections]
    assert counts == [0, 0, 0, 40] and class_power(again).labels == "revised"
    with pytest.raises(NothingToCompareError, match="independent of the decoder"):
        report.plot_contrast(again, labels="given")
    text = text_of(again)
    assert "crosses" not in text and "<dd>decoder 40</dd>" in text
    assert text.split("<script>")[0].rstrip().endswith(f"{again.methods()}</p>")


@pytest.mark.filterwarnings("ignore::abl_eeg.RuleWarning")
def test_concerns_and_reloaded_rules_reach_the_page(epochs, rules, text_of):
    decoder = quick(kb=rules(SWAPPED), rounds=1).fit(epochs)
    found, text = decoder.assess(), text_of(decoder)
    assert found.above_chance and 'id="verdict" class="doubts"' in text
    assert all(sentence in text for sentence in found.concerns.values())
    assert "from the earlier rules" not in text
    rules(LATERALITY)
    decoder.reload_rules()
    assert "from the earlier rules" in text_of(decoder)


def test_unequal_classes_have_their_own_chance(epochs, text_of):
    rare = epochs[(names(epochs) == HANDS[0]) | (np.arange(80) < 20)]
    decoder = quick(rounds=1).fit(rare)
    found, text = decoder.assess(), text_of(decoder, names(rare))
    assert report.plot_evidence(decoder).axes[0].lines[0].get_ydata()[0] == found.chance > 0.7
    assert f"<dd>{found.balanced_accuracy:.0%}, where chance is 50%" in text
    assert re.search(r"%, balanced \d", text) and "<span>commonest class" in text


def test_a_studys_index_shows_the_same():
    row = {"accuracy": 0.9, "low": 0.85, "high": 0.95, "chance": 0.8, "above_chance": True}
    row |= {"balanced_accuracy": 0.7, "n_classes": 2, "labelled": 40, "sessions": 1, "report": ""}
    row |= {"basis": "cross-validation", "simulated": False, "in_group": False}
    row |= {"concerns": {"drift": "It drifts."}, "cautions": {"Artefacts": "2 of 40 trials"}}
    untested = row | {"basis": "split halves", "balanced_accuracy": 0.99, "concerns": {}}
    text = render_index("s", {"a": row, "b": untested}, {"error": ""}, [], "summary.csv")
    assert re.findall('<tr class="(.*)"', text) == ["doubts", "works"]
    assert "Mean balanced accuracy of 1 with labels, where chance is 50%</dt><dd>70%" in text
    assert "commonest class 80%; balanced 70%" in text and "Artefacts: 2 of 40" in text
