"""This name has moved."""

from .diagnostics import level_ratio_if_far

__all__ = ["level_ratio_if_far"]
