"""Forecasts, risk measures and backtests."""
