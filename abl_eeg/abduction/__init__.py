"""The abductive loop: its training set, its rounds, cross-validation and weight learning."""
