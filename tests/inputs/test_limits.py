"""What the limits permit fits into memory, and anything more is refused before any work is done."""

import itertools
import tracemalloc

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_garch_h import GARCHH, datasets, select_order
from sm_garch_h.engine.dynamics import process, simulation
from sm_garch_h.engine.kernel.backend import COMPILED
from sm_garch_h.forecasting import origin

TOO_LARGE = {
    "lags": lambda y, res: GARCHH(y, lags=range(1, 10**9)),
    "endless lags": lambda y, res: GARCHH(y, lags=itertools.count(1)),
    "lags of a long series": lambda y, res: GARCHH(np.tile(y, 200), lags=1000),
    "regressors": lambda y, res: GARCHH(y[:20], np.ones((20, 1001))),
    "variance regressors": lambda y, res: GARCHH(y[:20], exog_var=np.ones((20, 1001))),
    "arch_weights": lambda y, res: res.arch_weights(10**10),
    "select_order": lambda y, res: select_order(y, 50, 50),
    "select_order with leverage": lambda y, res: select_order(y, 10, 10, max_o=10),
    "diagnostics": lambda y, res: res.diagnostics(lags=3000),
    "bootstrap": lambda y, res: res.bootstrap(10**7),
    "forecast": lambda y, res: res.forecast(4 * 10**7),
    "get_forecast": lambda y, res: res.get_forecast(10**5),
}


@pytest.mark.parametrize("call", TOO_LARGE)
def test_too_large_a_request_names_its_limit(y, call):
    with pytest.raises(ValueError, match="the limit"):
        TOO_LARGE[call](y, GARCHH(y).fit())


@pytest.fixture(scope="module")
def fits():
    y = datasets.load_wti()["ret"][:1200]
    every_term = GARCHH(y, vol="loggarch", trend="c", lags=1, ma=1, in_mean="volatility")
    return {
        "long lags": GARCHH(y, lags=[400], ma=[400]).filter([0.01, 0.01, 0.1, 0.1, 0.85]),
        "many lags": GARCHH(y, p=50, q=0).filter([1.0] + [0.01] * 50),
        "every term": every_term.filter([0.0, 0.1, 0.1, 0.01, 0.1, 0.05, 0.0, 0.9]),
        "weights": GARCHH(y, vol="figarch").fit(),
    }


@pytest.fixture
def small_blocks(monkeypatch):
    def shrink(size):
        for module in (simulation, process, origin):
            monkeypatch.setattr(module, "BLOCK", size)
        monkeypatch.setattr(origin, "_AT_A_TIME", size // 20)

    return shrink


@pytest.mark.skipif(not COMPILED, reason="In Python lists one block outweighs so small a result.")
@pytest.mark.parametrize("name", ["long lags", "many lags", "every term", "weights"])
@pytest.mark.parametrize("shape", [(2, 50_000), (100_000, 1)], ids=["wide", "long"])
def test_a_simulation_takes_under_40_bytes_a_value(fits, name, shape, small_blocks):
    """At the limit that is 2 GB. The blocks are made as much smaller as the simulation is."""
    small_blocks(2048)
    fits[name].simulate(2, 2)
    tracemalloc.start()
    try:
        fits[name].simulate(*shape, rng=0)
        assert tracemalloc.get_traced_memory()[1] < 40 * 100_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["long lags", "many lags", "every term", "weights"])
def test_blocks_do_not_change_paths_or_forecasts(fits, name, small_blocks):
    def outputs():
        paths = [fits[name].simulate(*shape, "end", 0) for shape in ((3, 1500), (4000, 2))]
        return *paths, fits[name].forecast(3, start=1180 - 400 * (name == "long lags"))

    whole = outputs()
    small_blocks(500)
    for one, other in zip(whole, outputs(), strict=True):
        assert_frame_equal(one, other, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_a_mean_that_can_fit_a_stretch_of_rows_is_stopped_and_explained(oil):
    y, x = oil["ret"][:500], np.random.default_rng(0).normal(size=(500, 80))
    with pytest.warns(ConvergenceWarning, match="fit some consecutive rows exactly.*two-step"):
        assert GARCHH(y, x).fit().mle_retvals["iterations"] < 40
    assert GARCHH(y, x, mean_method="two-step").fit().converged
