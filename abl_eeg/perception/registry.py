"""From a decoder's `perception` argument to a model."""

from typing import Any

from torch import nn

from abl_eeg.errors import unknown
from abl_eeg.perception.adapters import SklearnPerception, TorchPerception
from abl_eeg.perception.base import NoPerception, Perception, Task
from abl_eeg.perception.bert import BERTPerception
from abl_eeg.perception.csanet import CSANetPerception
from abl_eeg.perception.hbcinet import HBCINetPerception
from abl_eeg.perception.linear import TangentPerception
from abl_eeg.perception.meet import MEETPerception
from abl_eeg.perception.sse import SSEPerception
from abl_eeg.perception.sstacnet import SSTACNetPerception
from abl_eeg.perception.transformer import TransformerPerception

MODELS: dict[str, type[Perception]] = {
    "sse": SSEPerception,
    "sstacnet": SSTACNetPerception,
    "csanet": CSANetPerception,
    "hbcinet": HBCINetPerception,
    "transformer": TransformerPerception,
    "bert": BERTPerception,
    "meet": MEETPerception,
    "tangent": TangentPerception,
}
_NAMES = MODELS | {"none": NoPerception}


def make_perception(perception: Any, task: Task, options: dict[str, Any]) -> Perception:
    """Build an untrained model from a name, a torch module or a scikit-learn classifier."""
    if isinstance(perception, str):
        if perception not in _NAMES:
            raise ValueError(unknown("perception", perception, _NAMES))
        return _NAMES[perception](task, **options)
    if isinstance(perception, nn.Module):
        return TorchPerception(task, perception, **options)
    if hasattr(perception, "predict_proba") and not isinstance(perception, type):
        return SklearnPerception(task, perception, **options)
    raise ValueError(
        f"perception must be a name ({', '.join(MODELS)}), a torch module or a scikit-learn "
        f"classifier with predict_proba; got {perception!r}."
    )
