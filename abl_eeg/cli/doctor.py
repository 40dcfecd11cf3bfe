"""`abl-eeg doctor`."""

import platform
import tempfile
from argparse import Namespace
from collections.abc import Callable
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

from abl_eeg import __version__
from abl_eeg.data.paradigm import MOTOR_IMAGERY
from abl_eeg.rules.engine import client
from abl_eeg.rules.knowledge import KnowledgeBase
from abl_eeg.rules.sources import shipped_names

_PACKAGES = (
    "numpy scipy pandas scikit-learn mne torch pyriemann pywavelets pyswip psutil zoopt skops "
    "moabb distributed pylsl brainflow"
)
# GPUs may multiply with fewer digits, and they draw other random numbers for dropout.
_PROBABILITY_TOLERANCE = 0.01
_ACCURACY_TOLERANCE = 0.15


def run(args: Namespace) -> None:
    """Print the versions and the outcome of each check; fail if any check does."""
    print(f"abl_eeg {__version__}, Python {platform.python_version()}, {platform.platform()}")
    for package in _PACKAGES.split():
        print(f"  {package} {_version(package)}")
    if not _passes("SWI-Prolog", _prolog):
        raise ValueError("no fit can run without SWI-Prolog. See above for the remedy.")

    from abl_eeg.perception.devices import accelerators
    from abl_eeg.perception.neural import NeuralPerception
    from abl_eeg.perception.registry import MODELS

    checks: dict[str, Callable[[], str]] = {}
    for device in args.devices or ["cpu", *accelerators()]:
        checks[f"{device}, whole fit"] = partial(_whole_fit, device)
        for name, model in MODELS.items():
            if issubclass(model, NeuralPerception):
                checks[f"{device}, {name}"] = partial(_network, name, device)
    failed = [what for what, check in checks.items() if not _passes(what, check)]
    if not accelerators():
        print("torch finds no CUDA or MPS device.")
    if failed:
        raise ValueError(
            f"{len(failed)} of {len(checks)} checks failed. Use a device that passes, as in "
            "AbductiveDecoder(device='cpu'), or upgrade torch."
        )


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "is not installed"


def _passes(what: str, check: Callable[[], str]) -> bool:
    try:
        print(f"ok      {what}: {check()}", flush=True)
    except Exception as error:  # a driver may raise anything, and the other checks must still run
        print(f"FAILED  {what}: {' '.join(str(error).split()) or repr(error)}", flush=True)
        return False
    return True


def _prolog() -> str:
    for name in shipped_names():
        KnowledgeBase(name)
    return "version {version}, library {library}, home {home}".format(
        **client.running().whereabouts
    )


@cache
def _trials(seed: int) -> Any:
    from abl_eeg.data.simulation import simulate

    classes = list(MOTOR_IMAGERY.kind.default_classes)
    channels = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"]
    return simulate(40, classes, ch_names=channels, seconds=3, effect=0.7, random_state=seed)


def _fitted(name: str, device: str, **options: Any) -> Any:
    from abl_eeg.decoder.estimator import AbductiveDecoder

    return AbductiveDecoder(name, device=device, verbose=False, **options).fit(_trials(0))


@cache
def _accuracy(device: str) -> float:
    """Without the ridge branch and the rules, which would hide a network that learns nothing."""
    decoder = _fitted("sse", device, rounds=1, perception_params={"shortcut": 0})
    later = _trials(1)
    truth = {code: name for name, code in later.event_id.items()}
    return (decoder.predict(later, "network") == [truth[c] for c in later.events[:, 2]]).mean()


def _whole_fit(device: str) -> str:
    here = _accuracy(device)
    on_cpu = _accuracy("cpu")
    outcome = f"{here:.0%} right on new simulated trials; {on_cpu:.0%} on the CPU"
    if here < max(on_cpu, 0.8) - _ACCURACY_TOLERANCE:
        raise ValueError(outcome)
    return outcome


def _network(name: str, device: str) -> str:
    """Train for a few steps on the device, then give the same weights to the CPU."""
    decoder = _fitted(name, device, rounds=0, perception_params={"max_steps": 3})
    with tempfile.TemporaryDirectory() as folder:
        decoder.save(Path(folder) / "model.abl")
        on_cpu = type(decoder).load(Path(folder) / "model.abl", device="cpu")
    gap = abs(decoder.predict_proba(_trials(1)) - on_cpu.predict_proba(_trials(1))).max()
    outcome = f"probabilities differ from the CPU's by {gap:.4f} at most"
    if not gap <= _PROBABILITY_TOLERANCE:
        raise ValueError(outcome)
    return outcome
