"""The figures of the HTML report, each as a function that returns a Matplotlib figure."""

from abl_eeg.report.benchmarks import plot_learning_curve, plot_test_confusion
from abl_eeg.report.contributions import plot_contributions
from abl_eeg.report.figures import (
    plot_changes,
    plot_confusion,
    plot_evidence,
    plot_features,
    plot_latent,
    plot_rule_weights,
    plot_scalp,
    plot_weights,
)
from abl_eeg.report.rhythms import plot_contrast, plot_erd, plot_spectra
from abl_eeg.report.tones import plot_tones
from abl_eeg.report.trial import plot_trial
from abl_eeg.report.waveforms import plot_waveform_contrast, plot_waveforms

__all__ = [
    "plot_changes",
    "plot_confusion",
    "plot_contrast",
    "plot_contributions",
    "plot_erd",
    "plot_evidence",
    "plot_features",
    "plot_latent",
    "plot_learning_curve",
    "plot_rule_weights",
    "plot_scalp",
    "plot_spectra",
    "plot_test_confusion",
    "plot_tones",
    "plot_trial",
    "plot_waveform_contrast",
    "plot_waveforms",
    "plot_weights",
]
