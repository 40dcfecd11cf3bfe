"""Refusing a model file whose numbers would make the reader allocate without bound.

A few bytes can state any size. Sizes are known by their keys wherever in the manifest they stand.
"""

import math
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from abl_eeg._utils.archives import containers
from abl_eeg.data.limits import MAX_CHANNELS, MAX_TRIAL_SECONDS
from abl_eeg.perception.training import Recipe

_MAX_COUNT = {"n_classes": 1_000, "n_times": 2_000_000}
_MAX_LENGTH = {"ch_names": 2 * MAX_CHANNELS, "frequencies": 2_000, "names": 1_000}
_MAX_MODEL_OPTION = 4_096
_MAX_SETTING = 1_000_000
_MAX_TRIAL_VALUES = 50_000_000
_SPARE_TENSOR_VALUES = 50_000_000
_MAX_TENSORS = 10_000

_TRAINING_OPTIONS = {field.name for field in fields(Recipe)} | {"C"}
_FACTORIES = (torch.empty, torch.zeros, torch.ones, torch.rand, torch.randn, torch.eye)


def check_sizes(manifest: dict[str, Any]) -> None:
    """Raise ValueError for a count or a length that no fit could have given."""
    for _, node in containers(manifest):
        if not isinstance(node, dict):
            continue
        for key, value in node.items():
            if key in _MAX_COUNT:
                _at_most(key, value, _MAX_COUNT[key])
            elif key in _MAX_LENGTH and isinstance(value, list | np.ndarray):
                _at_most(f"the number of {key}", len(value), _MAX_LENGTH[key])
            elif key in ("perception_params", "perception_options") and isinstance(value, dict):
                _whole_numbers_at_most(value, _MAX_MODEL_OPTION, _TRAINING_OPTIONS)
            elif key == "settings" and isinstance(value, dict):
                _whole_numbers_at_most(value, _MAX_SETTING, {"random_state"})
        if {"n_times", "sfreq", "frequencies"} <= set(node):
            _check_layout(node)


def _check_layout(layout: dict[str, Any]) -> None:
    seconds = layout["n_times"] / layout["sfreq"]
    segments = seconds / layout["segment_seconds"]
    channels = len(layout["ch_names"])
    frequencies = len(layout["frequencies"])
    _at_most("a trial's seconds", seconds, MAX_TRIAL_SECONDS)
    _at_most("a trial's samples", channels * layout["n_times"], _MAX_TRIAL_VALUES)
    _at_most("a trial's energies", channels * frequencies * segments, _MAX_TRIAL_VALUES)
    # A wavelet has about 16 coefficients a second, or more if its frequency is higher.
    rates = np.clip(np.abs(layout["frequencies"]), 16, max(16, layout["sfreq"]))
    _at_most("the wavelets' size", rates.sum() * seconds * max(segments, 1), 4 * _MAX_TRIAL_VALUES)


def _whole_numbers_at_most(values: dict[str, Any], most: int, exempt: set[str]) -> None:
    for name, value in values.items():
        if isinstance(value, int) and name not in exempt:
            _at_most(name, abs(value), most)


def _at_most(what: str, amount: float, most: int) -> None:
    if not 0 <= amount <= most:
        raise ValueError(f"{what} is {amount}, outside 0 to {most:,}")


class TensorBudget(TorchFunctionMode):
    """Stops this thread from building a network much larger than the arrays in a manifest."""

    def __init__(self, manifest: dict[str, Any]) -> None:
        super().__init__()
        dicts = (node for _, node in containers(manifest) if isinstance(node, dict))
        stored = sum(v.size for node in dicts for v in node.values() if isinstance(v, np.ndarray))
        self._values = _SPARE_TENSOR_VALUES + stored
        self._tensors = _MAX_TENSORS

    def __torch_function__(
        self, func: Callable, types: Any, args: tuple = (), kwargs: dict | None = None
    ) -> Any:
        if func in _FACTORIES and args:
            shape = args[0] if isinstance(args[0], tuple | list) else args
            self._values -= math.prod(shape) ** (2 if func is torch.eye and len(args) == 1 else 1)
            self._tensors -= 1
            if min(self._values, self._tensors) < 0:
                raise ValueError("it describes a network far larger than its weights")
        return func(*args, **(kwargs or {}))
