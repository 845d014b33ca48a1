"""This name has moved."""

from .diagnostics import looks_constant

__all__ = ["looks_constant"]
