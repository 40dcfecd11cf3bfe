"""Plain torch modules, which know nothing of the loop."""
