"""The linter, which finds mistakes in rule files. Loading and training do not import it."""
