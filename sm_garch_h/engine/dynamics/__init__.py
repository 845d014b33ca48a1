"""A model at given parameters: its persistence, expectations and paths."""
