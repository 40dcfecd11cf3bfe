"""Perception models. Each network is a plain `torch.nn.Module` that can also be used alone."""

from abl_eeg.perception.bert import BERT
from abl_eeg.perception.csanet import CSANet
from abl_eeg.perception.hbcinet import HBCINet
from abl_eeg.perception.meet import MEET
from abl_eeg.perception.sse import SSENet
from abl_eeg.perception.sstacnet import SelectionVAE, SSTACNet
from abl_eeg.perception.transformer import EEGTransformer

__all__ = [
    "BERT",
    "MEET",
    "CSANet",
    "EEGTransformer",
    "HBCINet",
    "SSENet",
    "SSTACNet",
    "SelectionVAE",
]
