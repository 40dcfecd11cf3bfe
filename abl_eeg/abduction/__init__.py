"""The abductive loop, and the trained state that it produces."""
