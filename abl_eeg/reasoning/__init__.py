"""Rules in SWI-Prolog, their weights, and the search for the best revision. No torch here."""
