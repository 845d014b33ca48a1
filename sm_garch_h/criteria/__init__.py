"""The criterion functions h, and what they imply for a law of the innovations."""
