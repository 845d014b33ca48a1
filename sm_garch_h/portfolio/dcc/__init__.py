"""Correlations that move: the DCC model, on standardised residuals with a row for each series."""
