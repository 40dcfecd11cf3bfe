"""Tables, explanations and warnings about a fitted decoder; and the tools for rule files."""
