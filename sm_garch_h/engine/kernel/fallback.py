"""The kernel in NumPy: the fallback without a compiler, and the kernel's oracle."""

from .filters import StateFilter
from .garch import GarchFilter
from .growth import growth
from .machine import Machine
from .profile import profile
from .stage import Row, Stage, Weights

__all__ = [
    "GarchFilter",
    "Machine",
    "Row",
    "Stage",
    "StateFilter",
    "Weights",
    "growth",
    "profile",
]
