"""The Lyapunov exponent, its test, and simulation of the stationary process."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import H, notes, variance_by_loop

from sm_garch_h import GARCHH, lyapunov_exponent, simulate
from sm_garch_h.alerts import collect


@pytest.mark.parametrize(
    ("alpha", "beta", "exponent"),
    [
        (0.1, 0.85, -0.06035812),
        (0.1, 0.9, -0.00824227),
        (0.3, 0.72, -0.03944952),
        (0.5, 0.7, 0.06961443),
        (1, 0, -1.27036285),
        (3.562144835980396, (), 0.0),
    ],
)
def test_one_lag_by_independent_quadrature(alpha, beta, exponent):
    assert_allclose(lyapunov_exponent(alpha, beta), exponent, atol=1e-8)
    assert_allclose(lyapunov_exponent([alpha, 1e-30], beta), exponent, atol=3e-4)


def test_cauchy_innovations_have_nelsons_closed_form():
    expected = 2 * np.log(0.02**0.5 + 0.6**0.5)
    assert_allclose(lyapunov_exponent(0.02, 0.6, stats.cauchy()), expected, atol=1e-8)


def test_higher_orders_against_the_papers_matrices():
    (a1, a2, a3), (b1, b2) = alpha, beta = (0.2, 0.1, 0.15), (0.3, 0.35)
    squares = np.random.default_rng(1).normal(size=(3000, 200)) ** 2
    vector, logs = np.ones((200, 4)), []
    matrix = np.tile([[0, b2, a2, a3], [1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0]], (200, 1, 1))
    for square in squares:
        matrix[:, 0, 0], matrix[:, 2, 0] = b1 + a1 * square, square
        vector = np.einsum("kij,kj->ki", matrix, vector)
        logs.append(np.log(vector.sum(axis=1)))
        vector /= vector.sum(axis=1, keepdims=True)
    chains = np.mean(logs[100:], axis=0)
    found = lyapunov_exponent(alpha, beta)
    assert abs(found - chains.mean()) < 4 * stats.sem(chains) < 0.002
    assert found == lyapunov_exponent(alpha, beta)


def test_the_error_is_that_of_francq_and_zakoian_2012():
    res = GARCHH(simulate(0.1, 0.2, 0.75, 100_000, rng=0)).fit()
    (_, alpha, beta), z, test = res.params, res.innovations, res.stationarity()
    logs = np.log(alpha * z**2 + beta)
    nu = np.mean(beta / (alpha * z**2 + beta))
    a = np.array([0, (1 - nu) / alpha, nu / beta])
    extra = np.var(z**2) * (a @ np.linalg.solve(res.a_matrix, a) - (1 - nu) ** 2)
    assert_allclose(test.exponent, logs.mean())
    assert_allclose(test.std_err, np.sqrt((logs.var() + extra) / res.nobs), rtol=0.03)
    assert test.pvalue > 0.99 and "is strictly stationary" in str(test.summary())


def test_the_exponent_does_not_depend_on_the_scale_of_h(oil):
    narrow, wide = (GARCHH(oil["ret"], q=2, h=stats.t(5, scale=s)).fit() for s in (1, 20))
    one, two = narrow.stationarity(), wide.stationarity()
    assert_allclose([one.exponent, one.std_err], [two.exponent, two.std_err], rtol=1e-4)
    tests = [GARCHH(oil["ret"], h=h).fit().stationarity() for h in H.values()]
    assert np.ptp([test.exponent for test in tests]) < 2 * tests[0].std_err


def test_an_explosive_fit_is_found_and_noted():
    res = GARCHH(simulate(0.1, 0.3, 0.85, 1000, rng=0, burn=0)).fit()
    assert res.stationarity().pvalue < 0.01 and "looks explosive" in notes(res)
    assert np.all(abs(res.params[1:] - [0.3, 0.85]) < 3 * res.bse[1:])


def test_a_verdict_that_the_bias_could_explain_is_withheld():
    from sm_garch_h.results.stationarity import Stationarity

    marginal, clear = (str(Stationarity(x, 0.01, 0.007).summary()) for x in (-0.02, -0.04))
    assert "do not tell" in marginal and "process is strictly stationary" in clear


def test_a_slow_rise_from_rest_is_not_called_explosive():
    """The exponent is 0 to three digits. The plain statistic rejects in a quarter of these."""
    paths = (simulate(0.1, 0.0308, 0.97, 500, rng=seed, burn=0) for seed in range(60))
    with collect():
        tests = [GARCHH(y).fit().stationarity() for y in paths]
    assert sum(test.pvalue < 0.05 for test in tests) <= 4


def test_a_shared_root_is_noted(y):
    # Both polynomials of a GARCH(1,1), times 1 + 0.3 L.
    assert "share a root" in notes(GARCHH(y, p=2, q=2).filter([0.065, 0.1, 0.032, 0.55, 0.255]))
    assert "share a root" not in notes(GARCHH(y, p=2, q=2).filter([0.05, 0.05, 0.08, 0.5, 0.3]))


def test_a_path_follows_the_recursion():
    omega, lags = np.linspace(0.1, 0.3, 200), ([0.1, 0.05], [0.4, 0.2, 0.1])
    y = simulate(omega, *lags, 200, gamma=0.1, dist=[-2.0, 2.0], rng=0, burn=0).to_numpy()
    assert_allclose(y**2, 4 * variance_by_loop(y, omega, *lags, 0.0, 0.0, [0.1]))


def test_the_first_value_has_forgotten_the_start():
    rng = np.random.default_rng(0)
    first = [simulate(0.002, 0.002, 0.996, 1, dist=[-1.0, 1.0], rng=rng)[0] for _ in range(3)]
    assert_allclose(np.abs(first), 1, rtol=1e-7)


def test_simulation_is_seeded_and_refuses_what_it_cannot_do():
    assert simulate(1, 3.0, (), 50, rng=3).equals(simulate(1, 3.0, (), 50, rng=3))
    for arguments, message in [
        ((1, 0.5, 0.7, 10), "explosive"),
        ((0, 0.1, 0.8, 10), "omega must be"),
        ((1, -0.1, 0.8, 10), "not negative"),
        ((1, 0.1, 0.8, 10**12), "limit"),
    ]:
        with pytest.raises(ValueError, match=message):
            simulate(*arguments)


@pytest.mark.filterwarnings("ignore:The fitted variances are", "ignore:The residuals have outliers")
def test_one_exact_zero_does_not_make_an_explosive_arch_stationary():
    y = simulate(1, 8.0, [], 300, rng=1, burn=0)
    before = GARCHH(y, q=0).fit().stationarity()
    y[0] = 0.0
    assert abs(GARCHH(y, q=0).fit().stationarity().exponent - before.exponent) < before.std_err


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize("first", [1250, 2750, 5000])
def test_a_premium_that_is_barely_known_leaves_a_standard_error(oil, first):
    res = GARCHH(oil["ret"][first : first + 250], trend="c", in_mean="variance").fit()
    assert 0 < res.stationarity().std_err < np.inf
