"""A model on a sample: its path, and the derivatives of the criterion."""
