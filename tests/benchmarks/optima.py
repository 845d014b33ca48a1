"""How often the default fit ends below the best of 30 random starts, on real returns."""

import warnings

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500

from sm_garch_h import GARCHH, Polynomial, StudentT, datasets

HS = ("gaussian", "laplace", Polynomial(6), StudentT(5))
#: p, q, o and the length of a window.
MODELS = [(1, 1, 0, 250), (1, 1, 0, 1000), (1, 1, 1, 500), (2, 2, 0, 1000)]


def shortfall(model, rng):
    res, tops = model.fit(), []
    level = (res.conditional_scale**2).mean()
    for _ in range(30):
        gap, share = 10 ** rng.uniform(-3, 0), rng.uniform(0.02, 0.98)
        shocks = rng.dirichlet([0.3] * (model.p + model.o)) * gap * share / np.mean(model.endog**2)
        beta = rng.dirichlet([0.3] * model.q) * (1 - gap)
        tops.append(model.fit([level * gap * (1 - share), *(level * shocks), *beta]).llf)
    return max(tops) - res.llf, np.ptp(tops)


def main():
    series = [datasets.load_wti()["ret"]]
    series += [100 * np.log(s.load()["Adj Close"]).diff().dropna() for s in (sp500, nasdaq)]
    rng, rows = np.random.default_rng(0), {}
    for p, q, o, n in MODELS:
        windows = [y.iloc[at : at + n] for y in series for at in range(0, len(y) - n, 250)]
        models = (GARCHH(y, p=p, q=q, o=o, h=h) for y in windows for h in HS)
        gaps, spreads = np.array([shortfall(model, rng) for model in models]).T
        rows[p, q, o, n] = len(gaps), (spreads > 0.01).sum(), (gaps > 0.01).sum(), gaps.max()
    table = pd.DataFrame(rows, ["fits", "starts disagree", "short by 0.01", "worst"]).T
    print(table.rename_axis(["p", "q", "o", "n"]).round(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
