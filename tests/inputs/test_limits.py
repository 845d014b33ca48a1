"""A request that would hang or exhaust memory is refused before any work is done."""

import itertools

import numpy as np
import pytest

from sm_garch_h import GARCHH, select_order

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
