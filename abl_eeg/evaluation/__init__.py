"""Comparing methods under named protocols."""

from abl_eeg.evaluation.results import Results

__all__ = ["Results"]
