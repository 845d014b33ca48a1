"""Arithmetic that is recorded, differentiated and compiled."""
