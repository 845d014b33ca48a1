"""This has moved to `params`."""

from .params import pairwise_tests

__all__ = ["pairwise_tests"]
