"""The DCC model: its path, likelihood, estimates, standard errors and test, against plain loops."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from dcc_by_loop import Truth, correlations, one_factor, scaled
from numpy.testing import assert_allclose
from scipy import signal, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import EstimationWarning
from support import notes, slopes

from sm_garch_h import fit_many
from sm_garch_h.portfolio.dcc.likelihood import Form, Likelihood, chosen_pairs


def sample(count, rows, seed, a=0.04, b=0.93, df=7):
    rng = np.random.default_rng(seed)
    return Truth(one_factor(count, rng), a, b, df).sample(rows, rng)


@pytest.fixture(scope="module")
def panel():
    return fit_many(sample(3, 600, 0), trend="c", h="t")


def log_density(z, matrices, df=None):
    """That of each row, with variances of 1."""
    distance = np.einsum("ti,ti->t", z, np.linalg.solve(matrices, z[..., None])[..., 0])
    points, size = np.eye(1, z.shape[1]) * np.sqrt(distance)[:, None], z.shape[1]
    if df is None:
        spherical = stats.multivariate_normal(np.zeros(size))
    else:
        spherical = stats.multivariate_t(shape=np.eye(size) * (df - 2) / df, df=df)
    return spherical.logpdf(points) - np.linalg.slogdet(matrices)[1] / 2


def likelihood_by_loop(panel, method, a, b, g=0.0, df=None):
    z = panel.std_resid.to_numpy()
    sd = np.column_stack([res.conditional_volatility for res in panel.values()])
    path, count = correlations(z, a, b, g)[:-1], z.shape[1]
    groups = map(list, [range(count)] if method == "full" else combinations(range(count), 2))
    return sum(
        log_density(z[:, own], path[:, own][:, :, own], df).sum() - np.log(sd[:, own]).sum()
        for own in groups
    )


@pytest.mark.parametrize(
    ("asymmetric", "h", "method"),
    [(False, "gaussian", "full"), (True, "t", "full"), (False, "t", "pairwise")],
)
def test_the_estimate_maximises_the_likelihood_of_a_plain_loop(panel, asymmetric, h, method):
    dcc = panel.fit_dcc(asymmetric, h, method)
    names = list(dcc.params.index)
    assert names == ["a", "b", *["g"] * asymmetric, *["df"] * (h == "t")]

    def loss(moves):  # In standard errors from the estimate.
        return dcc.llf - likelihood_by_loop(panel, method, **(dcc.params + moves * dcc.bse))

    assert_allclose(loss(0.0), 0, atol=1e-7)
    moves = [step * move for move in np.eye(len(names)) for step in (-0.01, 0.01)]
    assert dcc.converged and all(loss(move) > 0 for move in moves if (move > -dcc.tvalues).all())


def test_the_path_equals_a_plain_loop_and_is_positive_definite(indices):
    returns = indices.iloc[-1200:]
    fitted = fit_many(returns.iloc[:1000], o=1, h="laplace").fit_dcc(asymmetric=True)
    dcc = fitted.append(returns.iloc[1000:])
    assert dcc.params["g"] > 0
    path = correlations(dcc.std_resid.to_numpy(), **dcc.params, nobs=1000)
    found = np.array([[dcc.correlation(a, b) for a in returns] for b in returns]).T
    assert_allclose(found, path[:-1], atol=1e-12)
    assert_allclose(dcc.correlation(), path[-2], atol=1e-12)
    ahead = dcc.forecast(10).to_numpy().reshape(-1, 3, 3)
    assert_allclose(scaled(ahead[0]), path[-1], atol=1e-12)
    assert np.linalg.eigvalsh(np.vstack([found, ahead])).min() > 0
    sd = {name: res.conditional_volatility for name, res in dcc.panel.items()}
    ratio = path[:-1, 0, 1] * sd["sp500"] / sd["nasdaq"]
    assert_allclose(dcc.hedge_ratio("sp500", "nasdaq"), ratio)
    assert dcc.correlation("sp500", "oil").index.equals(returns.index)


@pytest.mark.parametrize("missing", [0.0, 0.2])
@pytest.mark.parametrize(
    "form", [Form(True, "t", "full", False), Form(True, "gaussian", "pairwise", True)]
)
def test_the_derivatives_match_differences(form, missing):
    z, params = sample(4, 150, 1).to_numpy().T, np.array([0.03, 0.9, 0.02, 0.15])
    params = params[: len(form.names)]
    known = np.random.default_rng(1).random(z.shape) >= missing
    likelihood = Likelihood(z, known, form)
    scores = likelihood.scores(params, by_data := np.zeros((len(z) + 1, z.shape[1])))
    assert_allclose(scores.sum(axis=1), slopes(likelihood.value, params), rtol=1e-7)
    move = np.random.default_rng(0).standard_normal(z.shape) * known
    along = slopes(lambda x: Likelihood(z + x * move, known, form).value(params), [0.0])
    assert_allclose((by_data[:-1] * move).sum(), along, rtol=1e-6)


@pytest.mark.parametrize("method", ["full", "pairwise"])
def test_a_date_has_the_density_of_the_series_that_traded(method):
    z, (a, b, df) = sample(3, 60, 2).to_numpy(), (0.03, 0.9, 7.0)
    known, path, total = np.random.default_rng(0).random(z.shape) > 0.3, correlations(z, a, b), 0
    for group in [(0, 1, 2)] if method == "full" else combinations(range(3), 2):
        for k in range(len(z)):
            if own := [i for i in group if known[k, i]]:
                total += np.sum(log_density(z[[k]][:, own], path[[k]][:, own][:, :, own], df))
    likelihood = Likelihood(z.T, known.T, Form(False, "t", method))
    assert_allclose(likelihood.value(np.array([a, b, 1 / df])), total)


def test_the_asymmetry_is_that_of_the_cited_model():
    rng, (a, b, g), level = (
        np.random.default_rng(0),
        (0.01, 0.95, 0.05),
        np.array([[1, 0.4], [0.4, 1]]),
    )
    n = np.minimum(rng.multivariate_normal([0, 0], level, 200_000), 0)
    intercept, q, z = (1 - a - b) * level - g * n.T @ n / len(n), level, []
    for u in rng.normal(size=(15_000, 2)):
        z.append(row := np.linalg.cholesky(scaled(q)) @ u)
        q = intercept + a * np.outer(row, row) + g * np.outer(*[np.minimum(row, 0)] * 2) + b * q
    dcc = fit_many(np.array(z), p=0, q=0).fit_dcc(asymmetric=True)
    assert (abs(dcc.params - [a, b, g]) < 3 * dcc.bse).all() and dcc.bse["g"] < g / 5


def test_a_drift_is_no_moving_correlation():
    y = np.random.default_rng(0).normal(0.15, size=(1000, 20))
    assert fit_many(y, p=0, q=0).fit_dcc().test_constant_correlation()["pvalue"] > 0.01


def test_standard_errors_are_those_of_all_equations_stacked():
    """The unknowns are each series' ω, α, β and scale, Q̄, and a, b and df."""
    y = sample(2, 4000, 2).to_numpy()
    panel = fit_many(y, presample=1.0, h="laplace")
    dcc = panel.fit_dcc(h="t")

    def standardised(y, omega, alpha, beta):
        w = signal.lfilter([1], [1, -beta], omega + alpha * np.r_[1, y[:-1] ** 2], zi=[beta])[0]
        return y / np.sqrt(w), -abs(y) / np.sqrt(w) - np.log(w) / 2

    def second_step(z, level, a, b, df):
        news = np.vstack([[level], (1 - a - b) * level + a * z[:-1, None] * z[:-1, :, None]])
        return log_density(z, scaled(signal.lfilter([1], [1, -b], news, axis=0)), df)

    def scores(terms, x):
        return approx_fprime(x, terms, 1e-5, centered=True)

    def equations(x):
        margins, scale, level = x[:6].reshape(2, 3), x[6:8], x[[[8, 9], [9, 10]]]
        z = np.column_stack([standardised(y[:, i], *margins[i])[0] for i in (0, 1)]) / scale
        first = [scores(lambda p, i=i: standardised(y[:, i], *p)[1], margins[i]) for i in (0, 1)]
        moments = z**2 - 1, z[:, [0, 0, 1]] * z[:, [0, 1, 1]] - x[8:11]
        return np.hstack([*first, *moments, scores(lambda p: second_step(z, level, *p), x[11:])])

    scale = [np.mean(res.innovations**2) ** 0.5 for res in panel.values()]
    level = panel.std_resid.cov().to_numpy()[[0, 0, 1], [0, 1, 1]]
    x = np.concatenate([panel.params.to_numpy().ravel(), scale, level, dcc.params])
    bread, terms = scores(lambda x: equations(x).sum(axis=0), x), equations(x)
    stacked = np.sqrt((np.linalg.solve(bread, terms.T) ** 2).sum(axis=1))[11:]
    assert_allclose(dcc.bse, stacked, rtol=0.02)
    alone = np.sqrt((np.linalg.solve(bread[11:, 11:], terms[:, 11:].T) ** 2).sum(axis=1))
    assert alone[-1] < 0.9 * stacked[-1]
    assert_allclose(np.diag(dcc.cov_params()), dcc.bse**2)
    assert_allclose(dcc.conf_int(0.1)[1], dcc.params + stats.norm.ppf(0.95) * dcc.bse)


def test_the_test_of_constant_correlation_is_the_papers_regression(panel):
    z, lags = panel.std_resid.to_numpy(), 3
    values, vectors = np.linalg.eigh(np.corrcoef(z.T))
    u = (z - z.mean(axis=0)) @ (vectors / np.sqrt(values)) @ vectors.T
    rows = [
        [*(u[k - lags : k + 1, i] * u[k - lags : k + 1, j]), 1.0]
        for i, j in combinations(range(3), 2)
        for k in range(lags, len(u))
    ]
    y, x = np.array(rows)[:, lags], np.delete(rows, lags, axis=1)
    fitted = x @ np.linalg.lstsq(x, y)[0]
    statistic = fitted @ fitted / np.var(y - fitted) * (1 - (lags + 1) / len(y))
    dcc = panel.fit_dcc()
    expected = [statistic, stats.chi2.sf(statistic, 4), 4]
    assert_allclose(dcc.test_constant_correlation(lags), expected, rtol=1e-8)
    assert f"Engle-Sheppard: {dcc.test_constant_correlation()['statistic']:.2f}" in notes(dcc)


@pytest.mark.parametrize(("count", "method"), [(4, "full"), (26, "pairwise")])
def test_nothing_depends_on_the_order_or_the_names_of_the_columns(count, method):
    y, rng = sample(count, 400, 3).to_numpy(), np.random.default_rng(0)
    order, weights = rng.permutation(count), rng.normal(size=count)
    one, two = (fit_many(x, h="laplace").fit_dcc(True) for x in (y, y[:, order]))
    assert one.method == method
    assert_allclose([*one.params, *one.bse, one.llf], [*two.params, *two.bse, two.llf], 1e-6, 1e-12)
    assert_allclose(one.correlation().iloc[order, order], two.correlation(), atol=1e-9)
    options = {"level": 0.9, "steps": [1, 3], "repetitions": 5000, "rng": 0}
    risks = one.risk(weights=weights, **options), two.risk(weights=weights[order], **options)
    assert_allclose(*risks, rtol=1e-7)
    assert_allclose(one.simulate(5, rng=0)[order], two.simulate(5, rng=0), rtol=1e-7)


@pytest.mark.parametrize("count", [2, 22, 23, 24, 33, 34, 240, 241])
def test_each_series_is_in_as_many_distinct_pairs_as_any_other(count):
    i, j = chosen_pairs(np.random.default_rng(count).normal(size=(count, 500)))
    assert (i != j).all() and len({frozenset(pair) for pair in zip(i, j, strict=True)}) == len(i)
    assert_allclose(np.bincount([*i, *j]), 2 * len(i) / count)


def test_constant_correlations_give_the_panels_own_risk():
    """Where the correlation changes its sign every day, no a above 0 can help."""
    y, signs = sample(2, 600, 4, a=0.0, b=0.0), np.resize([1, -1], 600)
    dcc = fit_many(y.assign(s1=y["s1"] * signs), h="laplace").fit_dcc(h="t")
    assert list(dcc.params[:2]) == [0, 0] and list(dcc.bse.isna()) == [True, True, False]
    assert "estimated to be constant" in notes(dcc) and dcc.half_life == 0
    options = {"steps": [1, 2], "weights": [1, 1], "repetitions": 20_000, "rng": 0}
    pd.testing.assert_frame_equal(dcc.risk(**options), dcc.panel.risk(**options))


def test_one_giant_residual_neither_sets_the_correlations_nor_spreads():
    y = sample(3, 1500, 5)
    spoilt = y.copy()
    spoilt.iloc[-1, 0] = -300.0
    clean = fit_many(y, h="t").fit_dcc()
    with pytest.warns(EstimationWarning):
        dcc = fit_many(spoilt, h="t").fit_dcc()
    assert_allclose(dcc.params, clean.params, atol=0.005)
    assert f"in 's0' at {y.index[-1].date()}" in notes(dcc)
    parts, usual = (x.risk_contributions([1e-6, 1, 1])["expected_shortfall"] for x in (dcc, clean))
    assert_allclose(parts[1:], usual[1:], rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("df", "h"), [(None, "gaussian"), (6, "t")])
def test_intervals_cover_with_five_series(df, h):
    truth, covered = np.array([0.03, 0.95, df] if df else [0.03, 0.95]), []
    for seed in range(200):
        y = sample(5, 2500, seed, *truth[:2], df)
        lower, upper = fit_many(y, trend="c", h=h).fit_dcc(h=h).conf_int().to_numpy().T
        covered.append((lower < truth) & (truth < upper))
    print(rates := np.mean(covered, axis=0))
    assert_allclose(rates, 0.94, atol=0.04)


@pytest.mark.slow
def test_the_estimates_are_close_with_a_hundred_series():
    found = [fit_many(sample(100, 2500, s, 0.03, 0.95, 8)).fit_dcc().params for s in range(5)]
    print(np.round(found, 4))
    assert_allclose(found, [[0.03, 0.95]] * 5, atol=0.005)


@pytest.mark.slow
def test_the_test_of_constant_correlation_keeps_its_size_and_has_power():
    def rate(a, b, count):
        fits = (fit_many(sample(4, 1000, s, a, b), h="laplace").fit_dcc() for s in range(count))
        return np.mean([dcc.test_constant_correlation()["pvalue"] < 0.05 for dcc in fits])

    print(size := rate(0.0, 0.0, 200), power := rate(0.03, 0.95, 30))
    assert size < 0.05 + 2 * (0.05 * 0.95 / 200) ** 0.5 and power > 0.8
