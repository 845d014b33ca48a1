"""The search for the maximum."""

import itertools
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning
from support import SKEWED, H, notes

from sm_garch_h import GARCHH, Polynomial, StudentT, scale_factor, simulate

METHODS = ["bfgs", "lbfgs", "nm", "powell"]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    "options",
    [{"h": h} for h in (*H.values(), "t", "auto")] + [{"trend": "c", "h": h} for h in ("t", "ged")],
    ids=str,
)
def test_units_do_not_matter(oil, options, unit):
    base, scaled = (GARCHH(oil["ret"] * u, **options).fit() for u in (1, unit))
    factors = [{"const": unit, "omega": unit**2}.get(name, 1) for name in base.params.index]
    assert_allclose(scaled.params, base.params * factors, rtol=5e-9)
    assert_allclose(scaled.bse, base.bse * factors, rtol=5e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "options",
    [{"h": "laplace"}, {"p": 2, "h": "t", "o": 1}, {"h": "laplace", "trend": "c"}],
    ids=str,
)
def test_other_methods_stay_inside_and_reach_newtons_maximum(oil, method, options):
    model, seen = GARCHH(oil["ret"][:2000] / 100, **options), []
    newton, other = model.fit(), model.fit(method=method, callback=seen.append)
    assert other.mle_retvals["converged"] and other.mle_settings["optimizer"] == method
    assert_allclose((other.params - newton.params) / newton.bse, 0, atol=0.01)
    assert seen and all(np.isfinite(model.filter(params).llf) for params in seen[::20])


@pytest.mark.parametrize("method", ["newton", *METHODS])
def test_too_few_iterations_warn(oil, method):
    with pytest.warns(ConvergenceWarning, match="did not converge") as caught:
        res = GARCHH(oil["ret"]).fit([3.0, 0.3, 0.1], method, maxiter=1)
    assert res.mle_retvals["converged"] is False and caught[0].filename == __file__
    assert "Converged: NO" in notes(res)


def test_a_maximum_on_a_face_is_reached_exactly(oil):
    large, small = (GARCHH(oil["ret"], p=p, h="laplace").fit() for p in (2, 1))
    assert large.params["alpha[2]"] == 0 and large.model.score(large.params)[2] < 0
    assert_allclose(large.params.drop("alpha[2]"), small.params, rtol=1e-8)
    assert list(large.params.index[large.on_boundary]) == ["alpha[2]"]
    assert {row[0]: row[4] for row in large.summary().tables[1].data}["alpha[2]"] == "boundary"


def test_beta_reaches_zero_exactly_on_about_half_of_arch_paths():
    betas = [GARCHH(simulate(1, 0.5, (), 1000, rng=s)).fit().params["beta[1]"] for s in range(40)]
    assert 12 <= betas.count(0.0) <= 30 and min(betas) == 0


def test_without_an_arch_effect_beta_is_not_identified():
    y = np.random.default_rng(0).choice([-1, 1], 600) * np.tile([0.2, 2.0], 300)
    with pytest.warns(EstimationWarning, match=r"beta\[1\] is not identified"):
        res = GARCHH(y, trend="c").fit()
    assert res.params["alpha[1]"] == 0 and list(res.bse.index[res.bse.isna()]) == ["beta[1]"]
    assert_allclose(res.bse["const"], y.std() / 600**0.5, rtol=0.02)
    assert_allclose(res.wald_test("const = 0").pvalue, res.pvalues["const"])
    assert_allclose(res.conditional_volatility, y.std())
    with pytest.raises(ValueError, match="not identified"):
        res.wald_test("beta[1] = 0")


def test_persistence_is_not_held_below_one():
    res = GARCHH(simulate(0.1, 0.8, 0.4, 20_000, rng=0)).fit()
    assert abs(res.persistence - 1.2) < 0.05 and res.unconditional_variance == np.inf
    assert res.half_life == np.inf and "explosive" not in notes(res)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize("h", H)
def test_no_start_of_scipys_optimiser_ends_higher_on_short_windows(oil, h):
    several_hills = 0
    for first in range(0, 8000, 500):
        model = GARCHH(oil["ret"][first : first + 250], h=H[h])
        res, tops = model.fit(), []
        level = (res.conditional_scale**2).mean()
        units = np.array([level, level / np.mean(model.endog**2), 1])
        for beta in (0.0, 0.6, 0.9, 0.99):
            found = minimize(
                lambda u, m=model, s=units: (-m.loglike(u * s), -m.score(u * s) * s),
                [0.7 * (1 - beta), 0.3 * (1 - beta), beta],
                jac=True,
                bounds=[(1e-9, None), (0, None), (0, 1 - 1e-6)],
            )
            tops.append(-found.fun)
        assert res.llf > max(tops) - 0.01
        several_hills += np.ptp(tops) > 0.01
    assert several_hills


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_a_larger_model_ends_no_lower_than_one_that_it_nests(oil):
    orders = list(itertools.product((1, 2), (0, 1, 2), (0, 1)))
    for first in range(0, 8000, 1000):
        y = oil["ret"][first : first + 1000]
        llf = {k: GARCHH(y, p=k[0], q=k[1], o=k[2]).fit().llf for k in orders}
        for small, large in itertools.combinations(orders, 2):
            assert llf[large] > llf[small] - 0.01 or any(np.greater(small, large))


def test_a_long_series_gives_the_maximum_that_a_start_at_the_truth_gives():
    model = GARCHH(simulate(0.02, 0.08, 0.9, 60_000, rng=0))
    assert_allclose(model.fit().params, model.fit([0.02, 0.08, 0.9]).params, rtol=1e-8)


@pytest.mark.parametrize(
    ("h", "law"), [("t", stats.t(4)), ("ged", stats.gennorm(1.3)), ("polynomial", Polynomial(5))]
)
def test_an_estimated_shape_tops_the_profile(h, law):
    y = simulate(0.05, 0.08 / scale_factor("gaussian", law) ** 2, 0.9, 4000, dist=law, rng=0)
    res = GARCHH(y, h=h).fit()
    shape, error = res.params.iloc[-1], res.bse.iloc[-1]
    below, at, above = (GARCHH(y, h=type(res.h)(shape + i * error / 10)).fit() for i in (-1, 0, 1))
    assert_allclose(at.params, res.params[:3], rtol=1e-7)
    assert_allclose([res.llf - below.llf, res.llf - above.llf], 0.005, rtol=0.3)


@pytest.mark.parametrize(("h", "like"), [("t", "Gaussian"), ("polynomial", "Laplace")])
def test_a_shape_at_its_limit_ends_cleanly(h, like):
    y = simulate(0.05, 0.1, 0.85, 3000, dist=stats.gennorm(3), rng=0)
    res, limit = GARCHH(y, h=h).fit(), GARCHH(y, h=like).fit()
    assert res.mle_retvals["converged"] and res.params.iloc[-1] == pytest.approx(500)
    assert res.summary().tables[1].data[-1][4] == "boundary"
    assert_allclose(res.bse["beta[1]"], limit.bse["beta[1]"], rtol=0.02)


def test_two_step_finds_the_mean_under_skew_and_joint_says_that_it_does_not():
    y = 0.05 + simulate(0.05, 0.1, 0.85, 50_000, dist=SKEWED, rng=0)
    joint, two = (GARCHH(y, trend="c", h="t", mean_method=m).fit() for m in ("joint", "auto"))
    assert abs(two.params["const"] - 0.05) < 3 * two.bse["const"] < 0.05 - joint.params["const"]
    assert "Use mean_method='two-step'" in notes(joint) and "skewed" not in notes(two)


def test_two_step_is_a_fixed_point_of_weighted_least_squares(frame):
    from statsmodels.regression.linear_model import WLS

    res = GARCHH(frame["ret"], frame["x"], trend="c", h="laplace").fit()
    wls = WLS(frame["ret"].to_numpy(), res.model.exog, res.conditional_scale**-2).fit()
    assert res.model.mean_method == "two-step"
    assert_allclose(res.params[:2], wls.params, rtol=1e-7)
    assert_allclose(res.bse[:2], wls.bse, rtol=0.01)
    assert_allclose((res.model.score(res.params) * res.bse)[2:], 0, atol=1e-6)
    with pytest.raises(ValueError, match=r"kink.*two-step"):
        GARCHH(frame["ret"], trend="c", h="laplace", mean_method="joint")


@pytest.fixture
def illiquid():
    """Half of the days have no trade, in runs."""
    rng = np.random.default_rng(0)
    trades = np.repeat(np.arange(1200) % 2, rng.geometric(0.15, 1200))[:3000]
    return simulate(0.05, 0.1, 0.85, 3000, rng=rng) * trades


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize("h", [Polynomial(6), StudentT(3), "t", "ged", "polynomial"], ids=str)
def test_a_fit_that_zeros_capture_is_not_called_good(illiquid, h):
    with pytest.warns(ConvergenceWarning, match=r"zeros or nearly so.*h='laplace'"):
        res = GARCHH(illiquid, h=h).fit()
    assert not res.mle_retvals["converged"] and "zeros or nearly so" in notes(res)


def test_scattered_zeros_that_leave_a_maximum_still_warn(y):
    with pytest.warns(EstimationWarning, match="33% of the values are zeros or nearly so"):
        assert GARCHH(y * (np.arange(1000) % 3 > 0), h=StudentT(8)).fit().mle_retvals["converged"]


@pytest.mark.parametrize("h", ["laplace", "gaussian", "auto"])
@pytest.mark.filterwarnings("ignore:The fitted variances are")
def test_an_h_that_copes_with_zeros_fits_them(illiquid, h):
    res = GARCHH(illiquid, h=h).fit()
    assert res.mle_retvals["converged"] and res.conditional_volatility.min() > 0.05


def test_fits_in_threads_give_the_serial_results(oil):
    models = [GARCHH(oil["ret"], h=h, p=p) for h in ("t", "laplace") for p in (1, 2)] * 6
    serial = [model.fit().params for model in models]
    with ThreadPoolExecutor(6) as pool:
        assert_array_equal(
            np.hstack(list(pool.map(lambda m: m.fit().params, models))), np.hstack(serial)
        )


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_long_job():
    code = (
        "import signal, sm_garch_h as g; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "res = g.GARCHH(g.datasets.load_wti().ret).fit(); print(flush=True); res.bootstrap(10**6)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as job:
        job.stdout.readline()
        time.sleep(0.3)
        job.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in job.communicate(timeout=60)[1]
        finally:
            job.kill()
