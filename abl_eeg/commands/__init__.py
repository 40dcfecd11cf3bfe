"""What each subcommand of `abl-eeg` does. Only the one that runs is imported."""
