"""The simulated variance of β̂ beside its limit 4τ²A⁻¹/n, for each distribution and h.

It takes about a minute, prints a table and writes efficiency.png into the current folder.
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from sm_garch_h import GARCHH, Polynomial, StudentT, scale_factor, simulate, tau2

warnings.filterwarnings("ignore", "The residuals have outliers")  # Heavy tails give some.

N, OMEGA, ALPHA, BETA = 5000, 0.05, 0.1, 0.85
DISTRIBUTIONS = {
    "normal": stats.norm(),
    "Laplace": stats.laplace(),
    "t(5)": stats.t(5),
    "t(3)": stats.t(3),
    "polynomial(6)": Polynomial(6),
}
HS = {
    "Gaussian": "gaussian",
    "Laplace": "laplace",
    "StudentT(5)": StudentT(5),
    "Polynomial(6)": Polynomial(6),
}


def study(name, dist, paths, long_path, rng):
    # Give every distribution the same process on the unit-variance scale.
    variance = scale_factor("gaussian", dist) ** 2
    truth = [OMEGA / variance, ALPHA / variance, BETA]
    # β's entry of A⁻¹ does not depend on h.
    a = GARCHH(simulate(*truth, long_path, dist=dist, rng=rng)).filter(truth).a_matrix
    draws = []
    for path in range(paths):
        print(f"\r{name:14} path {path + 1} of {paths}   ", end="", flush=True)
        y = simulate(*truth, N, dist=dist, rng=rng, burn=1000)
        draws.append([GARCHH(y, h=h).fit().params["beta[1]"] for h in HS.values()])
    print()
    table = pd.DataFrame({"tau2": [tau2(h, dist) for h in HS.values()]}, list(HS))
    table["limit"] = 4 * table["tau2"] * np.linalg.inv(a)[2, 2]
    table["simulated"] = N * np.var(draws, axis=0, ddof=1)
    return table


def draw(table):
    fig, axes = plt.subplots(
        1, len(DISTRIBUTIONS), figsize=(11, 3), sharey=True, layout="constrained"
    )
    for ax, name in zip(axes, DISTRIBUTIONS, strict=True):
        rows = table.loc[name][::-1]
        finite = np.isfinite(rows["limit"])
        ax.barh(rows.index, rows["simulated"], color="0.75", label="simulated")
        ax.plot(rows["limit"][finite], rows.index[finite], "D", label="4τ²A⁻¹")
        for h in rows.index[~finite]:
            ax.annotate(" no finite limit", (0, h), va="center", color="C0")
        ax.set(title=f"ε ~ {name}", xlabel="n Var(β̂)")
    axes[0].set_ylabel("h")
    fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    fig.savefig("efficiency.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1500, help="paths for each distribution")
    parser.add_argument("--long-path", type=int, default=2_000_000, help="rows that estimate A")
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    sizes = arguments.paths, arguments.long_path
    table = pd.concat({name: study(name, d, *sizes, rng) for name, d in DISTRIBUTIONS.items()})
    print(f"\nn times the variance of the estimate of beta, at n = {N}")
    print(table.rename_axis(["distribution", "h"]).round(2))
    print("The Gaussian h reaches its limit slowly under heavy tails, and under t(3) has none.")
    draw(table)
