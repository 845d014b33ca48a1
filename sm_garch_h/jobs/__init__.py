"""The public functions other than a fit, each with its work."""
