"""This has moved to bootstrap.py."""

from .bootstrap import bootstrap as bootstrap
