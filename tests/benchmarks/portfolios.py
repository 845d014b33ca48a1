"""The DCC step beside arch's margins, our own margins and scivol's DCC, and what risk costs.

Give a folder of series with the same dates, each a CSV file with a column "ret", to use those in
place of simulated ones where there are enough. Times are those of the processor.
"""

from timing import selected  # isort: skip

import pickle
import sys
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from scivol import DCC

from sm_garch_h import fit_many, rolling_forecast

sys.path.insert(0, str(Path(__file__).parents[1]))
from dcc_by_loop import Truth, one_factor


def returns(count, rows):
    files = [path for word in sys.argv[1:] for path in sorted(Path(word).glob("*.csv"))]
    if len(files) >= count:
        return pd.DataFrame({p.stem: pd.read_csv(p)["ret"] for p in files[:count]}).tail(rows)
    rng = np.random.default_rng(0)
    return Truth(one_factor(count, rng), 0.02, 0.96, 8).sample(rows, rng)


def seconds(*jobs, rounds=3):
    """The least time of each job. They take turns."""
    spent = np.zeros((rounds, len(jobs)))
    for at in np.ndindex(spent.shape):
        began = time.process_time()
        jobs[at[1]]()
        spent[at] = time.process_time() - began
    return spent.min(axis=0)


def beside_arch():
    y = returns(30, 5000)
    ours, theirs = seconds(
        fit_many(y).fit_dcc, lambda: [arch_model(y[c], mean="Zero").fit(disp="off") for c in y]
    )
    print(f"30 x 5,000: the DCC step takes {ours:.2f} s, {ours / theirs:.2f} of arch's margins")


def beside_our_margins():
    y = returns(500, 2500)
    margins, step = seconds(lambda: fit_many(y), (panel := fit_many(y)).fit_dcc)
    tracemalloc.start()
    panel.fit_dcc()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"500 x 2,500: {step:.1f} s, {step / margins:.1f} times our margins, and {peak:.0f} MB")


def beside_scivol():
    """Both get the same residuals, and give standard errors. scivol has no pairwise method."""
    for count, h in [
        (2, "gaussian"),
        (5, "gaussian"),
        (5, "t"),
        (10, "gaussian"),
        (30, "gaussian"),
    ]:
        panel = fit_many(returns(count, 2500))
        z = panel.std_resid.to_numpy()
        ours, theirs = seconds(
            lambda p=panel, h=h: p.fit_dcc(h=h),
            lambda z=z, h=h: DCC(distribution=h).fit_from_residuals(z),
            rounds=3 if count < 30 else 1,
        )
        print(f"{count} x 2,500, {h}: {ours:.3f} s, {theirs / ours:.1f} times as fast as scivol")


def nightly_risk():
    """A result's first risk, and then a night's job: load, append, risk, contributions and save."""

    def night(saved, row, weights):
        res = pickle.loads(saved).append(row)
        return res.risk(weights=weights), res.risk_contributions(weights), pickle.dumps(res)

    for count in (5, 30, 100, 500):
        y, weights = returns(count, 2501), np.ones(count)
        panel = fit_many(y.iloc[:-1])
        for name, res in (("constant", panel), ("DCC", panel.fit_dcc())):
            one, ten = seconds(
                *(partial(res.risk, 0.99, n, weights=weights) for n in (1, 10)), rounds=1
            )
            (job,) = seconds(partial(night, pickle.dumps(res), y.iloc[-1:], weights), rounds=1)
            print(
                f"{count} x 2,500, {name}: the first one-day risk {one:.2f} s, then a ten-day risk "
                f"{ten:.2f} s, and a night's job {job:.2f} s"
            )


def backtest():
    for count in (5, 30):
        panel, weights = fit_many(returns(count, 2000)), np.ones(count)
        constant, moving = seconds(
            *(
                lambda f=fitted, w=weights: rolling_forecast(f, 1000, refit_every=20, weights=w)
                for fitted in (panel, panel.fit_dcc())
            ),
            rounds=1,
        )
        print(f"{count} series, 1,000 days, 50 fits: constant {constant:.1f} s, DCC {moving:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = beside_arch, beside_our_margins, beside_scivol, nightly_risk, backtest
    for _, job in selected({job.__name__: job for job in jobs}):
        job()
