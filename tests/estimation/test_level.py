"""No few rows, and no ties, may set the level of the variance in silence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from sm_garch_h import GARCHH, rolling_forecast


@pytest.mark.parametrize("h", ["t", "auto"])
def test_one_day_does_not_set_the_variance(oil, h):
    y = oil["ret"].dropna()[:5000]
    shocked = y.mask(y.index == "1995-06-01", -300.0)
    with pytest.warns(EstimationWarning, match="outliers.*1995-06-01"):
        res = GARCHH(shocked, h=h).fit()
    z = res.innovations.drop("1995-06-01")
    assert_allclose(res.conditional_volatility, res.conditional_scale * np.sqrt(np.mean(z**2)))
    assert_allclose(res.rescale().scale_factor ** 2, np.mean(z**2))
    assert 0.7 < res.forecast(10).iloc[-1, 2] / GARCHH(y, h=h).fit().forecast(10).iloc[-1, 2] < 1.4
    assert_allclose(res.expected_shortfall(0.9998), 300, rtol=0.01)


def test_a_rolling_forecast_names_its_outliers(y):
    y = y.mask(y.index == "2002-01-15", 60.0)
    with pytest.warns(EstimationWarning, match="outliers.*2002-01-15"):
        rolling_forecast(GARCHH(y, h="laplace"), 500, refit_every=250)


@pytest.mark.filterwarnings("ignore:The fitted variances are", "ignore:The residuals have outliers")
@pytest.mark.parametrize(
    "shift", [0.02, np.linspace(0.005, 0.015, 2000), np.random.default_rng(0).normal(0, 1e-6, 2000)]
)
def test_tiny_ties_count_as_zeros(oil, shift):
    y = (2 * oil["ret"].dropna()[:2000]).round() * (np.arange(2000) % 50 > 15)
    raw, moved = (GARCHH(series, h="auto").fit() for series in (y, y - shift))
    assert_allclose(moved.forecast()["volatility"], raw.forecast()["volatility"], rtol=0.15)
    with pytest.warns(ConvergenceWarning, match="zeros or nearly so"):
        GARCHH(y - shift, h="t").fit()


def test_parameters_in_other_units_get_a_warning(y):
    with pytest.warns(EstimationWarning, match="times the squared errors.*units"):
        GARCHH(y / 100).filter([0.05, 0.1, 0.85])


def test_a_long_forecast_with_ar_terms_is_the_literal_sum(y):
    y = y.reset_index(drop=True)
    res = GARCHH(y, lags=1).filter([0.999, 0.05, 0.1, 0.85])
    plain = GARCHH(res.resid).filter([0.05, 0.1, 0.85]).forecast(300_000)["variance"].to_numpy()
    variance = res.forecast(300_000)["variance"].to_numpy()
    for step in (1, 2047, 2048, 2049, 299_999):
        assert_allclose(variance[step], plain[step::-1] @ 0.999 ** (2 * np.arange(step + 1)))


def test_fit_takes_the_arguments_of_its_parent(y):
    model = GARCHH(y)
    res = model.fit(retall=True, full_output=True, skip_hessian=False, cov_type="nonrobust")
    assert_allclose(res.mle_retvals["allvecs"][-1], res.params)
    assert res.bse.equals(model.fit().bse) and res.rescale("laplace").llf == res.llf
    assert not model.fit(maxiter=1, warn_convergence=False).mle_retvals["converged"]
    for method in (model.expandparams, model.reduceparams):
        with pytest.raises(NotImplementedError, match=r"[Uu]se"):
            method(res.params)
