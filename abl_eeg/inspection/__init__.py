"""Tables, explanations and warnings, all functions of a trained state; and the rule audit."""
