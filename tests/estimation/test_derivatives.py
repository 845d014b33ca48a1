"""Analytic derivatives against numerical ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import slopes

from sm_garch_h import GARCHH, GED, Custom, Logistic, Polynomial, StudentT

FIXED = [
    "gaussian", "laplace", Polynomial(6), StudentT(5), GED(1.4), GED(0.7), Logistic(),
    stats.hypsecant(), Custom(lambda z: -np.abs(z) ** 1.5 - np.log1p(np.abs(z))),
]  # fmt: skip
PRESAMPLES = ["backcast", "truncated", "sample", 1.3]


def check(model, params):
    def close(found, expected):
        assert_allclose(found, expected, rtol=2e-6, atol=1e-8 * abs(expected).max())

    close(model.score(params), slopes(model.loglike, params))
    close(model.score_obs(params), slopes(model.loglikeobs, params))
    close(model.hessian(params), slopes(model.score, params, 1e-3))


def theta(p, o, q):
    return [0.2, *np.linspace(0.05, 0.08, p), *[0.04] * o, *(np.arange(1, q + 1) * 0.6 / q**2)]


@pytest.mark.parametrize("presample", PRESAMPLES)
@pytest.mark.parametrize("h", FIXED, ids=range(len(FIXED)))
def test_each_h_order_and_presample(y, h, presample):
    for p, o, q in [(1, 0, 1), (2, 0, 0), (1, 0, 3), (2, 1, 2), (1, 2, 1)]:
        check(GARCHH(y[:300], p=p, o=o, q=q, h=h, presample=presample), theta(p, o, q))


@pytest.mark.parametrize("presample", PRESAMPLES)
@pytest.mark.parametrize(
    ("h", "shape"),
    [("gaussian", []), ("logistic", []), ("t", [5.5]), ("ged", [2.6]), ("polynomial", [4.0])],
)
def test_with_a_mean_a_regressor_and_a_shape(frame, h, shape, presample):
    frame = frame[:300]
    for p, o, q in [(1, 0, 1), (2, 2, 2), (1, 0, 0)]:
        model = GARCHH(
            frame["ret"], frame["x"], trend="c", lags=[2], p=p, o=o, q=q, h=h,
            exog_var=frame["v"], presample=presample,
        )  # fmt: skip
        check(model, [0.002, 0.003, 0.001, *theta(p, o, q), 0.1, *shape])


def test_a_series_longer_than_a_chunk(oil):
    check(GARCHH(oil["ret"], h="ged", presample="truncated"), [0.05, 0.06, 0.9, 1.3])
