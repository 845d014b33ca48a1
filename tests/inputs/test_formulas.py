"""Formulas, under each engine that statsmodels has, against the same model built from arrays."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from sm_garch_h import GARCHH, rolling_forecast

OPTIONS = getattr(statsmodels.formula, "options", None)


@pytest.fixture(autouse=True, params=["patsy", "formulaic"] if OPTIONS else ["patsy"])
def engine(request, monkeypatch):
    if OPTIONS:
        monkeypatch.setattr(OPTIONS, "formula_engine", request.param)


def test_categories_and_terms(frame):
    res = GARCHH.from_formula("ret ~ 1 + x + C(day)", frame, h="laplace").fit()
    dummies = pd.get_dummies(frame["day"], drop_first=True)
    plain = GARCHH(frame["ret"], dummies.join(frame["x"]), trend="c", h="laplace").fit()
    assert_allclose(res.fittedvalues, plain.fittedvalues, atol=1e-9)
    assert_allclose(res.params[-3:], plain.params[-3:], rtol=1e-7)
    table = res.wald_test_terms().table
    assert set(table.index) == {"Intercept", "x", "C(day)"}
    joint = plain.wald_test(np.eye(9)[1:5])
    assert_allclose(table.loc["C(day)"].astype(float), [joint.statistic, joint.pvalue, 4], 1e-6)


def test_no_mean(frame):
    res = GARCHH.from_formula("ret ~ 0", frame).fit()
    assert res.params.equals(GARCHH(frame["ret"]).fit().params) and res.model.exog is None
    assert res.forecast(2).equals(GARCHH(frame["ret"]).fit().forecast(2))


def test_transforms_and_the_callers_names(frame):
    def doubled(values):
        return 2 * values

    res = GARCHH.from_formula("I(ret / 100) ~ doubled(x) + np.log(v)", frame).fit()
    exog = np.c_[doubled(frame["x"]), np.log(frame["v"])]
    assert_allclose(res.params, GARCHH(frame["ret"] / 100, exog, trend="c").fit().params, 1e-7)
    new = pd.DataFrame({"x": [1.0, 2.0], "v": [1.0, np.e]})
    assert_allclose(res.predict(new), [[1, 2, 0], [1, 4, 1]] @ res.params.to_numpy()[:3])


def test_prediction_remembers_levels_and_centres(frame):
    res = GARCHH.from_formula("ret ~ center(x) + C(day)", frame).fit()
    assert_allclose(res.predict(frame[7:9]), res.fittedvalues[7:9])
    assert res.predict(frame[7:9]).index.equals(frame.index[7:9])


def test_a_shift_is_trimmed_and_reaches_back_in_forecasts(frame):
    res = GARCHH.from_formula("ret ~ x.shift(1)", frame).fit()
    assert res.resid.index.equals(frame.index[1:])
    assert_allclose(res.forecast()["mean"], res.params.iloc[:2] @ [1, frame["x"].iloc[-1]])
    with pytest.raises(ValueError, match=r"x.shift\(1\).*missing"):
        res.forecast(2)


def test_newest_first_is_put_in_order_before_a_shift(frame):
    with pytest.warns(ValueWarning, match="newest first"):
        model = GARCHH.from_formula("ret ~ x.shift(1)", frame[::-1])
    assert_allclose(model.exog[:, 1], frame["x"][:-1])


def test_holes_are_not_closed_in_silence(frame):
    holed = frame.assign(x=frame["x"].mask(frame.index == "2001-03-01"))
    with pytest.raises(ValueError, match=r"'x' is missing.*2001-03-01"):
        GARCHH.from_formula("ret ~ x", holed)
    assert GARCHH.from_formula("ret ~ x", holed, missing="drop").nobs == 999
    with pytest.raises(ValueError, match="subset leaves a gap"):
        GARCHH.from_formula("ret ~ 1", frame, subset=frame["day"] != "Monday")
    assert GARCHH.from_formula("ret ~ 1", frame, subset=frame.index >= "2004").nobs == 217


@pytest.mark.parametrize("dtype", ["Float64", "double[pyarrow]", "object", "string"])
def test_numbers_in_other_dtypes_are_not_taken_for_categories(frame, dtype):
    other = frame.astype({"ret": dtype, "x": dtype})
    fits = [GARCHH.from_formula("ret ~ x", data).fit().params for data in (other, frame)]
    assert_allclose(*fits)


def test_variance_formula(frame):
    frame["monday"] = (frame["day"] == "Monday").astype(int)
    res = GARCHH.from_formula("ret ~ x", frame, variance="monday + v", h="auto").fit()
    plain = GARCHH(frame["ret"], frame["x"], trend="c", exog_var=frame[["monday", "v"]], h="auto")
    assert list(res.params.index[-2:]) == ["var.monday", "var.v"]
    assert_allclose(res.params, plain.fit().params)
    future = pd.DataFrame({"v": [1.0, 2.0], "x": [0.0, 1.0], "monday": [1, 0]})
    expected = plain.fit().forecast(2, future[["x"]], future[["v", "monday"]])
    assert_allclose(res.forecast(2, future), expected)


def test_append_goes_through_the_formula_also_after_pickling(frame):
    formula = "ret ~ x.shift(1) + C(day)"
    res = pickle.loads(pickle.dumps(GARCHH.from_formula(formula, frame[:990], lags=1).fit()))
    whole = GARCHH.from_formula(formula, frame, lags=1)
    assert_allclose(res.append(frame[990:]).resid, whole.filter(res.params).resid)
    assert_allclose(res.append(frame[990:], refit=True).params, whole.fit().params)


def test_drop_cols_and_bad_calls(frame):
    assert GARCHH.from_formula("ret ~ x + v", frame, drop_cols=["v"]).exog.shape == (1000, 2)
    with pytest.raises(TypeError, match="h="):
        GARCHH.from_formula("ret ~ 1", frame, dist="t")
    with pytest.raises(ValueError, match="such as 'ret ~ 1'"):
        GARCHH.from_formula("ret", frame)
    with pytest.raises(ValueError, match="collinear"):
        GARCHH.from_formula("ret ~ 1", frame, trend="c")


def test_a_term_that_sees_later_rows_gets_a_warning(frame):
    model = GARCHH.from_formula("ret ~ I(v - v.mean())", frame[:900])
    with pytest.warns(ValueWarning, match="depends on later rows"):
        model.fit().append(frame[900:])
    with pytest.warns(ValueWarning, match="depends on later rows"):
        rolling_forecast(model, 500, refit_every=200)
    past = GARCHH.from_formula("ret ~ I(v.shift(1).expanding().mean()) + C(day)", frame)
    assert len(rolling_forecast(past, 500, refit_every=200).forecasts) == 499


def test_a_bare_power_among_the_variance_terms_is_refused(frame):
    with pytest.raises(ValueError, match=r"Write I\(v\*\*2\)"):
        GARCHH.from_formula("ret ~ 1", frame, variance="I(x**2) + v**2")


def test_a_future_column_given_twice_must_agree(frame):
    res = GARCHH.from_formula("ret ~ x", frame[:-1], variance="v").fit()
    last = frame[-1:]
    assert res.forecast(1, last, last).equals(res.forecast(1, last))
    with pytest.raises(ValueError, match="'v' is given twice"):
        res.forecast(1, last, last.assign(v=9.0))
