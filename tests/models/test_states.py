"""Models with several states, a measure or lag weights, against plain loops and differences."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arch.univariate import HARCH as ArchHARCH
from arch.univariate import ZeroMean
from numpy.testing import assert_allclose
from scipy import stats
from state_equations import HARCH, STATE_MODELS, expected_log_measure, simulated
from support import slopes

from sm_garch_h import GARCHH
from sm_garch_h.estimation.criterion import Criterion
from sm_garch_h.estimation.equations import Equations

RNG = np.random.default_rng(0)
DATA = {name: simulated(name, *RNG.normal(size=(2, 160))) for name in STATE_MODELS}
DATA["realized"][1]["measure"][[3, 50, 51]] = np.nan, 0.0, np.nan
V = RNG.random(160)
OTHERS = {"const": 0.03, "ma[1]": 0.3, "in_mean": 0.1, "var.x1": 0.01, "df": 6.0, "skew": -0.2}
each_model = pytest.mark.parametrize("name", STATE_MODELS)


def model_and_params(name, **options):
    y, own = DATA[name]
    model, values = GARCHH(y, **own, **options), OTHERS | STATE_MODELS[name][2]
    return model, pd.Series({name: values[name] for name in model.param_names})


@each_model
@pytest.mark.parametrize("mean", [{}, {"ma": 1}, {"ma": 1, "in_mean": "volatility"}], ids=str)
def test_the_path_and_the_criterion_are_a_plain_loop(name, mean):
    model, p = model_and_params(name, presample=0.8, trend="c", **mean)
    y, own = DATA[name]
    measure = own.get("measure", np.ones(len(y)))
    log_x = np.log(np.where(measure > 0, measure, np.nan))
    rows = STATE_MODELS[name][1](p, 0.8, log_x[0])
    e, w = [0.0], [next(rows)]
    for value, x in zip(y, log_x, strict=True):
        e.append(value - 0.03 - p.get("ma[1]", 0) * e[-1] - p.get("in_mean", 0) * w[-1] ** 0.5)
        w.append(rows.send((e[-1], x)))
    res, e, w, ahead = model.filter(p), np.array(e[1:]), np.array(w[:-1]), w[-1]
    assert_allclose([res.resid, res.conditional_scale**2], [e, w], 1e-10)
    assert_allclose(res.llf_returns, stats.norm.logpdf(e, 0, w**0.5).sum(), 1e-11)
    u = log_x - expected_log_measure(p, e / w**0.5, w) if "measure" in own else np.nan
    of_measure = np.nansum(stats.norm.logpdf(u, 0, p.get("measure.sd", 1)))
    assert_allclose([res.llf, res.llf_obs.sum()], res.llf_returns + of_measure, 1e-11)
    factor = res.conditional_volatility.iloc[0] ** 2 / w[0]
    assert_allclose(res.forecast()["variance"], factor * ahead, 1e-10)


@each_model
def test_a_backcast_starts_where_such_errors_hold_the_states(name):
    """In each of these, the errors ±√b have the mean effect of a long run of both."""
    model, p = model_and_params(name)
    y, own = DATA[name]
    weights = 0.94 ** np.arange(75)
    b, first = weights @ y[:75] ** 2 / weights.sum(), np.log(own.get("measure", [1.0])[0])
    if name == "two logs":  # Only |z| acts on the mean, so the other terms are switched off.
        p["g"], p["decay"] = 0.0, 0.0
    if name == "component":
        p["gamma.short"] = 0.0
    rows = STATE_MODELS[name][1](p, b, first)
    next(rows)
    w = [rows.send((b**0.5, first)) for _ in range(1000)][-1]
    assert_allclose(model.filter(p).conditional_scale.iloc[0] ** 2, w, 1e-9)


@each_model
@pytest.mark.parametrize(
    "options",
    [
        {"h": "t", "trend": "c", "exog_var": V},
        {"h": "skewt", "presample": "sample", "trend": "c"},
        {"presample": "truncated", "ma": 1},
        {"presample": 0.9, "ma": 1, "in_mean": "volatility", "h": "t"},
    ],
    ids=range(4),
)
def test_gradients_and_hessians_are_differences(name, options):
    model, params = model_and_params(name, **options)
    assert_allclose(model.score(params), slopes(model.loglike, params, 1e-5), 2e-6, 1e-5)
    assert_allclose(model.score_obs(params).sum(axis=0), model.score(params), 1e-9, 1e-9)
    assert_allclose(model.hessian(params), slopes(model.score, params, 1e-4), 2e-5, 1e-3)


@pytest.mark.parametrize("name", ["figarch", "realized"])
def test_the_jacobian_of_a_two_step_fit_is_differences(name):
    model, params = model_and_params(name, h="t", mean_method="two-step", trend="c", ma=1)
    problem = model.data.specification.problem

    def equations(at):
        return Equations(Criterion.at(problem, at), two_step=True).scores().sum(axis=1)

    found, jacobian = Criterion.at(problem, params.to_numpy()).derivatives(two_step=True)
    assert_allclose(found, equations(params.to_numpy()), 1e-9, 1e-9)
    assert_allclose(jacobian, slopes(equations, params, 1e-4), 2e-5, 1e-3)


@each_model
def test_a_forecast_is_the_mean_of_paths_from_any_origin(name):
    model, params = model_and_params(name)
    res = model.filter(params)
    squares = res.simulate(30, 40_000, "end", rng=0, dist="empirical").to_numpy() ** 2
    gaps = squares.mean(axis=1) - res.forecast(30)["variance"]
    assert (abs(gaps) < 4 * squares.std(axis=1) / 200).all()
    # A few long paths take another way through the kernel than many short ones.
    few, many = (res.simulate(5, count, "end", rng=1).to_numpy() for count in (4, 8))
    assert_allclose(few, many[:, :4], 1e-12)
    ahead = res.forecast(1, start=100)["volatility"].to_numpy()
    assert_allclose(ahead[:-1], res.conditional_volatility[101:], 1e-11)


@pytest.mark.parametrize("name", ["component", "short figarch", "realized", "harch"])
def test_the_long_run_is_the_limit_of_the_forecasts(name):
    model, params = model_and_params(name)
    res = model.filter(params)
    path = res.forecast(8000)["variance"].to_numpy()
    assert_allclose(res.unconditional_variance, path[-1], 1e-7)
    if "figarch" in name:  # It has no half-life.
        return
    at = 2 * int(res.half_life) + 250
    gaps = (np.log if name == "realized" else np.array)(path[[at, at + 1, -1]])
    assert_allclose((gaps[1] - gaps[2]) / (gaps[0] - gaps[2]), 0.5 ** (1 / res.half_life), 2e-4)


def test_harch_as_lag_weights_is_that_of_arch(indices):
    y = indices["sp500"]
    theirs = ZeroMean(y, volatility=ArchHARCH([1, 5, 22])).fit(disp="off", backcast=4.0, tol=1e-12)
    ours = GARCHH(y, vol=HARCH, presample=4.0).fit()
    assert_allclose(ours.params, theirs.params, 2e-4, 1e-9)
    assert 0 <= ours.llf - theirs.loglikelihood + 1e-8 < 1e-5
    assert_allclose(
        ours.forecast(40)["variance"], theirs.forecast(horizon=40).variance.iloc[-1], 2e-4
    )
    assert pickle.loads(pickle.dumps(ours)).forecast(3).equals(ours.forecast(3))


def changed(**members):
    return type("Mine", (HARCH,), members)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (changed(rescale=lambda self, d, omega: {"omega": omega * d**2}), "change of scale"),
        (changed(states="level"), "list of 1 to 6"),
        (changed(weighted=None), "name one of its states"),
        (changed(weighted="level"), "after the first"),
        (changed(log_variance=lambda self, level: level), "either variance or log_variance"),
        (changed(parameters=lambda self, p, o, q: ["day", "week", "month", "w"]), "names that"),
        (changed(parameters=lambda self, p, o, q: ["day", "day", "week", "month"]), "names that"),
        (changed(update=lambda self, e, x: {"past": e**2}), "takes 'x'"),
        (changed(update=lambda self, measure: {"past": measure}), "takes 'measure'"),
        (changed(update=lambda self, e: {"other": e**2}), "keys in"),
        (changed(update=lambda self, e: {"level": e**2}), "one value for 'past'"),
        (changed(update=lambda self, e: {"past": e**2 if e > 0 else 0}), "np.where"),
        (changed(start=lambda self: {"day": 0.1}), "no value for 'omega'"),
    ],
    ids=range(13),
)
def test_a_faulty_model_is_refused(y, model, words):
    with pytest.raises((ValueError, TypeError), match=words):
        GARCHH(y, vol=model)


@pytest.mark.parametrize(
    ("vol", "order", "words"),
    [
        (HARCH, {"q": 0}, "Use q=1"),
        ("component", {"o": 2}, "Use o=1"),
        ("figarch", {"p": 2}, "p=1"),
    ],
)
def test_an_order_that_would_be_ignored_is_refused(y, vol, order, words):
    with pytest.raises(ValueError, match=words):
        GARCHH(y, vol=vol, **order)
