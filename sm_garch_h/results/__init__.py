"""What fits and their methods return. These classes label and delegate, and compute nothing."""

from .garchh import GARCHHResults

__all__ = ["GARCHHResults"]
