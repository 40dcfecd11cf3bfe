"""From files to `mne.Epochs`: readers, label sheets and data sets."""
