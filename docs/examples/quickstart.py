"""Fit a GARCH(1,1) to 33 years of oil returns under a Laplace h, and forecast from it."""

import sys

from sm_garch_h import GARCHH, datasets, show_versions

if hasattr(sys.stdout, "reconfigure"):  # The summary has Greek letters, also in a pipe on Windows.
    sys.stdout.reconfigure(encoding="utf-8")

show_versions()
oil = datasets.load_wti()
res = GARCHH(oil["ret"], h="laplace").fit()
print(res.summary(), res.compare_h(), res.forecast(5), sep="\n\n")
print(f"\nTomorrow's 99% value at risk is a loss of {res.value_at_risk():.2f}%.")
