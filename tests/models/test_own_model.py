"""A user's own model is recorded as it is when it is given, and means what it would in NumPy."""

import pickle

import numpy as np
import pytest
from equations import OwnGJR
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import EstimationWarning

from sm_garch_h import GARCHH

SETTINGS = {"tilt": 0.0}


class Tilted(OwnGJR):
    tilt = 0.0

    def news(self, e, z, w, alpha):
        return alpha * (abs(e) - (self.tilt + SETTINGS["tilt"]) * e) ** 2

    def space(self, alpha):
        return [alpha >= 0]

    def start(self, alpha, variance):
        return {"alpha": alpha}

    def rescale(self, d, alpha):
        return {"alpha": alpha * d**2}


def test_a_changed_constant_reaches_new_fits_and_no_old_one(y, monkeypatch):
    vol = Tilted()
    old = GARCHH(y[:-5], vol=vol).fit()
    monkeypatch.setitem(SETTINGS, "tilt", 0.4)
    by_global = GARCHH(y, vol=vol).fit()
    plain = GARCHH(y[:-5]).fit().append(y[-5:])
    assert_allclose(old.append(y[-5:]).forecast(5), plain.forecast(5), 1e-6)
    monkeypatch.setitem(SETTINGS, "tilt", 0.0)
    vol.tilt = 0.4
    by_attribute = GARCHH(y, vol=vol).fit()
    assert by_global.llf == pytest.approx(by_attribute.llf) != pytest.approx(GARCHH(y).fit().llf)
    vol.tilt = 0.9
    assert pickle.loads(pickle.dumps(by_attribute)).forecast(5).equals(by_attribute.forecast(5))


class Logistic(OwnGJR):
    """So steep a curve is GJR's step, and its exponential would overflow."""

    def news(self, e, z, w, alpha, gamma):
        return (alpha + gamma / (1 + np.exp(1e4 * e))) * e**2


def test_a_steep_logistic_curve_has_derivatives(oil):
    ours, theirs = (GARCHH(oil["ret"], vol=vol, o=1).fit() for vol in (Logistic, "garch"))
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], 1e-5)


class Quadratic(OwnGJR):
    def news(self, e, z, w, alpha, gamma):
        return alpha * e**2 - gamma * e


def test_a_variance_that_turns_negative_on_new_rows_is_held_and_dated(y):
    res, new = GARCHH(y[:-20], vol=Quadratic).filter([0.1, 0.1, 0.15, 0.8]), y[-20:].copy()
    assert res.conditional_volatility.min() > 0
    res = GARCHH(-abs(y[:-20]), vol=Quadratic, trend="c").filter([0, 0.001, 0.05, 0.3, 0.5])
    new.iloc[10] = 3.0
    with pytest.warns(EstimationWarning, match=f"breaks down at {y.index[-9].date()}"):
        longer = res.append(new.where(new == 3.0, -0.1))
    assert (longer.conditional_volatility > 0).all()
