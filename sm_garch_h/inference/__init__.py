"""What a fit implies about its parameters and its residuals, on arrays."""
