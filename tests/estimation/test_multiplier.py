"""The multiplier of the variance, against a plain loop, differences and simulation."""

import io

import numpy as np
import pandas as pd
import pytest
from equations import MODELS, NEWS, PREMIUM, simulated, w_of, x_of
from numpy.testing import assert_allclose
from scipy import stats
from support import slopes

import sm_garch_h
from sm_garch_h import FIGARCH, GARCHH, GARCHHResults

N, NEW = 800, 10
DELTA = np.array([-0.8, 0.4])


def regressors(n):
    rows = np.arange(n)
    return np.column_stack([rows % 7 > 4, np.cos(rows / 3)])


def drawn(n, seed, vol="garch", delta=DELTA, x=None, df=8):
    eps = stats.t(df, scale=(1 - 2 / df) ** 0.5).rvs(n, random_state=seed)
    x = regressors(n) if x is None else x
    return simulated(vol, eps)[0] * np.exp(x @ delta / 2), x


Y, X = drawn(N + NEW, 0)
MEASURE = pd.Series(Y**2 / np.exp(X @ DELTA)).ewm(alpha=0.4).mean().to_numpy() * np.exp(X @ DELTA)
DATA = pd.DataFrame(
    {"ret": Y, "weekend": X[:, 0], "wave": X[:, 1], "day": np.arange(N + NEW) % 7},
    pd.date_range("2020-01-06", periods=N + NEW),
)
VOLS = [*MODELS, "component", FIGARCH(truncation=40), FIGARCH(truncation=200), "realized"]
CASES = [
    *({"vol": vol} for vol in VOLS),
    {"p": 0, "q": 0, "trend": "c"},
    {"p": 2, "o": 1, "lags": 1, "trend": "c", "presample": "sample"},
    {"vol": "egarch", "ma": 1, "trend": "c", "presample": "sample", "h": "skewt"},
    {"in_mean": "volatility", "ma": 1, "h": "t", "mean_method": "joint", "presample": 1.0},
    {"in_mean": "log", "trend": "c", "vol": "tarch", "presample": "truncated"},
    {"exog_var": np.sin(np.arange(N)) ** 2, "h": "laplace"},
]


def model(n=N, x=X, **options):
    measure = MEASURE[:n] if options.get("vol") == "realized" else None
    return GARCHH(Y[:n], exog_multiplier=x[:n], measure=measure, **options)


@pytest.fixture(scope="module")
def res():
    return GARCHH.from_formula("ret ~ 1", DATA[:N], multiplier="weekend + wave", h="t").fit()


@pytest.mark.parametrize("vol", MODELS)
@pytest.mark.parametrize("in_mean", [None, "volatility"])
def test_the_path_is_that_of_a_plain_loop(vol, in_mean):
    fit = model(vol=vol, o=1, trend="c", ma=1, in_mean=in_mean, mean_method="two-step").fit()
    at, m = fit.params, np.exp(X[:N] @ fit.params.filter(like="multiplier"))
    e, w = [fit.resid.iloc[0]], [fit.conditional_scale.iloc[0] ** 2]
    shared = at.get("delta", at.get("kappa"))
    for k in range(1, N):
        u, g = e[-1] / m[k - 1] ** 0.5, w[-1] / m[k - 1]
        news = NEWS[vol](u, g, at["alpha[1]"], at["gamma[1]"], shared)
        w.append(
            m[k] * w_of(vol, at["omega"] + news + at["beta[1]"] * x_of(vol, g, shared), shared)
        )
        premium = at.get("in_mean", 0.0) * PREMIUM[in_mean](w[-1])
        e.append(Y[k] - at["const"] - at["ma[1]"] * e[-1] - premium)
    assert_allclose(fit.conditional_scale**2, w, 1e-9)
    assert_allclose(fit.llf, stats.norm.logpdf(e, scale=np.sqrt(w)).sum(), 1e-11)


@pytest.mark.parametrize("vol", VOLS[-4:], ids=str)
def test_it_is_the_plain_model_of_the_divided_series(vol):
    fit = model(vol=vol, presample="truncated").fit()
    m = np.exp(X[:N] @ fit.params.filter(like="multiplier"))
    measure = MEASURE[:N] / m if vol == "realized" else None
    plain = GARCHH(Y[:N] / m**0.5, vol=vol, measure=measure, presample="truncated")
    terms = plain.loglikeobs(fit.params[plain.param_names]) - np.log(m[1:]) / 2
    assert_allclose(fit.llf_obs[N // 2 :], terms[N // 2 :], 1e-8)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize("options", CASES, ids=lambda case: str(case)[:50])
def test_derivatives_are_those_by_differences(options):
    one = model(**options)
    fit = one.fit()
    assert fit.converged
    at = fit.params.to_numpy() * np.linspace(0.97, 0.99, one.nparams)
    unit = np.sqrt(np.abs(one.hessian(at).diagonal()))
    assert_allclose(one.score(at) / unit, slopes(one.loglike, at, 1e-6) / unit, atol=1e-4)
    gaps = (one.hessian(at) - slopes(one.score, at, 1e-6)) / np.outer(unit, unit)
    assert np.abs(gaps).max() < 1e-4
    assert_allclose(one.score_obs(at).sum(axis=0), one.score(at), 1e-7, 1e-7)


@pytest.mark.parametrize("vol", ["garch", "aparch", "egarch", "realized"])
def test_the_origin_and_the_units_of_a_regressor_do_not_matter(vol):
    one, other = (model(x=x, vol=vol).fit() for x in (X, X * [1e6, 1] + [0, 8]))
    assert_allclose(other.conditional_volatility, one.conditional_volatility, 1e-4)
    assert_allclose(other.unconditional_variance, one.unconditional_variance, 1e-3)


def test_without_arch_it_gives_each_group_its_own_variance():
    fit = model(x=X[:, 0], p=0, q=0).fit()
    week, weekend = (np.mean(Y[:N][X[:N, 0] == group] ** 2) for group in (0, 1))
    assert_allclose(fit.params, [week, np.log(weekend / week)], 1e-6)


@pytest.mark.parametrize("options", [{}, {"vol": "egarch", "lags": 1}, {"in_mean": "volatility"}])
@pytest.mark.parametrize("dist", ["residuals", "empirical"])
def test_forecasts_agree_with_paths(options, dist):
    fit, ahead = model(**options).fit(), {"exog_multiplier": X[N:], "dist": dist}
    paths = fit.simulate(NEW, 50_000, "end", 0, **ahead)
    assert_allclose(paths.var(axis=1), fit.forecast(NEW, **ahead)["variance"], 0.04)


def test_new_rows_origins_and_backtests_agree(res):
    longer = res.append(DATA[N:])
    volatility = longer.conditional_volatility[N:]
    assert_allclose(res.extend(DATA[N:]).conditional_volatility, volatility)
    assert_allclose(res.apply(DATA).conditional_volatility[N:], volatility)
    assert_allclose(longer.forecast(start=N - 1)["volatility"], volatility)
    assert_allclose(longer.get_prediction(N).se_mean, volatility)
    whole = GARCHH.from_formula("ret ~ 1", DATA, multiplier="weekend + wave", h="t")
    rolled = sm_garch_h.rolling_forecast(whole, N, refit_every=NEW).forecasts
    assert_allclose(rolled["variance"], volatility**2, 1e-4)
    assert_allclose(res.value_at_risk(exog=DATA[N:][:1]), longer.in_sample_risk().iloc[N, 0])


def test_without_arch_the_interval_of_a_forecast_is_that_of_a_groups_variance():
    fit = model(x=X[:, 0], p=0, q=0).fit(cov_type="robust")
    table, squares = fit.forecast(exog_multiplier=[1], interval=0.95), Y[:N][X[:N, 0] == 1] ** 2
    error = squares.std() / squares.mean() / len(squares) ** 0.5 / 2
    reach = np.log(table["volatility_upper"] / table["volatility"])
    assert_allclose(reach, 1.96 * error, 0.01)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_the_tests_agree_with_each_other(res):
    smaller = GARCHH.from_formula("ret ~ 1", DATA[:N], multiplier="weekend", h="t").fit()
    statistic, _, df = res.compare_lr_test(smaller)
    assert df == 1
    assert_allclose(statistic, res.tvalues["multiplier.wave"] ** 2, 0.15)
    profile = res.conf_int(method="profile").filter(like="multiplier", axis=0)
    assert_allclose(profile, res.conf_int().loc[profile.index], atol=0.02)
    assert_allclose(res.rescale().params[profile.index], res.params[profile.index])
    assert_allclose(res.bootstrap(40, 0).bse[profile.index], res.bse[profile.index], 0.35)
    with pytest.raises(ValueError, match="not a special case"):
        smaller.compare_lr_test(res)


def test_a_category_is_one_term():
    fit = GARCHH.from_formula("ret ~ 1", DATA, multiplier="C(day)").fit()
    assert fit.wald_test_terms(scalar=True).table.loc["multiplier.C(day)", "df_constraint"] == 6
    pairs = fit.t_test_pairwise("C(day)").result_frame
    assert_allclose(pairs["coef"].iloc[:6], fit.params.filter(like="multiplier"))


def test_select_order_keeps_it_and_can_find_no_arch():
    y = np.random.default_rng(0).standard_normal(N) * np.exp(X[:N] @ DELTA / 2)
    table = sm_garch_h.select_order(y, 1, 1, exog_multiplier=X[:N]).table
    assert table.loc[0, ["p", "q"]].tolist() == [0, 0]
    assert_allclose(table.loc[0, "llf"], GARCHH(y, p=0, q=0, exog_multiplier=X[:N]).fit().llf)


def test_panels_share_it_or_give_it_to_one_series():
    frame, x = DATA[["ret"]].assign(other=drawn(N + NEW, 1)[0] + Y), DATA[["weekend", "wave"]]
    own = GARCHH(frame["ret"][:N], exog_multiplier=x[:N])
    alone = own.fit().forecast(NEW, exog_multiplier=x[N:])["variance"]
    for panel in (
        sm_garch_h.fit_many(frame[:N], exog_multiplier=x),
        sm_garch_h.fit_many({"ret": own, "other": GARCHH(frame["other"][:N])}),
    ):
        dcc = panel.fit_dcc()
        assert_allclose(dcc.forecast(NEW, exog_multiplier=x[N:])["ret"][::2], alone)
        risk = dcc.value_at_risk(0.99, NEW, exog_multiplier=x[N:], weights={"ret": 1})
        assert_allclose(risk, own.fit().value_at_risk(0.99, NEW, exog_multiplier=x[N:]), 0.05)
        longer = dcc.append(frame[N:], exog_multiplier=x[N:]).panel["ret"]
        assert_allclose(longer.conditional_volatility.iloc[N] ** 2, alone.iloc[0])


def test_it_is_saved_with_and_without_the_data(res):
    res.save(file := io.BytesIO())
    file.seek(0)
    loaded = GARCHHResults.load(file)
    assert loaded.forecast(NEW, DATA[N:]).equals(res.forecast(NEW, DATA[N:]))
    loaded.remove_data()
    assert str(loaded.summary()) == str(res.summary())


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"x": np.ones(N)}, "'multiplier.x1' is 0 throughout, or collinear"),
        (
            {"x": np.column_stack([X[:, 0], 1 - X[:, 0]])},
            "'multiplier.x2' is 0 throughout, or coll",
        ),
        ({"x": 1e200 * X}, "overflows. Change its units"),
        ({"x": 2020 + X[:, 0]}, "Subtract"),
        ({"x": np.eye(N)[9], "exog": np.eye(N)[9]}, "takes the variance at position 9 to 0"),
        ({"variance_targeting": True}, "a multiplier moves it"),
    ],
)
def test_what_has_no_estimate_is_refused(options, phrase):
    with pytest.raises(ValueError, match=phrase):
        model(**options).fit()


def test_future_regressors_must_be_there_and_be_sound():
    fit = model().fit()
    for future, phrase in (
        (None, "Pass their values as exog_multiplier="),
        ([0, np.nan], "is missing"),
        ([0, 1e6], "multiplier overflows"),
        ([0, 30], "outside the range"),
    ):
        with pytest.raises(ValueError, match=phrase):
            fit.forecast(exog_multiplier=future)
    with pytest.raises(ValueError, match="multiplier overflows"):
        fit.append([1.0], exog_multiplier=[0, 1e6])
    with pytest.raises(ValueError, match="multiplier overflows"):
        fit.model.filter([*fit.params[:-1], 1e6])


def test_a_spline_is_not_extrapolated():
    fit = GARCHH.from_formula(
        "ret ~ 0", DATA.assign(t=range(N + NEW)), multiplier="bs(t, df=3)"
    ).fit()
    with pytest.raises(ValueError, match="beyond the range of a spline"):
        fit.forecast(1, pd.DataFrame({"t": [N + NEW]}))


def test_a_strong_season_is_not_taken_for_an_absurd_forecast():
    y, x = drawn(N, 2, delta=np.array([-5.0, 0.0]))
    fit = GARCHH(y, exog_multiplier=x[:, 0]).fit()
    calm, usual = (fit.value_at_risk(exog_multiplier=[day]) for day in (1, 0))
    assert_allclose(calm / usual, np.exp(fit.params.iloc[-1] / 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize("h", ["gaussian", "laplace"])
def test_intervals_cover(h):
    hits = []
    for seed in range(1000):
        y, x = drawn(3000, seed)
        fit = GARCHH(y, o=1, trend="c", h=h, exog_multiplier=x).fit().rescale()
        lower, upper = fit.conf_int().to_numpy().T
        truth = np.array([0.0, 0.05, 0.05, 0.08, 0.85, *DELTA])
        hits.append((lower < truth) & (truth < upper))
    print(rates := np.mean(hits, axis=0))
    assert ((rates >= 0.92) & (rates <= 0.98)).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize(
    ("days", "h"), [(1, "gaussian"), (3, "t"), (20, "gaussian"), (50, "gaussian"), (200, "t")]
)
def test_tests_of_a_dummy_hold_their_size(days, h):
    hits = []
    for seed in range(1000):
        x = np.zeros((1000, 1))
        x[np.random.default_rng(seed).choice(1000, days, replace=False)] = 1
        one = GARCHH(drawn(1000, seed, x=x, delta=np.zeros(1))[0], h=h, exog_multiplier=x)
        fits = [one.fit(cov_type=kind) for kind in ("robust", "HAC", "asymptotic")]
        pvalues = [fit.pvalues["multiplier.x1"] for fit in fits]
        pvalues.append(fits[-1].compare_lr_test(GARCHH(one.endog, h=h).fit())[1])
        hits.append(np.array(pvalues) < 0.05)
    print(rates := np.mean(hits, axis=0))
    assert (rates <= 0.08).all()
