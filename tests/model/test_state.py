"""The parts of a decoder's state, and its sources of scores."""

import copy
from dataclasses import fields, is_dataclass

import numpy as np
import pytest
from helpers import HANDS, hide, names, quick, small_subject

from abl_eeg import AbductiveDecoder
from abl_eeg.data.labels import class_key
from abl_eeg.model.sources import ADDED_SOURCES, AddedSource


def arrays_in(thing):
    if isinstance(thing, np.ndarray):
        yield thing
    elif is_dataclass(thing):
        for field in fields(thing):
            yield from arrays_in(getattr(thing, field.name))
    elif isinstance(thing, dict):
        for value in thing.values():
            yield from arrays_in(value)


@pytest.mark.parametrize("is_streamed", [False, True])
def test_no_update_changes_the_state_that_it_starts_from(epochs, rules, is_streamed):
    start = AbductiveDecoder().fit(epochs[:40], hide(epochs[:40]))
    if is_streamed:
        start.partial_fit(epochs[40:56], [None] * 16)
    held = list(arrays_in(start.state_))
    before = [array.copy() for array in held]
    probabilities = start.predict_proba(epochs[:5])
    copy.copy(start).partial_fit(epochs[56:])
    copy.copy(start).partial_fit(epochs[56:], new_session=True)
    copy.copy(start).adapt(epochs[56:]).decide(epochs[:5])
    copy.copy(start).reload_rules(["motor_imagery", rules("supports(_, left_hand, bias, 1).")])
    assert len(held) > 40 and all(map(np.array_equal, held, before))
    np.testing.assert_array_equal(start.predict_proba(epochs[:5]), probabilities)


class Laterality(AddedSource):
    description = short_name = "the laterality index"

    def __init__(self, rows):
        self.rows = rows

    @classmethod
    def build(cls, layout, classes, prior):
        opposite = {"left_hand": "C4", "right_hand": "C3"}
        rows = layout.rows_in([opposite.get(class_key(name), "none") for name in classes.names])
        return cls(rows) if len(rows) == len(classes.names) else None

    def scores(self, measurement):
        return -measurement.power[:, self.rows].mean(axis=(2, 3))

    def share(self, agreement):
        return 0.3


def test_a_source_that_is_listed_is_stacked_explained_saved_and_streamed(monkeypatch, tmp_path):
    epochs = small_subject(60, effect=0.7)
    quick().fit(epochs).save(tmp_path / "before.abl")
    monkeypatch.setitem(ADDED_SOURCES, "index", Laterality)
    decoder = AbductiveDecoder("none", classes=HANDS).fit(epochs[:40])
    assert decoder.score(epochs[40:]) > 0.8
    assert np.mean(decoder.predict(epochs, use="network") == names(epochs)) > 0.75
    why = decoder.explain(0, epochs)
    np.testing.assert_allclose(why.terms.groupby("label")["cost"].sum(), why.costs)
    assert "the laterality index" in str(why)
    decoder.save(tmp_path / "model.abl")
    loaded = AbductiveDecoder.load(tmp_path / "model.abl")
    np.testing.assert_array_equal(loaded.predict_proba(epochs), decoder.predict_proba(epochs))
    assert loaded.partial_fit(epochs[40:]).score(epochs) > 0.8
    older = AbductiveDecoder.load(tmp_path / "before.abl")
    assert "index" not in set(older.explain(0, epochs).terms["kind"])
