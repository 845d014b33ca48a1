"""The model confidence set, and realised measures in the losses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import MCS
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning
from support import assert_rate

from sm_garch_h import GARCHH, compare_forecasts, datasets, rolling_forecast
from sm_garch_h.jobs.rolling.ranking import set_pvalues


@pytest.fixture(scope="module")
def ret():
    return datasets.load_wti()["ret"][-2500:]


@pytest.fixture(scope="module")
def runs(ret):
    options = {"arch": {"q": 0, "p": 5}, "garch": {}, "gjr": {"o": 1}, "t": {"h": "t"}}
    options["tarch"] = {"vol": "tarch", "h": "t"}
    models = {name: GARCHH(ret, **given) for name, given in options.items()}
    return {name: rolling_forecast(m, 1000, refit_every=500) for name, m in models.items()}


@pytest.mark.parametrize("loss", ["qlike", "fz_loss"])
def test_the_p_values_are_archs(runs, loss):
    losses = pd.DataFrame({name: run.losses()[loss] for name, run in runs.items()})
    theirs = MCS(losses, 0.05, reps=4000, seed=0)
    theirs.compute()
    table, expected = compare_forecasts(runs, loss), theirs.pvalues["Pvalue"][list(runs)]
    error = np.sqrt(expected * (1 - expected) * (1 / 4000 + 1 / 10_000))
    assert (abs(table["pvalue"] - expected) <= 3 * error + 1 / 4000).all()
    assert table["in_set"].equals(table["pvalue"] > 0.05)
    assert_allclose(table["mean_loss"], losses.mean())


def test_equal_runs_stay_together_and_the_table_repeats(runs):
    twins = [runs["tarch"], runs["tarch"], runs["arch"]]
    table = compare_forecasts(twins)
    assert list(table["pvalue"][:2]) == [1, 1] and not table["in_set"][2]
    assert table.equals(compare_forecasts(twins))


def test_each_horizon_has_its_own_set_on_the_shared_periods(ret):
    options = {"refit_every": 500, "steps": [1, 3], "repetitions": 1000, "level": 0.9}
    runs = {
        "long": rolling_forecast(GARCHH(ret[-1200:]), 900, **options),
        "short": rolling_forecast(GARCHH(ret[-1200:]), 800, **options),
    }
    table = compare_forecasts(runs, proxy=ret**2)
    assert table.index.names == ["side", "level", "steps", "run"]
    three = runs["short"].select(steps=3)
    measure = (ret**2).rolling(3).sum().shift(-2)
    v, squares = three.forecasts["variance"], three.forecasts["realized"] ** 2

    def qlike(periods):
        scale = squares[periods].mean() / measure[periods].mean()
        return (np.log(v) + scale * measure / v)[periods]

    assert_allclose(three.losses(ret**2)["qlike"], qlike(v.index))
    shared = qlike(v.index[100:]).mean()
    assert_allclose(table.loc[("long", 0.9, 3, "short"), "mean_loss"], shared)


def test_a_proxys_units_do_not_matter_and_all_runs_get_one_scale(runs, ret):
    one, proxy = runs["garch"], (ret**2).ewm(alpha=0.7).mean()
    drifting = rolling_forecast(GARCHH(ret, trend="c", lags=1), 1000, refit_every=500)
    tables = []
    for x in (proxy, proxy / 1e4):
        losses = compare_forecasts([one, drifting], proxy=x, repetitions=100)["mean_loss"]
        gap = one.diebold_mariano(drifting, x).loc["qlike", "mean_difference"]
        assert_allclose(losses[0] - losses[1], gap)
        tables.append([*losses, one.losses(x)["qlike"].mean()])
    assert_allclose(*tables)


def test_a_wild_proxy_is_named_once(runs, ret):
    proxy, day = (ret**2).ewm(alpha=0.7).mean(), ret.index[1500]
    proxy[day] *= 1e6
    for call in (
        lambda: runs["garch"].losses(proxy),
        lambda: runs["garch"].diebold_mariano(runs["gjr"], proxy),
        lambda: compare_forecasts(runs, proxy=proxy, repetitions=100),
    ):
        with pytest.warns(ValueWarning, match=str(day.date())) as caught:
            call()
        assert len(caught) == 1


def test_a_proxy_is_matched_by_date_and_may_have_gaps(runs, ret):
    one, two = runs["garch"], runs["gjr"]
    assert_allclose(one.losses(proxy=(ret**2)[::-1]), one.losses())
    assert_allclose(one.losses(proxy=(ret**2).to_numpy()[1000:]), one.losses())
    assert_allclose(one.diebold_mariano(two, proxy=ret**2), one.diebold_mariano(two))
    gaps = (ret**2)[::2].rename(lambda day: str(day.date()))
    assert list(one.diebold_mariano(two, gaps)["periods"]) == [1500, 1500, 750]
    assert_allclose(
        compare_forecasts(runs, proxy=gaps)["mean_loss"]["gjr"], two.losses()["qlike"][::2].mean()
    )


def test_a_run_with_an_infinite_loss_is_in_no_set(runs):
    one = runs["garch"]
    endless = replace(one, forecasts=one.forecasts.copy())
    endless.forecasts.iloc[5, 2] = np.inf
    assert list(compare_forecasts([endless, one], repetitions=100)["pvalue"]) == [0, 1]
    with pytest.raises(ValueError, match="Every run has an infinite qlike"):
        compare_forecasts([endless, endless])


def test_what_is_refused_or_doubtful(runs, ret):
    one = runs["garch"]
    for proxy, message in [
        (np.log(ret**2 + 0.1), "not its log"),
        ((ret**2)[:500], "no value for any period"),
        (ret.to_numpy() ** 2, "matched by date"),
        (pd.concat([ret, ret]) ** 2, "twice"),
        (0 * ret**2, "missing or 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            one.losses(proxy)
    with pytest.raises(ValueError, match="takes no proxy"):
        compare_forecasts(runs, "fz_loss", ret**2)
    with pytest.raises(ValueError, match="at least 2"):
        compare_forecasts([one])
    with pytest.raises(ValueError, match="realized values"):
        compare_forecasts([one, rolling_forecast(GARCHH(-ret), 1000, refit_every=2000)])


@pytest.mark.slow
def test_equally_good_runs_are_all_kept_as_often_as_promised():
    rng = np.random.default_rng(0)
    tables = (set_pvalues(rng.normal(size=(2500, 5)), 10, 1000, rng) for _ in range(1000))
    assert_rate([pvalues.min() <= 0.05 for pvalues in tables], 0.05)
