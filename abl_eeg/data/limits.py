"""Size limits, far above real use, so that a wrong file is refused before it fills the memory."""

from pathlib import Path

from abl_eeg._utils.options import option_name

TOP_OF_RATE = 0.45
"""No frequency above this share of the sampling rate is measured."""
RUN_COLUMNS = ["subject", "session", "file", "run"]
"""The metadata that tell runs apart."""
# Centring fewer trials than this removes the very differences that tell them apart.
MIN_REFERENCE_TRIALS = 4
MIN_SFREQ = 40
MAX_CHANNELS = 512
MAX_TRIALS = 100_000
MAX_TRIAL_SECONDS = 120
MAX_SAMPLES = 1_000_000_000
# Pauses are held in memory, over all channels, like the samples around them.
MAX_GAP_SAMPLES = 200_000_000
MAX_RECORDING_BYTES = 8 * 2**30
MAX_TEXT_BYTES = 2**30
MAX_SHEET_BYTES = 64 * 2**20


def check_file(path: Path, most: int) -> None:
    """Refuse a file that is absent, empty or larger than `most` bytes."""
    if not path.is_file():
        problem = "is a folder: name the files in it" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}.")
    size = path.stat().st_size
    if size == 0:
        raise ValueError(f"{path} is empty. Copy or export it again.")
    if size > most:
        raise ValueError(
            f"{path} has {size / 2**20:,.0f} MiB, above the limit of {most / 2**20:,.0f} MiB for "
            "this kind of file. Split it."
        )


def check_shape(n_trials: int, n_channels: int, n_times: int, sfreq: float) -> None:
    """Refuse a set of trials that is larger than the limits."""
    if n_channels > MAX_CHANNELS:
        remedy = "Check the order of the axes, or pick channels"
        raise _too_many(n_channels, "channels", MAX_CHANNELS, remedy)
    if n_trials > MAX_TRIALS:
        remedy = "Check the markers, or use fewer recordings"
        raise _too_many(n_trials, "trials", MAX_TRIALS, remedy)
    if n_times / sfreq > MAX_TRIAL_SECONDS:
        rate = option_name("sfreq", "the sampling rate")
        end = option_name("tmax", "the trial's end")
        remedy = f"Check {rate} and {end}"
        raise _too_many(n_times / sfreq, "seconds per trial", MAX_TRIAL_SECONDS, remedy)
    n_samples = n_trials * n_channels * n_times
    if n_samples > MAX_SAMPLES:
        raise _too_many(n_samples, "samples", MAX_SAMPLES, "Resample, or use fewer trials")


def _too_many(amount: float, what: str, most: int, remedy: str) -> ValueError:
    return ValueError(f"{amount:,.0f} {what} is above the limit of {most:,}. {remedy}.")
