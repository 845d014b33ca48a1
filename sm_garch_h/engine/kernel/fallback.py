"""The kernel in NumPy. It is the fallback without a compiler, and the compiled kernel's oracle."""
# ruff: noqa: F401

from .filters import StateFilter
from .garch import GarchFilter
from .growth import growth
from .machine import Machine
from .stage import Stage
