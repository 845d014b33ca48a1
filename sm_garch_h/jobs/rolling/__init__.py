"""Rolling out-of-sample forecasts, their backtests, and the choice among them."""
