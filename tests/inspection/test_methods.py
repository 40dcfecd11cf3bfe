import copy
import re

import mne
import pytest
from helpers import LATERALITY, ROOT, hide, small_subject

from abl_eeg import AbductiveDecoder, __version__
from abl_eeg.inspection.methods import REFERENCES


def test_it_tells_what_was_done_and_nothing_else(decoder, tmp_path):
    text = decoder.methods()
    said = ["80 trials", "8 of them", "3 rounds", "motor_imagery", "Zhong", "7 EEG", "seed was 0"]
    assert not [word for word in [*said, __version__, mne.__version__] if word not in text]
    unsaid = ["Huang", "prior", "Eye", "adapted", "incrementally", "filtered", "ZOOpt", "\n"]
    assert not [word for word in unsaid if word in text]
    decoder.save(tmp_path / "a.abl")
    assert AbductiveDecoder.load(tmp_path / "a.abl").methods() == text
    assert copy.copy(decoder).set_params(rounds=9, random_state=5).methods() == text


def test_without_rules_it_cites_no_abduction(epochs):
    text = AbductiveDecoder("tangent", rounds=0, random_state=None).fit(epochs).methods()
    assert not re.search("Zhong|abduct|motor_imagery|seed|References", text)


def test_it_follows_what_happens_after_the_fit(epochs, rules):
    decoder = AbductiveDecoder("tangent").fit(epochs, hide(epochs))
    later = small_subject(20, random_state=1)
    text = decoder.partial_fit(later, hide(later, 3)).methods()
    assert "fitted on 80 trials" in text and "from 20 trials, 6 of them labelled" in text
    assert "session of 24 trials" in decoder.adapt(small_subject(24, random_state=2)).methods()
    mine = rules(LATERALITY.split("\n", 4)[4])
    text = decoder.reload_rules(["motor_imagery", mine]).methods()
    assert "replaced" in text and "mine.pl" in text and str(mine.parent) not in text


@pytest.mark.parametrize("name", ["model-v1", "v1/none", "v2/continued", "v2/begun", "v3/helped"])
def test_an_older_model_claims_no_versions(name):
    text = AbductiveDecoder.load(ROOT / f"tests/fixtures/{name}.abl").methods()
    assert "Hz" in text and not re.search("MNE|Python|None|supplied| 0 (rounds|trials)", text)


def test_the_references_are_those_of_the_citation_file():
    cited = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    found = re.findall(r"^    (?:title|doi): (.*)", cited, re.MULTILINE)
    assert found and not [entry for entry in found if entry not in " ".join(REFERENCES.values())]
