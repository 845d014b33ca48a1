"""This name has moved."""

from .information import tau2_by_h

__all__ = ["tau2_by_h"]
