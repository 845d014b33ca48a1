"""Forecasts and paths where variance regressors make the intercept negative on some rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sm_garch_h import GARCHH, rolling_forecast, simulate
from sm_garch_h.alerts import collect

X = 1.0 * (np.arange(2100) % 7 >= 5)
Y = simulate(0.05, 0.1, 0.85, 2100, rng=0).to_numpy() * (1 - 0.25 * X)


@pytest.mark.parametrize("vol", ["garch", "tarch", "aparch"])
def test_forecasts_follow_the_paths_and_both_stay_positive(vol):
    res = GARCHH(Y, exog_var=X, vol=vol).fit()
    assert res.params["omega"] + res.params["var.x1"] < 0
    paths = res.simulate(14, 20_000, "end", 0, exog_var=X[:14]).to_numpy()
    assert_allclose(paths.var(axis=1), res.forecast(14, exog_var=X[:14])["variance"], 0.05)
    floor, far = res.conditional_volatility.min() ** 2 / 2, np.full(3, 30.0)
    with collect():
        for steps in (1, 3):
            assert_allclose(res.forecast(steps, exog_var=far[:steps])["variance"], floor, 0.02)
        for repetitions in (1, 1000):
            assert np.isfinite(res.simulate(3, repetitions, "end", 0, exog_var=far)).all(axis=None)


def test_a_backtest_refuses_to_leave_a_subclasss_criterion_out():
    class Weighted(GARCHH):
        def loglikeobs(self, params):
            return 2 * super().loglikeobs(params)

    with pytest.raises(ValueError, match="to other rows"):
        rolling_forecast(Weighted(Y), 1000)
