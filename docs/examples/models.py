"""Draw how each volatility model, fitted to the S&P 500, answers a return, as models.png."""

import matplotlib.pyplot as plt
import numpy as np
from arch.data import sp500

from sm_garch_h import GARCHH

OTHERS = ["aparch", "ngarch", "vgarch", "egarch", "loggarch", "beta-t-egarch"]
MODELS = {"garch": {}, "garch, o=1 (GJR)": {"o": 1}} | {vol: {"vol": vol} for vol in OTHERS}

ret = 100 * np.log(sp500.load()["Adj Close"]).diff()
fig, axes = plt.subplots(2, 4, figsize=(9, 4.4), sharex=True, sharey=True, layout="constrained")
for ax, (title, options) in zip(axes.flat, MODELS.items(), strict=True):
    GARCHH(ret, h="t", **options).fit().plot_news_impact(ax=ax)
    ax.set(title=title, xlabel="", ylabel="")
fig.supxlabel("today's return, %")
fig.supylabel("tomorrow's variance")
fig.savefig("models.png", dpi=100)
print(f"Drew {len(MODELS)} news impact curves.")
