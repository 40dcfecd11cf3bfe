"""A whole live session: its options, its steps, and the files that it leaves."""
