"""Data as users hold it: the right fit, or a message that leads to it."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ValueWarning

from sm_garch_h import GARCHH

HOLDERS = {
    "list": list,
    "tuple": tuple,
    "column array": lambda y: y.to_numpy()[:, None],
    "strided array": lambda y: np.repeat(y.to_numpy(), 2)[::2],
    "masked array": lambda y: np.ma.masked_invalid([np.nan, *y]),
    "frame": lambda y: y.to_frame(),
    "two-level frame": lambda y: pd.DataFrame({("Close", "^GSPC"): y}),
    **{
        dtype: lambda y, dtype=dtype: y.astype(dtype)
        for dtype in ("float32", "int32", "Int64", "Float64", "double[pyarrow]", "object", "string")
    },
    "text": lambda y: [str(value) for value in y],
    "NA at the ends": lambda y: pd.Series([None, *y, None], dtype="Float64"),
    "NaN at the ends": lambda y: [np.nan, np.nan, *y, np.nan],
}
INDEXES = {
    "no freq": lambda i: pd.DatetimeIndex(i.to_numpy()),
    "time zone": lambda i: i.tz_localize("America/New_York"),
    "period": lambda i: pd.period_range("1900-01", periods=len(i), freq="M"),
    "ISO text": lambda i: i.strftime("%Y-%m-%d"),
    "day first": lambda i: i.strftime("%d.%m.%Y"),
    "month first": lambda i: i.strftime("%m/%d/%Y"),
    "date objects": lambda i: pd.Index(i.date),
    "text": lambda i: pd.Index([f"t{k}" for k in range(len(i))]),
    "integers": lambda i: pd.Index(np.arange(len(i)) * 3 + 7),
}


def with_value(y, value, row=40):
    y = y.astype(object if isinstance(value, str) else float)
    y.iloc[row] = value
    return y


@pytest.mark.parametrize("holder", HOLDERS)
def test_any_container_gives_the_same_fit(y, holder):
    y = (100 * y).round()
    assert_array_equal(GARCHH(HOLDERS[holder](y)).fit().params, GARCHH(y).fit().params)


@pytest.mark.parametrize("kind", INDEXES)
def test_any_index_is_kept(y, kind):
    index = INDEXES[kind](y.index)
    res = GARCHH(y.set_axis(index)).fit()
    assert_array_equal(res.params, GARCHH(y).fit().params)
    for name in [
        "resid",
        "fittedvalues",
        "conditional_scale",
        "conditional_volatility",
        "std_resid",
    ]:
        assert_index_equal(getattr(res, name).index, index)
    assert len(res.forecast(2)) == 2 and str(res.summary())


@pytest.mark.parametrize("kind", list(INDEXES)[:7])
def test_newest_first_is_put_in_order(frame, kind):
    frame = frame.set_axis(INDEXES[kind](frame.index))
    with pytest.warns(ValueWarning, match="newest first"):
        res = GARCHH(frame["ret"][::-1], frame["x"][::-1]).fit()
    assert_series_equal(res.resid, GARCHH(frame["ret"], frame["x"]).fit().resid, check_freq=False)


def test_the_users_data_are_neither_changed_nor_followed(frame):
    before, values = frame.copy(), frame["ret"].to_numpy(copy=True)
    models = [GARCHH(values, frame[["x"]]), GARCHH.from_formula("ret ~ 0 + x", frame)]
    expected = [model.fit().params for model in models]
    assert_frame_equal(frame, before)
    values[:] = 0
    frame.loc[:, "x"] = 1.0
    assert_array_equal([model.fit().params for model in models], expected)


def test_missing_values(y):
    holed = with_value(y, np.nan)
    with pytest.raises(ValueError, match=r"2001-02-26 \(row 40\).*missing='drop'"):
        GARCHH(holed)
    assert_array_equal(GARCHH(holed, missing="drop").endog, holed.dropna())
    assert GARCHH(y, y.shift(2).rename("lag")).nobs == len(y) - 2
    with pytest.raises(ValueError, match="row 0"):
        GARCHH(y.shift(1), missing="raise")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: with_value(y, np.inf), "infinite at 2001-02-26"),
        (lambda y: with_value(y, "1,5%"), "'1,5%' at 2001-02-26.*decimal=.*remove any %"),
        (lambda y: with_value(y, "."), r"holds '\.'.*na_values="),
        (lambda y: pd.DataFrame({"a": y, "b": y}), "2 columns.*fit_many"),
        (lambda y: 0 * y + 1, "constant"),
        (lambda y: y[:5], "Too few rows: there are 5"),
        (lambda y: y[:0], "no rows"),
        (lambda y: y * np.nan, "Every row"),
        (lambda y: y * 1j, "not real"),
        (lambda y: y.index.to_series(), "Dates belong in the index"),
        (lambda y: y.iloc[[0, 1, 5, *range(2, 5), *range(6, 99)]], "2001-01-03.*out of order"),
        (lambda y: y.iloc[[0, 1, *range(1, 99)]], "2001-01-02.*repeated"),
    ],
    ids=range(12),
)
def test_bad_data_get_cause_place_and_remedy(y, spoil, message):
    with pytest.raises(ValueError, match=message):
        GARCHH(spoil(y))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda f: {"exog": f["x"].shift(1, freq="D")}, "not aligned.*2001-01-01.*reindex"),
        (lambda f: {"exog": f["x"].to_numpy()[1:]}, "999 rows"),
        (lambda f: {"exog": f[["x"]].assign(twice=2 * f["x"])}, "'twice'.*collinear"),
        (lambda f: {"exog": 0 * f["x"] + 1, "trend": "c"}, "collinear"),
        (lambda f: {"exog": f["x"].rename("omega")}, "named 'omega'"),
        (lambda f: {"exog": f["ret"]}, "fit the series exactly"),
        (lambda f: {"exog_var": 0 * f["v"] + 2}, "collinear with omega"),
    ],
    ids=range(7),
)
def test_bad_regressors(frame, options, message):
    with pytest.raises(ValueError, match=message):
        GARCHH(frame["ret"], **options(frame))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"dist": "t"}, TypeError, "h="),
        ({"order": (1, 1)}, TypeError, "p=.*q="),
        ({"presampel": "sample"}, TypeError, "Did you mean presample"),
        ({"p": -1}, ValueError, "at least 0"),
        ({"q": 51}, ValueError, "at most 50"),
        ({"p": 1.5}, TypeError, "integer"),
        ({"trend": "x"}, ValueError, "trend must be"),
        ({"lags": [1, 1]}, ValueError, "repeats"),
        ({"presample": -1.0}, ValueError, "positive"),
        ({"missing": "none"}, ValueError, "missing must be"),
    ],
    ids=str,
)
def test_bad_options(y, options, error, message):
    with pytest.raises(error, match=message):
        GARCHH(y, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cg"}, "method must be"),
        ({"cov_type": "HC3"}, "cov_type must be"),
        ({"cov_kwds": {"maxlags": 2}}, "does not use"),
        ({"start_params": [0.1, 0.1]}, "3 finite numbers"),
        ({"start_params": [0.1, 0.1, 1.0]}, "outside the parameter space"),
    ],
    ids=str,
)
def test_bad_fit_options(y, options, message):
    with pytest.raises(ValueError, match=message):
        GARCHH(y).fit(**options)


@pytest.mark.parametrize("transform", [lambda p: p, np.log, lambda p: p / p.shift(1)])
def test_prices_are_refused_under_a_zero_mean(oil, transform):
    with pytest.raises(ValueError, match="looks like prices"):
        GARCHH(transform(oil["price"].dropna()))


def test_a_forgotten_mean_gets_a_warning(y):
    with pytest.warns(UserWarning, match=r"has a mean of .*trend='c'"):
        GARCHH(y + 1).fit()
    GARCHH(y + 0.2).fit()


def test_prices_with_a_mean_get_a_warning(oil):
    with pytest.warns(ValueWarning, match="looks like prices"):
        GARCHH(oil["price"].dropna(), trend="c")


@pytest.mark.parametrize("names", [["V", "X"], ["x", "w"], ["v", "w"]], ids=str)
def test_regressors_with_other_names_are_refused(frame, names):
    x = frame[["x", "v"]]
    res = GARCHH(frame["ret"][:-1], x[:-1], exog_var=x["v"][:-1]).fit()
    new, other = x[-1:], x[-1:].set_axis(names, axis=1)
    for call in (
        lambda: res.predict(other),
        lambda: res.forecast(1, other, new["v"]),
        lambda: res.forecast(1, new, new["x"]),
        lambda: res.append(frame["ret"][-1:], other, exog_var=new["v"]),
    ):
        with pytest.raises(ValueError, match="Rename them"):
            call()
    assert res.forecast(1, new.to_numpy(), new["v"]).equals(res.forecast(1, new, new["v"]))


def test_a_newest_first_file_with_decimal_commas_leads_to_the_right_fit(y):
    text = y[::-1].to_csv(sep=";", decimal=",", date_format="%d.%m.%Y")
    with pytest.raises(ValueError, match="decimal="):
        GARCHH(pd.read_csv(io.StringIO(text), sep=";")["ret"])
    with pytest.raises(ValueError, match="sep="):
        GARCHH(pd.read_csv(io.StringIO(text)))
    with pytest.warns(ValueWarning, match="newest first"):
        model = GARCHH.from_formula("ret ~ 0", pd.read_csv(io.StringIO(text), sep=";", decimal=","))
    assert_allclose(model.fit().params, GARCHH(y).fit().params)


def test_gjr_is_garch_with_as_many_leverage_lags_as_alphas(y):
    named, spelled_out = GARCHH(y, vol="GJR", p=2).fit(), GARCHH(y, p=2, o=2).fit()
    pd.testing.assert_series_equal(named.params, spelled_out.params)
    assert GARCHH(y, vol="gjr", p=2, o=1).o == 1 and GARCHH(y).o == 0


def test_a_model_has_the_attributes_that_statsmodels_sets(frame):
    model = GARCHH(frame["ret"], frame["x"], h="t")
    assert set(vars(GenericLikelihoodModel(model.endog, model.exog))) <= set(vars(model))
    assert model.exog_names == model.param_names == model.data.param_names
    assert (model.endog_names, model.df_model, model.df_resid, model.k_extra) == ("ret", 5, 995, 4)
    model._init_keys.append("h")
    assert model._get_init_kwds() == {"h": model.h}
