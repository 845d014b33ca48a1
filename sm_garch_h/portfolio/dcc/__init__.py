"""The DCC model of correlations, on arrays of standardised residuals with a row for each series."""
