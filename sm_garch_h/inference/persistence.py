"""This name has moved."""

from .stationarity import with_persistence

__all__ = ["with_persistence"]
