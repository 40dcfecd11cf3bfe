"""What a trial is: signals, labels and channels; and a simulated subject."""
