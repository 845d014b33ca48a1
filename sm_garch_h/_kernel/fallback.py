"""The kernel in NumPy: the fallback without a compiler, and the kernel's oracle."""

from .filters import StateFilter
from .garch import GarchFilter
from .growth import growth
from .machine import Machine
from .scan import climb, scan
from .stage import Row, Stage, Weights

__all__ = [
    "GarchFilter",
    "Machine",
    "Row",
    "Stage",
    "StateFilter",
    "Weights",
    "climb",
    "growth",
    "scan",
]
