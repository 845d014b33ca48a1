"""polars and dicts go wherever pandas does, and what comes back is the user's own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

from sm_garch_h import GARCHH, fit_many, rolling_forecast, select_order


@pytest.fixture
def polar(frame):
    pl = pytest.importorskip("polars")
    columns = {name: column.tolist() for name, column in frame.items()}
    return pl.DataFrame({"when": list(frame.index.date), **columns})


@pytest.mark.parametrize("lags", [0, 1])
def test_polars_columns_are_matched_by_name(frame, polar, lags):
    right = GARCHH(frame["ret"][:990], frame[["x", "v"]][:990], lags=lags).fit()
    old, new = polar[:990], polar[990:]
    plain = GARCHH(old["ret"], old.select("x", "v"), lags=lags).fit()
    formula = GARCHH.from_formula("ret ~ 0 + x + v", old, lags=lags).fit()
    ahead, longer = right.forecast(10, frame[["x", "v"]][990:]), []
    for res in (plain, formula):
        assert res.params.equals(right.params) and res.model.endog_names == "ret"
        assert_allclose(res.predict(new.select("v", "x")), ahead["mean"])
        assert_allclose(res.forecast(10, new.select("v", "x")), ahead)
    longer = plain.append(new["ret"], new.select("v", "x")), formula.append(new)
    for res in longer:
        assert_allclose(res.resid, right.append(frame["ret"][990:], frame[["x", "v"]][990:]).resid)
    assert_allclose(formula.apply(polar).resid, longer[0].resid)


def test_a_mean_ahead_is_labelled_as_its_forecast(frame, polar):
    res = GARCHH.from_formula("ret ~ x", frame[:990], lags=1).fit()
    assert res.predict(polar[990:]).index.equals(frame.index[990:])
    plain = GARCHH(frame["ret"].to_numpy(), frame["x"].to_numpy(), lags=1).fit()
    assert list(plain.predict([0.0, 1.0]).index) == [1000, 1001]


def test_polars_in_the_other_functions(frame, polar):
    assert list(fit_many(polar.drop("day"), trend="c")) == ["ret", "x", "v"]
    assert select_order(polar["ret"], 1, 1).table.equals(select_order(frame["ret"], 1, 1).table)
    with pytest.warns(ValueWarning, match="newest first"):
        model = GARCHH.from_formula("ret ~ C(day)", polar.reverse().lazy())
    assert_array_equal(model.endog, frame["ret"])
    late = GARCHH.from_formula("ret ~ 1", polar, subset=polar["when"].dt.year() > 2003).fit()
    assert late.nobs == 217 and late.append(polar["ret"][:3]).nobs == 220
    assert GARCHH(polar["ret"].shift(2)).nobs == 998
    with pytest.raises(ValueError, match="4 columns"):
        GARCHH(polar)


def test_a_dict_of_regressors_with_ar_terms(frame):
    res = GARCHH(frame["ret"], frame[["x", "v"]], lags=1).fit()
    new = {"v": [0.0, 1, 0], "x": [1.0, 2, 3]}
    assert_allclose(res.predict(new), res.forecast(3, new)["mean"])
    assert_allclose(res.predict([1.0, 0.0]), res.predict(new)[:1])


@pytest.mark.parametrize("period", [900, np.int64(900), "2004-01-05", pd.Timestamp("2004-01-05")])
def test_a_period_is_not_read_as_a_regressor(frame, period):
    res = GARCHH(frame["ret"], frame["x"]).fit()
    for each in (res, res.rescale()):
        with pytest.raises(ValueError, match=r"fittedvalues.*forecast"):
            each.predict(period)
        with pytest.raises(TypeError, match=r"fittedvalues.*forecast"):
            each.predict(start=period)
    assert_allclose([res.predict([900]), res.predict(900.0)], 900 * res.params["x"])


def test_a_new_value_far_out_gets_a_warning(y):
    res = GARCHH(y[:-1]).fit()
    price = y[-1:] * 0 + 120
    for call in (res.append, res.extend, lambda new: res.append(new, refit=True)):
        with pytest.warns(Warning) as caught:
            call(price)
        assert "120 at 2004-10-29" in str(caught[0].message)
    with pytest.warns(ValueWarning, match="volatilities from its mean"):
        res.apply(pd.concat([y[:-1], price]))
    with pytest.warns(ValueWarning, match="sample's units"):
        res.apply(y / 100)
    assert res.append(y[-1:] * 0 - 20).nobs == 1000


def test_changing_a_returned_table_changes_nothing(frame):
    model = GARCHH.from_formula("ret ~ x.shift(1)", frame, h="laplace")
    res = model.fit()
    owners = [
        res,
        res.rescale(),
        res.get_forecast(),
        res.bootstrap(5, rng=0),
        select_order(frame["ret"], 1, 1),
        fit_many(frame[["ret", "x"]]),
    ]
    before = pickle.dumps(owners)
    for owner in owners:
        for name in (n for n in dir(owner) if not n.startswith("_")):
            if isinstance(table := getattr(owner, name), pd.Series | pd.DataFrame):
                kept = table.copy()
                table.iloc[:] = table.iloc[-1] if kept.ndim == 1 else table.iloc[::-1]
                table.index.name = "mine"
                assert getattr(owner, name).equals(kept), name
    model.data.frame.loc[:, "x"] = 0.0
    rolling = rolling_forecast(model, 900, refit_every=100)
    rolling.forecasts.loc[:, "realized"] = 0.0
    assert res.forecast().equals(pickle.loads(before)[0].forecast())
    assert res.resid.equals(pickle.loads(before)[0].resid) and res.resid.index.name == "date"


def test_a_column_added_to_a_table_stays_and_changes_nothing(y):
    boot = GARCHH(y).fit().bootstrap(5, rng=0)
    rolling = rolling_forecast(GARCHH(y), 500, refit_every=100)
    errors, tests = boot.bse, rolling.backtest()
    boot.draws["sum"] = boot.draws.sum(axis=1)
    rolling.forecasts["volatility"] = rolling.forecasts["variance"] ** 0.5
    assert "sum" in boot.draws and "volatility" in rolling.forecasts
    assert boot.bse.equals(errors) and rolling.backtest().equals(tests)


def test_nested_columns_that_are_not_used_are_left_alone(frame):
    pl = pytest.importorskip("polars")
    numbers = {name: frame[name].to_numpy() for name in ("ret", "x")}
    nested = {"pair": pl.struct("ret", "x"), "list": pl.concat_list("ret", "x")}
    table = pl.DataFrame(numbers).with_columns(**nested)
    table = table.with_columns(array=pl.col("list").list.to_array(2))
    expected = GARCHH.from_formula("ret ~ x", numbers).fit().llf
    for data in (table, {**numbers, "matrix": np.ones((len(frame), 2))}):
        assert GARCHH.from_formula("ret ~ x", data).fit().llf == expected
    with pytest.warns(UserWarning, match="could not be fitted"):
        assert list(fit_many(table).errors) == ["pair", "list", "array"]


@pytest.mark.parametrize("formula", ["ret ~ x", "ret ~ 1", None])
def test_a_row_as_iloc_gives_it_is_one_new_row(frame, formula):
    old = frame[:-1]
    res = (GARCHH.from_formula(formula, old) if formula else GARCHH(old["ret"])).fit()
    expected = res.append(frame[-1:] if formula else frame["ret"][-1:])
    assert res.append(frame.iloc[-1]).resid.equals(expected.resid)
