"""The general engine against plain loops, differences and the tuned GARCH kernel."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from equations import MODELS, NEWS, SHARED, TRUTH, OwnGJR, filtered, simulated, x_of
from numpy.testing import assert_allclose
from support import slopes

from sm_garch_h import APARCH, GARCHH, VolatilityModel
from sm_garch_h.engine.autodiff.expression import Graph
from sm_garch_h.engine.autodiff.program import compiled
from sm_garch_h.engine.autodiff.recording import Recording
from sm_garch_h.engine.kernel.backend import kernel
from sm_garch_h.estimation.criterion import Criterion
from sm_garch_h.estimation.equations import Equations

RNG = np.random.default_rng(0)
Y, X, V = simulated("egarch", RNG.normal(size=150))[0], RNG.normal(size=150), RNG.normal(size=150)
MEANS = [
    {},
    {"ma": [1, 2]},
    {"ma": 1, "in_mean": "volatility"},
    {"in_mean": "variance"},
    {"in_mean": "log"},
]


def large_model(vol, **options):
    """A model with two lags of each kind and regressors, and parameters inside its space."""
    model = GARCHH(
        Y,
        pd.Series(X, name="x"),
        exog_var=pd.Series(V, name="v"),
        vol=vol,
        p=2,
        q=2,
        o=2,
        trend="c",
        **options,
    )
    omega, alpha, gamma, beta, *shared = TRUTH[vol]
    values = {"const": 0.03, "x": 0.1, "ma[1]": 0.3, "ma[2]": -0.1, "in_mean": 0.1, "var.v": 0.01}
    values.update(omega=omega, df=6.0, skew=-0.2, theta=7.0, delta=shared and shared[0])
    values["kappa"] = values["delta"]
    for name, total in (("alpha", alpha), ("gamma", gamma), ("beta", beta)):
        values.update({f"{name}[1]": 0.7 * total, f"{name}[2]": 0.3 * total})
    return model, pd.Series({name: values[name] for name in model.param_names})


@pytest.mark.parametrize("mean", MEANS, ids=str)
@pytest.mark.parametrize("vol", MODELS)
def test_each_path_is_a_plain_loop(vol, mean):
    model, params = large_model(vol, **mean)
    res = model.filter(params)
    e, w = res.resid.to_numpy(), res.conditional_scale.to_numpy() ** 2
    known = 0.03 + 0.1 * X, params["omega"] + 0.01 * V
    assert_allclose(
        [e, w], filtered(vol, Y, known, params, e[:2], w[:2], mean.get("in_mean")), 1e-10
    )
    assert_allclose(res.fittedvalues + e, Y, atol=1e-14)


@pytest.mark.parametrize("vol", MODELS)
def test_a_backcast_starts_where_such_errors_hold_the_recursion(vol):
    omega, alpha, gamma, beta, *shared = TRUTH[vol]
    shared, weights = shared[0] if vol in SHARED else None, 0.94 ** np.arange(75)
    size = math.sqrt(weights @ Y[:75] ** 2 / weights.sum())
    w = GARCHH(Y, vol=vol, o=1).filter(TRUTH[vol]).conditional_scale.iloc[0] ** 2
    news = np.mean([NEWS[vol](e, w, alpha, gamma, shared) for e in (size, -size)])
    assert_allclose(omega + news, (1 - beta) * x_of(vol, w, shared), atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"presample": "backcast", "h": "skewt"},
        {"presample": "sample", "h": "t"},
        {"presample": "truncated", "ma": [1, 2]},
        {"presample": 0.9, "ma": 1, "in_mean": "volatility", "h": "skewt"},
        {"presample": "sample", "in_mean": "log", "h": "polynomial"},
    ],
    ids=str,
)
@pytest.mark.parametrize("vol", MODELS)
def test_gradients_and_hessians_are_differences(vol, options):
    model, params = large_model(vol, **options)
    assert_allclose(model.score(params), slopes(model.loglike, params, 1e-5), 2e-6, 1e-5)
    assert_allclose(model.score_obs(params).sum(axis=0), model.score(params), 1e-9, 1e-9)
    assert_allclose(model.hessian(params), slopes(model.score, params, 1e-5), 2e-6, 1e-4)


@pytest.mark.parametrize("mean", MEANS[:3], ids=str)
@pytest.mark.parametrize("vol", ["garch", "aparch", "egarch"])
def test_the_jacobian_of_a_two_step_fit_is_differences(vol, mean):
    model, params = large_model(vol, h="t", mean_method="two-step", **mean)
    problem = model.data.specification.problem

    def equations(at):
        return Equations(Criterion.at(problem, at), two_step=True).scores().sum(axis=1)

    found, jacobian = Criterion.at(problem, params.to_numpy()).derivatives(two_step=True)
    assert_allclose(found, equations(params.to_numpy()), 1e-9, 1e-9)
    assert_allclose(jacobian, slopes(equations, params, 1e-5), 2e-6, 1e-4)


@pytest.mark.parametrize("presample", ["backcast", "truncated", 1.3])
@pytest.mark.parametrize(
    "options", [{"h": "t", "trend": "c"}, {"h": "laplace", "lags": 1, "p": 2}], ids=str
)
def test_gjr_on_the_general_engine_is_the_tuned_one(oil, presample, options):
    y = oil["ret"][:2500]
    tuned, own = (
        GARCHH(y, vol=vol, o=1, presample=presample, **options).fit() for vol in ("garch", OwnGJR)
    )
    assert_allclose(own.params, tuned.params, 1e-6, 1e-8)
    assert_allclose(own.rescale().bse, tuned.rescale().bse, 1e-5)
    assert_allclose(own.forecast(30), tuned.forecast(30), 1e-6, 1e-8)
    assert_allclose(own.simulate(40, 50, rng=0), tuned.simulate(40, 50, rng=0), 1e-5, 1e-7)
    assert_allclose(own.simulate(40, 2, 1, rng=0), tuned.simulate(40, 2, 1, rng=0), 1e-5, 1e-7)
    assert_allclose(own.unconditional_variance, tuned.unconditional_variance, 1e-4)
    assert_allclose(own.stationarity().exponent, tuned.stationarity().exponent, atol=1e-3)
    assert pickle.loads(pickle.dumps(own)).forecast(3).equals(own.forecast(3))


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: np.tanh(a * b) + np.log1p(a * a) / np.sqrt(b),
        lambda a, b: np.maximum(a, b) ** 3 - np.minimum(a, 0.2) * np.sign(a) * 2.0**b,
        lambda a, b: (
            np.abs(a) ** b + b**-2 - (a >= 0.1) * np.float64(3) / b + (np.float64(1) < b) * a
        ),
        lambda a, b: np.where(a > 0, np.sqrt(a) * np.log(a), b) + np.minimum(a * b, np.inf),
        lambda a, b: +(a**6) + b**2.5 + b**-7 + a * ((a < -1) | (b > 1)) + b * ~(a > b),
        lambda a, b: (
            a * b / (1 + np.exp(900 * (abs(a) + 0.3)))
            + sum(a * i + b for i in range(3000)) / 3000**2
        ),
    ],
)
@np.errstate(all="ignore")
def test_a_recorded_function_and_its_derivative(function):
    graph, values = Graph(), np.array([RNG.normal(size=70), RNG.uniform(0.5, 2, 70)])
    a, b = graph.variables(2)
    outputs = [f := function(a, b), graph.derivative(f, a), graph.derivative(f, b)]
    table = np.vstack([values, np.zeros((3, 70))])
    kernel.Machine(compiled([a, b], [], outputs)).evaluate(np.empty(0), values, table[2:])
    assert_allclose(Recording(lambda *v: [function(*v)], 2)(*values[:, 0]), function(*values[:, 0]))
    assert_allclose(table[2], function(*values))
    assert_allclose(
        table[3:].T, slopes(lambda move: function(*values + move[:, None]), [0, 0]), 1e-6, 1e-7
    )


def changed(**members):
    return type("Mine", (OwnGJR,), members)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (changed(rescale=lambda self, d, alpha, gamma: {"alpha": alpha * d}), "change of scale"),
        (
            changed(news=lambda self, e, z, w, alpha, gamma: (alpha + gamma) * e**2 / (1 + z**2)),
            "change of scale",
        ),
        (
            changed(news=lambda self, e, z, w, alpha, gamma: (gamma - 9 * alpha) * e**2),
            "not a positive",
        ),
        (changed(news=lambda self, e, z, w, alpha, gamma: alpha if e < 0 else gamma), "np.where"),
        (
            changed(news=lambda self, e, z, w, alpha, gamma: alpha * math.exp(e)),
            "NumPy's functions",
        ),
        (changed(news=lambda self, e, z, w, alpha, gamma: alpha * np.sin(e)), "np.sin is not"),
        (changed(news=lambda self, e, z, w, a, gamma: a * e**2), "must take e, z, w"),
        (changed(space=lambda self, alpha, gamma: [alpha * gamma >= 0]), "linear"),
        (changed(start=lambda self, alpha, variance: {"alpha": alpha}), "keys"),
        (changed(power=-1), "power of Mine"),
        (VolatilityModel, "abstract"),
        ("midas", "not known"),
    ],
    ids=range(12),
)
def test_a_faulty_model_is_refused(y, model, words):
    with pytest.raises((ValueError, TypeError), match=words):
        GARCHH(y, vol=model).fit()


def test_names_and_orders(y):
    names = GARCHH(y, vol="APARCH", p=2, exog_var=(y**2).rename("v"), h="skewt").param_names
    assert (
        " ".join(names) == "omega alpha[1] alpha[2] gamma[1] gamma[2] beta[1] delta var.v df skew"
    )
    assert GARCHH(y, vol=APARCH(delta=1)).fit().params.equals(GARCHH(y, vol="tarch").fit().params)
    assert GARCHH(y, vol="egarch", o=2).o == 2 and GARCHH(y, vol="nagarch", o=0).nparams == 3
    with pytest.raises(ValueError, match="Use o=1 or less"):
        GARCHH(y, vol="ngarch", o=2)
    with pytest.raises(ValueError, match=r"needs gamma\[1\] <= 0.9997"):
        GARCHH(y, vol="tarch").filter([0.05, 0.1, 1.2, 0.8])
