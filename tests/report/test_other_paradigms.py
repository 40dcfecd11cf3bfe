"""The figures and pages of evoked responses, flicker, and rhythms other than motor imagery."""

import re

import mne
import numpy as np
import pytest
from helpers import names
from matplotlib.figure import Figure
from planted import FLICKERS, flashes, flickers

from abl_eeg import AbductiveDecoder
from abl_eeg.evaluation import study
from abl_eeg.report import plot_tones, plot_trial, plot_waveform_contrast, plot_waveforms
from abl_eeg.report.class_waveforms import class_waveforms
from abl_eeg.report.waveforms import captioned

pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning")
IMAGERY = re.compile(r"imagin|imagery|motor|hemispher|\bhands?\b", re.IGNORECASE)


@pytest.fixture(scope="module")
def p300():
    return AbductiveDecoder(kb="p300", rounds=1).fit(flashes())


@pytest.fixture(scope="module")
def ssvep(tmp_path_factory):
    path = tmp_path_factory.mktemp("rules") / "flickers.pl"
    path.write_text(FLICKERS, encoding="utf-8")
    return AbductiveDecoder(kb=["ssvep", path], rounds=1).fit(flickers())


def curve(axes, label):
    [line] = [line for line in axes.lines if line.get_label().strip().startswith(label)]
    return np.asarray(line.get_xdata()), np.asarray(line.get_ydata())


def text_of(path):
    return re.sub(r'base64,[^"]*', "", path.read_text(encoding="utf-8"))


def test_the_difference_is_that_of_mne_in_microvolts(p300):
    midline, visual = plot_waveforms(p300).axes[2:]
    times, difference = curve(midline, "target \N{MINUS SIGN} nontarget")
    during = (times > 0.25) & (times < 0.4)
    epochs = flashes().apply_baseline((0, 0.15))
    by_mne = mne.combine_evoked(
        [epochs["target"].average(), epochs["nontarget"].average()], [1, -1]
    )
    for axes, channels in ((midline, ["Cz", "Pz"]), (visual, ["PO7", "PO8"])):
        expected = by_mne.get_data(channels, "uV", 0.25, 0.4).mean()
        assert curve(axes, "target")[1][during].mean() == pytest.approx(expected, abs=0.25)
    assert difference[during].mean() > 2
    shaded = [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in midline.patches]
    np.testing.assert_allclose(shaded, [(0.15, 0.25), (0.2, 0.45)])
    late = plot_waveform_contrast(p300).axes[1]
    discs = dict(
        zip((t.get_text() for t in late.texts), late.collections[0].get_array(), strict=True)
    )
    assert discs["Cz*"] == pytest.approx(6, abs=1.2) and "Pz" in discs


def test_the_caption_gives_the_peak_of_the_difference_and_its_width(p300):
    caption, figure = next(iter(captioned(class_waveforms(p300)).items()))
    numbers = re.search(r"is (\S+) µV, at \w+ and (\S+) s, .* from (\S+) to (\S+) s", caption)
    height, time, start, end = map(float, numbers.groups())
    curves = [curve(axes, "target \N{MINUS SIGN}") for axes in figure.axes[len(figure.axes) // 2 :]]
    times, drawn = max(curves, key=lambda own: np.abs(own[1]).max())
    assert drawn[times == time] == pytest.approx(height, abs=0.05)
    assert np.abs(drawn).max() == pytest.approx(abs(height), abs=0.05)
    shares = drawn[(start <= times) & (times <= end)] / drawn[times == time]
    assert shares[1:-1].min() >= 0.5 > shares[[0, -1]].max()


def test_a_loaded_decoder_draws_the_same_from_trials_in_any_unit(p300, tmp_path):
    p300.save(tmp_path / "a.abl")
    loaded = AbductiveDecoder.load(tmp_path / "a.abl")
    with pytest.raises(ValueError, match="X="):
        plot_waveforms(loaded)
    figure = Figure()
    grid = figure.subplots(2, 2)
    epochs = flashes().apply_function(lambda signal: 1e6 * signal)
    assert plot_waveforms(loaded, epochs, axes=grid) is figure
    expected = curve(plot_waveforms(p300).axes[0], "target")
    np.testing.assert_allclose(curve(grid[0, 0], "target"), expected, atol=0.01)


def test_revised_labels_are_owned_up_to_and_get_no_stars(p300, ssvep):
    for plot, decoder in (
        (plot_waveforms, p300),
        (plot_waveform_contrast, p300),
        (plot_tones, ssvep),
    ):
        figure = plot(decoder, labels="revised")
        assert "no evidence" in " ".join(figure.get_supxlabel().split())
        assert not any("*" in text.get_text() for axes in figure.axes for text in axes.texts)


def test_each_class_peaks_on_its_own_marked_frequency(ssvep, p300):
    for axes, hertz in zip(plot_tones(ssvep).axes, (17, 13), strict=True):
        frequencies, decibels = curve(axes, "spectrum")
        assert frequencies[decibels.argmax()] == pytest.approx(hertz, abs=0.15)
        assert [text.get_position()[0] for text in axes.texts] == [hertz, 2 * hertz]
    with pytest.raises(ValueError, match="plot_spectra"):
        plot_tones(p300)


def test_occlusion_of_a_target_finds_its_response(p300):
    trial = int(p300.predict_proba(flashes())[:, 1].argmax())
    occlusion = plot_trial(p300, trial).axes[1]
    effects = occlusion.collections[0].get_array()
    row, column = np.unravel_index(effects.argmin(), effects.shape)
    assert occlusion.get_yticklabels()[row].get_text() == "Cz" and 4 <= column < 9


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        (
            "p300",
            ["evoked responses", "Sosulski", "17% target", "weight in what"],
            ["whitening", "Chen"],
        ),
        ("ssvep", ["flicker by class", "Chen", "whitening", "weight in what"], ["Sosulski"]),
    ],
)
def test_a_page_tells_of_its_own_paradigm(name, said, unsaid, request, tmp_path):
    request.getfixturevalue(name).report(tmp_path / "a.html")
    page = text_of(tmp_path / "a.html")
    assert [word for word in said + unsaid if word in page] == said
    assert not IMAGERY.findall(page)


def test_closed_eyes_have_no_hands_and_no_hemispheres(tmp_path):
    epochs = flickers()
    labels = np.where(np.array(names(epochs)) == "slow", "eyes_closed", "eyes_open")
    decoder = AbductiveDecoder("none", kb="eyes_closed", rounds=1, learn_weights=False)
    decoder.fit(epochs, labels).report(tmp_path / "a.html")
    page = text_of(tmp_path / "a.html")
    assert "ERD/ERS" in page and not IMAGERY.findall(page)
    assert plot_trial(decoder, 0).texts[0].get_text() == "Channels"


@pytest.mark.parametrize(
    ("make", "kb", "heading", "n_figures"),
    [(flashes, "p300", "evoked responses", 3), (flickers, "ssvep", "response to flicker", 2)],
)
def test_a_study_averages_people_of_different_rates(make, kb, heading, n_figures, rules, tmp_path):
    for seed, sfreq in enumerate((100, 128)):
        make(sfreq=sfreq, seed=seed).save(tmp_path / f"{seed}-epo.fif")
    manifest = rules("file,subject\n0-epo.fif,a\n1-epo.fif,b\n", "study.csv")
    kb = [kb, rules(FLICKERS)] if kb == "ssvep" else kb
    found = study(manifest, tmp_path / "out", decoder=AbductiveDecoder("none", kb=kb, rounds=1))
    page = text_of(found.index)
    assert found.failures.empty and heading in page and "error over people" in page
    assert page.count("<img") == n_figures and not IMAGERY.findall(page)
