from pathlib import Path

import numpy as np
import pytest

from abl_eeg import DataWarning
from abl_eeg.io.clock import find_timeline

FILE = Path("a.csv")


def timeline(**evidence):
    return find_timeline(FILE, len(evidence.get("stamps", evidence.get("counter"))), **evidence)


def on_arrival(rng, positions, rate):
    """Stamp packets as they arrive: late by chance, some after a stall, spread out or not."""
    size = rng.choice([1, 2, 4, 12, 25])
    packet = np.arange(len(positions)) // size
    last = positions[np.minimum((packet + 1) * size, len(positions)) - 1]
    arrival = last / rate + rng.exponential(rng.uniform(0.001, 0.01), packet[-1] + 1)[packet]
    for start in rng.uniform(1, arrival[-1] - 2, 3):
        end = start + rng.uniform(0.05, 0.9)
        arrival[(start < arrival) & (arrival < end)] = end
    backdated = (last - positions) / rate * rng.integers(2)
    return 1.7e9 + arrival - backdated


@pytest.mark.parametrize("seed", range(30))
def test_late_stamps_are_no_loss(seed):
    rng = np.random.default_rng(seed)
    rate = rng.choice([125, 200, 256, 500])
    positions = np.arange(rng.integers(20, 60) * rate)
    stamps = on_arrival(rng, positions, rate * rng.uniform(0.997, 1.003))
    found = timeline(stamps=stamps, stated=rate if seed % 2 else None)
    assert (found.sfreq, found.splices) == (rate, ())
    np.testing.assert_array_equal(found.positions, positions)


@pytest.mark.parametrize("seed", range(30))
def test_dropouts_are_found_and_leave_the_rate_alone(seed):
    rng = np.random.default_rng(seed)
    rate = rng.choice([125, 200, 256, 500])
    steps = np.ones(60 * rate, int)
    holes = np.arange(1800, len(steps) - 1000, 300 * rng.integers(4, 12))
    steps[holes] += (rng.uniform(0.3, 3, len(holes)) * rate).astype(int)
    positions = steps.cumsum() - 1
    found = timeline(stamps=on_arrival(rng, positions, rate), stated=rate if seed % 2 else None)
    assert found.sfreq == rate
    lost = np.diff(found.positions) - 1
    assert lost.sum() == pytest.approx((steps - 1).sum(), abs=0.05 * rate * len(holes))
    # A stall that runs into a dropout may move it by as much.
    assert all(np.abs(holes - row).min() < rate for row in np.flatnonzero(lost))
    assert all(np.abs(np.flatnonzero(lost) - hole).min() < rate for hole in holes)


@pytest.mark.parametrize("seed", range(10))
def test_computed_stamps_show_every_missing_sample(seed):
    rng = np.random.default_rng(seed)
    rate = rng.choice([100, 128, 250, 300])
    positions = np.flatnonzero(np.r_[True, rng.random(3000) > 0.04])
    found = timeline(stamps=(positions / rate).round(4))
    assert found.sfreq == rate
    np.testing.assert_array_equal(found.positions, positions)


@pytest.mark.parametrize(
    ("cycle", "packet"),
    [
        (np.arange(256), 1),
        (np.arange(1, 256, 2), 1),
        (np.r_[0, np.repeat(np.arange(101, 201), 2)], 2),
        (np.r_[0, np.repeat(np.arange(1, 101), 2)], 2),
        (np.repeat(np.arange(100), 2), 2),
        (np.arange(1, 3001), 1),
    ],
    ids=["cyton", "daisy", "ganglion-19-bit", "ganglion-18-bit", "ganglion-3", "unicorn"],
)
def test_counters_show_lost_packets_and_nothing_else(cycle, packet):
    counter = np.resize(cycle, 3000)
    np.testing.assert_array_equal(timeline(counter=counter, stated=200).positions, range(3000))
    for value in np.random.default_rng(0).choice(np.unique(cycle)[2:-5], 10):
        start = np.flatnonzero(counter == value)[0]
        kept = np.delete(np.arange(3000), range(start, start + 3 * packet))
        np.testing.assert_array_equal(timeline(counter=counter[kept], stated=200).positions, kept)


@pytest.mark.parametrize("pause", [0.2, 3, 256 / 250, 600])
def test_a_pause_lasts_as_long_as_the_stamps_say_although_the_counter_starts_afresh(pause):
    rows = np.arange(5000)
    stamps = (rows // 5 + 1) / 50 + pause * (rows >= 2100)
    counter = np.r_[rows[:2100], rows[:2900]] % 256
    found = timeline(stamps=stamps, counter=counter, stated=250)
    assert found.positions[2100] - 2100 == pytest.approx(250 * pause, abs=1)
    assert found.positions[-1] - found.positions[2100] == 2899


def test_a_clock_that_restarts_is_a_splice():
    found = timeline(stamps=np.r_[np.arange(1000), np.arange(500, 2000)] / 100)
    assert (found.sfreq, found.splices, found.positions[-1]) == (100, (10,), 2499)
    np.testing.assert_allclose(found.onsets(np.array([2, 7, 12])), [2, np.nan, 17])


@pytest.mark.parametrize("row", [0, 700, -1])
@pytest.mark.parametrize("value", [0, np.nan, 2e9])
def test_one_wild_stamp_changes_nothing(row, value):
    stamps = 1.7e9 + np.arange(2000) / 100
    stamps[row] = value
    found = timeline(stamps=stamps)
    assert (found.sfreq, found.splices, found.positions[-1]) == (100, (), 1999)


def test_a_wrong_stated_rate_is_reported():
    with pytest.warns(DataWarning, match=r"states 250 Hz.*stamps.* 125 Hz"):
        assert timeline(stamps=np.arange(4000) // 3 * 3 / 125, stated=250).sfreq == 125
