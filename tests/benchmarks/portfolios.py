"""The DCC step beside arch's margins, our own, scivol and multiarch, and what risk costs.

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

import multiarch
import numpy as np
import pandas as pd
from arch import arch_model
from scivol import DCC

from sm_garch_h import fit_many, rolling_forecast

sys.path.insert(0, str(Path(__file__).parents[1]))
from dcc_by_loop import Truth, one_factor


def real():
    files = [path for word in sys.argv[1:] for path in sorted(Path(word).glob("*.csv"))]
    return pd.DataFrame({path.stem: pd.read_csv(path)["ret"] for path in files})


def returns(count, rows):
    if (y := real()).shape[1] >= count:
        return y.iloc[-rows:, :count]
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


def beside_multiarch():
    """Both fit margins with a constant and the full likelihood, with two-step standard errors."""
    for rows in (2500, 5000):
        y = returns(10, rows)
        ours, theirs = seconds(
            lambda y=y: fit_many(y, trend="c").fit_dcc(), lambda y=y: multiarch.DCC(y).fit()
        )
        print(f"10 x {rows:,}: {ours:.2f} s, {theirs / ours:.1f} times as fast as multiarch")


def first_risk(count=300, rows=2500):
    """Too few real series are made up to the count by stretches that start at other dates."""
    panels, fits = {"one factor": returns(count, rows)}, []
    if 0 < (y := real().to_numpy()).shape[1] < count:
        starts = np.linspace(0, len(y) - rows, -(-count // y.shape[1])).astype(int)
        panels["real stretches"] = np.hstack([y[at : at + rows] for at in starts])[:, :count]
    for name, y in panels.items():
        fit, risk = seconds(
            lambda y=y: fits.append(fit_many(y).fit_dcc()),
            lambda: fits.pop().risk(weights=np.ones(count)),
            rounds=1,
        )
        print(
            f"{count} x {rows:,}, {name}: the first DCC risk takes {risk:.1f} s, "
            f"{risk / fit:.1f} times as long as the margins and the DCC fit"
        )


def ten_times_the_rows():
    """The time and the memory of a fit, a risk and a backtest of series with holidays."""

    def job(y):
        dcc, weights = fit_many(y).fit_dcc(), np.ones(y.shape[1])
        dcc.risk(weights=weights), dcc.covariances()
        rolling_forecast(dcc, 500, refit_every=100, start=-len(y) // 25, weights=weights)

    rng, found = np.random.default_rng(0), []
    whole = Truth(one_factor(12, rng), 0.02, 0.96, 8).sample(25_000, rng)
    for y in (whole[:2500], whole):
        y = y.mask(rng.random(y.shape) < 0.03)
        (spent,) = seconds(partial(job, y), rounds=1)
        tracemalloc.start()
        job(y)
        found.append([spent, tracemalloc.get_traced_memory()[1]])
        tracemalloc.stop()
    longer, larger = np.divide(found[1], found[0])
    print(f"12 x 25,000: {longer:.1f} times the time of 2,500 rows, {larger:.1f} times the memory")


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
    jobs = [beside_arch, beside_our_margins, beside_scivol, beside_multiarch]
    jobs += [first_risk, ten_times_the_rows, nightly_risk, backtest]
    for _, job in selected({job.__name__: job for job in jobs}):
        job()
