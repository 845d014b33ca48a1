"""Forecasts, risk and checks of a fit to oil returns. Pictures go into the current folder."""

import argparse

from sm_garch_h import GARCHH, datasets, rolling_forecast

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--refit-every", type=int, default=20, help="days between two fits")
refit_every = parser.parse_args().refit_every

model = GARCHH(datasets.load_wti()["ret"], trend="c", o=1, h="laplace")
res = model.fit()

print(res.get_forecast(5, rng=0).summary_frame(alpha=0.05), end="\n\n")
for steps in (1, 10):
    var, es = res.value_at_risk(0.99, steps, rng=0), res.expected_shortfall(0.99, steps, rng=0)
    print(f"Over {steps:2} days: 99% value at risk {var:.2f}, expected shortfall {es:.2f}")
rolling = rolling_forecast(model, window=1000, refit_every=refit_every, start="2015")
print("", res.diagnostics().round(3), rolling.backtest().round(3), sep="\n\n")

figures = {
    "volatility": res.plot_volatility(),
    "forecast": res.plot_forecast(steps=30, rng=0),
    "volatility_forecast": res.plot_volatility_forecast(
        60, periods_per_year=252, interval=0.95, rng=0
    ),
    "diagnostics": res.plot_diagnostics(),
    "backtest": rolling.plot(),
}
for name, figure in figures.items():
    figure.savefig(f"{name}.png", dpi=80)
