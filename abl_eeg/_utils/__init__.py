"""Errors, whole-or-nothing files and progress bars."""
