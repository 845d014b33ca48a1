"""Random models on awkward data: each fit is right, warns, or raises a clear error."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning, ValueWarning

from sm_garch_h import GARCHH, GED, Polynomial, StudentT, simulate

HS = [
    "gaussian", "laplace", "logistic", "t", "ged", "polynomial", "auto",
    StudentT(1), StudentT(5), Polynomial(2), Polynomial(6), GED(0.5), GED(4),
]  # fmt: skip
LAWS = [stats.norm(), stats.t(3, scale=0.6), stats.cauchy(scale=0.1), stats.uniform(-1, 2)]


def random_case(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n = pick(20, 25, 50, 100, 300, 1000)
    alpha, beta = pick((0, 0), (0.08, 0.9), (0.6, 0.3), (0.3, 0.75))
    y = simulate(0.1, alpha, beta, n, dist=pick(*LAWS), rng=rng, burn=20).to_numpy().copy()
    y[rng.integers(n)] *= pick(1, 1, 50, 1e4)
    y[rng.random(n) < pick(0, 0, 0.05, 0.5)] = 0
    y[n // 2 : n // 2 + pick(0, 0, 0, n // 5)] = 0
    options = {
        "p": pick(1, 1, 2, 3),
        "q": pick(0, 1, 1, 2),
        "o": pick(0, 0, 1),
        "h": pick(*HS),
        "trend": pick("n", "n", "c"),
        "lags": pick(0, 0, 0, 1),
        "exog_var": pick(None, None, None, rng.random(n)),
        "presample": pick("backcast", "backcast", "truncated", "sample"),
    }
    return y * 10.0 ** rng.integers(-8, 9), options


def check(seed):
    y, options = random_case(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = GARCHH(y, **options).fit()
        except ValueError as error:
            assert str(error).startswith("Too few rows"), seed
            return
        assert str(res.summary())
        outputs = [*res.params, res.llf, res.tau2, *res.conditional_volatility]
        x = options["exog_var"]
        try:
            outputs.append(res.value_at_risk(0.9, exog_var=None if x is None else x[-1:]))
        except ValueError as error:
            assert "where the sample suggests" in str(error), seed
    kinds = {warning.category for warning in caught}
    assert kinds <= {ConvergenceWarning, EstimationWarning, ValueWarning}, (seed, caught[0].message)
    assert res.mle_retvals["converged"] == (ConvergenceWarning not in kinds), seed
    if ConvergenceWarning in kinds:
        return
    assert np.isfinite(outputs).all(), seed
    assert res.bse.notna().all() or EstimationWarning in kinds, seed
    # First-order conditions: no slope inside the space, and none that points into it at 0.
    model = res.model
    curvature = abs(model.hessian(res.params).diagonal())
    slope = model.score(res.params) / np.sqrt(curvature + 1e-300)
    solved = np.arange(model.nparams) >= (model.mean_method == "two-step") * (
        model.nparams - model.k_extra
    )
    assert (abs(slope[solved & ~res.on_boundary & res.bse.notna()]) < 1e-3).all(), seed
    at_zero = (res.params == 0) & res.bse.notna()
    if (slope[at_zero] >= 1e-3).any() and not options["o"] and options["q"] < 2:
        # β is held at 0 if raising it leads to a fit with no α, where it is not identified.
        assert list(res.params.index[at_zero & (slope >= 1e-3)]) == ["beta[1]"], seed
        assert (alphas_after_a_free_search(res) < 1e-6).all(), seed


def alphas_after_a_free_search(res):
    """scipy's search over the variance's parameters, from the estimate."""
    params = res.params.copy()
    free = params.index.str.match("omega|alpha|beta")
    units = params[free].replace(0.0, 1.0).to_numpy()

    def loss(x):
        params[free] = x * units
        return res.llf - res.model.loglike(params)

    bounds = [(0, 0.9999 if name == "beta[1]" else None) for name in params.index[free]]
    loss(minimize(loss, params[free] / units, method="SLSQP", bounds=bounds, tol=1e-12).x)
    return params.filter(like="alpha")


@pytest.mark.parametrize("first", range(0, 400, 50))
def test_random_fits(first):
    for seed in range(first, first + 50):
        check(seed)


def test_beta_is_set_free_again_once_an_alpha_has_turned_positive():
    check(2828)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(400, 5400, 500))
def test_many_more_random_fits(first):
    for seed in range(first, first + 500):
        check(seed)
