"""Estimation on arrays: the criterion, its maximisation, and the covariance."""
