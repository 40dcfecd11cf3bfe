"""Decode motor imagery from EEG with few labels, by abductive learning over Prolog rules."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abl_eeg.errors import DataWarning, PrologMissingError, RuleError, RuleWarning

if TYPE_CHECKING:
    from abl_eeg.audit import audit_rules, diff_rules
    from abl_eeg.data.datasets import load_dataset
    from abl_eeg.data.loading import load_epochs
    from abl_eeg.data.simulation import simulate
    from abl_eeg.decoder import AbductiveDecoder
    from abl_eeg.evaluation.runner import benchmark
    from abl_eeg.reasoning.knowledge import KnowledgeBase

__version__ = "0.1.0"
__all__ = [
    "AbductiveDecoder",
    "DataWarning",
    "KnowledgeBase",
    "PrologMissingError",
    "RuleError",
    "RuleWarning",
    "audit_rules",
    "benchmark",
    "diff_rules",
    "load_dataset",
    "load_epochs",
    "simulate",
]

# Imported on first use: torch and MNE take seconds, and `abl-eeg --help` needs neither.
_HOMES = {
    "AbductiveDecoder": "decoder",
    "KnowledgeBase": "reasoning.knowledge",
    "audit_rules": "audit",
    "benchmark": "evaluation.runner",
    "diff_rules": "audit",
    "load_dataset": "data.datasets",
    "load_epochs": "data.loading",
    "simulate": "data.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'abl_eeg' has no attribute {name!r}")
    return getattr(import_module(f"abl_eeg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
