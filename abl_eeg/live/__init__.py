"""Decoding a signal as it arrives."""

from abl_eeg.live.decisions import Decision
from abl_eeg.live.pacing import SelfPaced
from abl_eeg.live.streaming import StreamingDecoder

__all__ = ["Decision", "SelfPaced", "StreamingDecoder"]
