"""What can be shown of GPUs on a machine without one."""

import pickle
from contextlib import contextmanager

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

from abl_eeg import AbductiveDecoder
from abl_eeg.perception.devices import resolve_device, seeded
from abl_eeg.perception.networks.blocks import SpatioTemporalFilter
from abl_eeg.perception.networks.sstacnet import SSTACNet
from abl_eeg.perception.training import Batches, Recipe, train


def brief(perception):
    return AbductiveDecoder(perception, rounds=0, perception_params={"max_steps": 2})


@pytest.fixture
def two_gpus(monkeypatch):
    """Stands in for torch.cuda's generators, as its manual describes them."""
    states, current = {0: "first", 1: "second"}, [0]

    @contextmanager
    def device(chosen):
        current.append(chosen.index)
        yield
        current.pop()

    for name, function in {
        "is_available": lambda: True,
        "device_count": lambda: 2,
        "device": device,
        "manual_seed": lambda seed: states.update({current[-1]: seed}),
        "get_rng_state": lambda chosen: states[chosen.index],
        "set_rng_state": lambda state, chosen: states.update({chosen.index: state}),
    }.items():
        monkeypatch.setattr(torch.cuda, name, function)
    return states


def test_the_chosen_gpu_is_seeded_and_no_other(two_gpus):
    with seeded(7, resolve_device("cuda:1")):
        assert two_gpus == {0: "first", 1: 7}
    assert two_gpus == {0: "first", 1: "second"}
    with pytest.raises(ValueError, match=r"no cuda:2 device.*'cuda:1'"):
        resolve_device("cuda:2")


def test_torch_chooses_the_optimisers_path_off_the_cpu(monkeypatch):
    made, adamw = [], torch.optim.AdamW
    monkeypatch.setattr(torch.optim, "AdamW", lambda *a, **k: made.append(adamw(*a, **k)))
    batches = Batches(*[np.ones(1)] * 3, np.random.default_rng(0))
    train(nn.Linear(1, 1, device="meta"), None, batches, Recipe(), 0, torch.device("meta"))
    assert (made[0].defaults["fused"], made[0].defaults["foreach"]) == (None, None)


@pytest.mark.parametrize("length", [16, 33])
def test_filtering_without_fft_gives_the_same(length):
    layer, x = SpatioTemporalFilter(3, 4, 2, length), torch.randn(2, 3, 100)
    torch.testing.assert_close(layer.by_convolution(x), layer.by_fft(x), atol=1e-5, rtol=0)


def test_training_needs_no_unfold():
    used = set()

    class Recording(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            used.add(str(function))
            return function(*args, **kwargs or {})

    with Recording():
        SSTACNet(3, 500, 2)(torch.randn(2, 3, 500)).sum().backward()
    assert used and not [name for name in used if "unfold" in name]


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without CUDA")
def test_a_pickle_from_a_gpu_opens_without_one(epochs, monkeypatch):
    decoder = brief("sstacnet").fit(epochs[:20])
    expected, moved = decoder.predict_proba(epochs[:4]), []
    decoder.perception_.device = torch.device("cuda:0")
    monkeypatch.setattr(nn.Module, "cpu", lambda module: moved.append(module) or module)
    arrived = pickle.loads(pickle.dumps(decoder))
    assert [type(module).__name__ for module in moved] == ["SSTACNet", "SelectionVAE"]
    assert decoder.perception_.network not in moved
    np.testing.assert_array_equal(arrived.predict_proba(epochs[:4]), expected)


@pytest.mark.parametrize("name", ["sse", "sstacnet", "hbcinet", "meet", "own"])
def test_a_default_of_float64_changes_nothing(epochs, name, tmp_path):
    own = nn.Sequential(nn.Flatten(), nn.Linear(7 * 384, 2)) if name == "own" else None
    expected = brief(own or name).fit(epochs[:20]).predict_proba(epochs[:4])
    torch.set_default_dtype(torch.float64)
    try:
        brief(own.double() if own else name).fit(epochs[:20]).save(tmp_path / "model.abl")
        loaded = AbductiveDecoder.load(tmp_path / "model.abl", perception=own)
        np.testing.assert_array_equal(loaded.predict_proba(epochs[:4]), expected)
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
