"""Draw the estimate of β from moving windows of oil returns, under two h's, as two_hs.png."""

import argparse

import matplotlib.pyplot as plt
import pandas as pd

from sm_garch_h import GARCHH, datasets

WINDOW = 2000

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--step", type=int, default=20, help="days between two windows")
ret = datasets.load_wti()["ret"]
ends = range(WINDOW, len(ret) + 1, parser.parse_args().step)

fig, axes = plt.subplots(1, 2, figsize=(9, 2.8), sharey=True, layout="constrained")
for ax, h, color in zip(axes, ("gaussian", "t"), ("C1", "C0"), strict=True):
    rows = {}
    for end in ends:
        res = GARCHH(ret.iloc[end - WINDOW : end], h=h).fit()
        rows[ret.index[end - 1]] = [res.params["beta[1]"], *res.conf_int().loc["beta[1]"]]
    beta = pd.DataFrame(rows, ["estimate", "lower", "upper"]).T
    ax.fill_between(beta.index, beta["lower"], beta["upper"], color=color, alpha=0.25, linewidth=0)
    ax.plot(beta["estimate"], color=color)
    ax.set(title=f'h="{h}"', xlabel=f"last day of a window of {WINDOW:,} days")
    ax.spines[["top", "right"]].set_visible(False)
    print(f"h={h}: the median interval is {(beta['upper'] - beta['lower']).median():.3f} wide")
axes[0].set_ylabel("β and its 95% interval")
fig.savefig("two_hs.png", dpi=100)
