"""The criterion functions h, and what they imply for a distribution of the innovations."""
