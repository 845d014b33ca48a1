"""The estimator against Berkes and Horváth's definitions, written out term by term."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import DENSITIES, H, slopes, variance_by_loop

from sm_garch_h import GARCHH

ORDERS = {
    "p<q": ([0.1], [0.3, 0.25, 0.2]),
    "p=q": ([0.1, 0.05], [0.5, 0.3]),
    "p>q": ([0.1, 0.05, 0.08], [0.7]),
    "q=0": ([0.3, 0.2], []),
}


def paper_weights(x, s, t, n):
    c = [x / (1 - sum(t))]
    for i in range(1, n + 1):
        own = s[i - 1] if i <= len(s) else 0.0
        c.append(own + sum(t[j - 1] * c[i - j] for j in range(1, min(len(t), i - 1) + 1)))
    return c


def paper_w(y, x, s, t):
    """ŵ_k for 1 < k ≤ n."""
    c, y = paper_weights(x, s, t, len(y)), [None, *y]
    return np.array(
        [c[0] + sum(c[i] * y[k - i] ** 2 for i in range(1, k)) for k in range(2, len(y))]
    )


@pytest.mark.parametrize("h", H)
@pytest.mark.parametrize("order", ORDERS)
def test_truncated_criterion_is_the_papers(y, h, order):
    (s, t), y = ORDERS[order], y.to_numpy()[:300]
    model = GARCHH(y, p=len(s), q=len(t), h=H[h], presample="truncated")
    root = np.sqrt(paper_w(y, 0.2, s, t))
    terms = np.log(DENSITIES[h](y[1:] / root) / root)
    assert_allclose(model.loglikeobs([0.2, *s, *t]), terms, rtol=0, atol=1e-11)
    assert_allclose(model.loglike([0.2, *s, *t]), terms.sum(), rtol=1e-13)


@pytest.mark.parametrize("order", ORDERS)
def test_arch_weights_are_the_papers(y, order):
    s, t = ORDERS[order]
    res = GARCHH(y, p=len(s), q=len(t)).filter([0.2, *s, *t])
    assert_allclose(res.arch_weights(30), paper_weights(0.2, s, t, 30), rtol=1e-12)


def test_covariance_is_that_of_theorem_1_2(y):
    y = y.to_numpy()[:400]
    res = GARCHH(y, h="laplace", presample="truncated").fit()
    a = slopes(lambda u: np.log(paper_w(y, u[0], u[1:2], u[2:])), res.params)
    z = y[1:] / np.sqrt(paper_w(y, res.params["omega"], *res.params.to_numpy()[1:, None]))
    tau2, matrix = np.mean((1 - abs(z)) ** 2), a.T @ a / 399
    assert res.nobs == 399
    assert_allclose(res.tau2, tau2, rtol=1e-10)
    assert_allclose(res.a_matrix, matrix, rtol=1e-7)
    assert_allclose(res.cov_params(), 4 * tau2 * np.linalg.inv(matrix) / 399, rtol=1e-6)


@pytest.mark.parametrize("presample", ["backcast", "truncated", "sample", 1.7])
def test_presample_rules_with_a_mean_leverage_and_a_regressor(frame, presample):
    y, v = frame["ret"].to_numpy(), frame["v"].to_numpy()
    model = GARCHH(y, trend="c", p=2, o=1, q=2, exog_var=v, presample=presample)
    res = model.filter([0.1, 0.2, 0.05, 0.03, 0.1, 0.5, 0.3, 0.04])
    e = y - 0.1
    if presample == "backcast":
        square = np.average((y - y.mean())[:75] ** 2, weights=0.94 ** np.arange(75))
        past_w = (0.2 + square * (0.08 + 0.1 / 2) + 0.04 * v.mean()) / 0.2
    elif presample == "truncated":
        square, past_w = 0.0, 0.2 / 0.2
    else:
        square = past_w = np.mean(e**2) if presample == "sample" else presample
    w = variance_by_loop(e, 0.2 + 0.04 * v, [0.05, 0.03], [0.5, 0.3], square, past_w, [0.1])
    assert_allclose(res.conditional_scale**2, w, rtol=1e-12)
