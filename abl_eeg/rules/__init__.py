"""Rule files in SWI-Prolog: loading them, and asking what they say about trials."""
