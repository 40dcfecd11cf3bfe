"""Placing bands around a person's own spectral peaks."""

import numpy as np

from abl_eeg.data.channels import region_rows
from abl_eeg.data.limits import MIN_REFERENCE_TRIALS
from abl_eeg.data.trials import Trials
from abl_eeg.features.signal_measures import spectral_peak
from abl_eeg.rules.engine.terms import fact
from abl_eeg.rules.program import PLACED_BANDS, Program
from abl_eeg.rules.sources import Source

# A spectral peak must stand this many dB above the aperiodic (1/f) slope.
_PEAK_HEIGHT_DB = 1.0


def with_peak_bands(program: Program, trials: Trials) -> Program:
    """Centre each peak_band/5 on the highest spectral peak above the aperiodic (1/f) component.

    The spectrum ``L(f)`` is the region's mean Welch spectrum in dB. As in FOOOF [1]_, a peak is
    measured above the aperiodic component. Here that is not fitted: it is the line ``A(f)``, over
    ``log(f)``, that joins ``L`` at the ends of the declared range::

        peak = argmax(L(f) - A(f)),    band = (peak - width / 2, peak + width / 2)

    Returns the program with a last source that gives the edges of these bands.

    References
    ----------
    .. [1] FOOOF: fitting oscillations and one over f, https://pypi.org/project/fooof
    """
    if not program.peak_bands:
        return program
    lines = []
    for name, (clause, region, low, high, width) in program.peak_bands.items():
        rows = region_rows(program.regions[region], trials.ch_names, trials.sites)
        in_region = [row for row in sorted(rows) if trials.ch_names[row] not in trials.bads]
        signals = np.unique(np.nan_to_num(trials.data[:, in_region]), axis=0)
        peak = None
        if len(signals) >= 2 * MIN_REFERENCE_TRIALS:
            peak = spectral_peak(signals, trials.sfreq, low, high, _PEAK_HEIGHT_DB)
        if peak is None:
            clause.warn(
                f"these trials show no peak between {low:g} and {high:g} Hz over {region}, so the "
                f"band {name} is that whole range. Widen it, or fit on more trials."
            )
            lines.append(f"{fact('band', name, low, high)}.  % no peak\n")
        else:
            edges = round(max(peak - width / 2, 0), 3), round(peak + width / 2, 3)
            lines.append(f"{fact('band', name, *edges)}.  % peak at {peak:g} Hz\n")
    return _ending_in(program, Source(PLACED_BANDS, "".join(lines), shipped=True))


def with_peaks_of(program: Program, earlier: Program) -> Program:
    """Return the program with the bands that were placed for an earlier one, where it has both."""
    kept = [
        f"{fact('band', name, *earlier.bands[name])}.\n"
        for name, (_, *declaration) in program.peak_bands.items()
        if name in earlier.peak_bands and declaration == list(earlier.peak_bands[name][1:])
    ]
    return _ending_in(program, Source(PLACED_BANDS, "".join(kept), True)) if kept else program


def _ending_in(program: Program, placed: Source) -> Program:
    sources = [source for source in program.sources if source.name != PLACED_BANDS]
    return program.with_sources([*sources, placed])
