"""Fit a GARCH(1,1) to 33 years of oil returns under a Laplace h, and give forecasts and risk."""

import sys

from sm_garch_h import GARCHH, datasets, show_versions

if hasattr(sys.stdout, "reconfigure"):  # The summary has Greek letters, also in a pipe on Windows.
    sys.stdout.reconfigure(encoding="utf-8")

show_versions()
oil = datasets.load_wti()
res = GARCHH(oil["ret"], h="laplace").fit()
print(res.summary(), res.compare_h(), sep="\n\n")
print("\nThe next days' volatility, in percent, with a 95% interval for each forecast:")
print(res.forecast(5, interval=0.95).round(2).to_string())
print("\nThe 99% value at risk and expected shortfall over 1 and 10 days, in percent:")
print(res.risk(0.99, steps=[1, 10], rng=0).iloc[:, :2].round(2))
