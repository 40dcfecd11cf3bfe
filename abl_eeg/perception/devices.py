"""Choosing a torch device, seeding it, and pickling what lives on it."""

import copy
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import nn

from abl_eeg._utils.errors import ArgumentError

# torch has one global generator, which dropout and initialisation draw on.
_GENERATOR_LOCK = threading.RLock()


def accelerators() -> list[str]:
    """Return the names of this machine's GPUs, the one to prefer first."""
    names = []
    if torch.cuda.is_available():
        names += [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    if torch.backends.mps.is_available():
        names.append("mps")
    return names


def resolve_device(name: str) -> torch.device:
    """Return the named device; "auto" takes CUDA, else MPS, else the CPU."""
    if name == "auto":
        return torch.device(torch.device([*accelerators(), "cpu"][0]).type)
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise ArgumentError(
            f"unknown device {name!r}. Use 'auto', 'cpu', 'cuda' or 'mps'."
        ) from None
    if not _is_present(device):
        choices = ", ".join(map(repr, ["auto", "cpu", *accelerators()]))
        raise ArgumentError(f"this machine has no {device} device. Use one of {choices}.")
    return device


def _is_present(device: torch.device) -> bool:
    name = {"cuda": f"cuda:{device.index or 0}", "mps": "mps"}.get(device.type)
    return name is None or name in accelerators()


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch for the block and make float32 its default, then put its global state back."""
    accelerated = device.type in ("cuda", "mps")
    devices, kind = ([device], device.type) if accelerated else ([], "cuda")
    with _GENERATOR_LOCK, torch.enable_grad(), ExitStack() as restore:
        if device.type == "cuda":  # manual_seed reaches only the current GPU
            restore.enter_context(torch.cuda.device(device))
        restore.enter_context(torch.random.fork_rng(devices, device_type=kind))
        restore.callback(torch.set_default_dtype, torch.get_default_dtype())
        torch.set_default_dtype(torch.float32)
        torch.default_generator.manual_seed(seed)
        if accelerated:
            torch.get_device_module(device).manual_seed(seed)
        yield


class PicklesOnCpu:
    """Pickles its torch modules on the CPU. They go back to `device` if the machine has it."""

    device: torch.device

    def __getstate__(self) -> dict[str, Any]:
        if self.device.type == "cpu":
            return self.__dict__
        return {
            name: copy.deepcopy(value).cpu() if isinstance(value, nn.Module) else value
            for name, value in self.__dict__.items()
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if not _is_present(self.device):
            self.device = torch.device("cpu")
        for value in state.values():
            if isinstance(value, nn.Module):
                value.to(self.device)
