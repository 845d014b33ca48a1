"""These have moved to `table`."""

from .table import as_floats, as_text, is_polars, native

__all__ = ["as_floats", "as_text", "is_polars", "native"]
