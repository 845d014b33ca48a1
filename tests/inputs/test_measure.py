"""The daily range and other measures, as dirty as real prices are."""

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from sm_garch_h import GARCHH, fit_many, range_variance

PRICES = sp500.load()["2003":"2006"]
Y = 100 * np.log(PRICES["Close"]).diff()[1:].rename("ret")
X = range_variance(PRICES["High"], PRICES["Low"])
DAY = "2004-06-15"


def realized(measure, y=Y, **options):
    return GARCHH(y, vol="realized", measure=measure, **options)


def test_the_range_estimates_the_variance_of_a_random_walk():
    paths = np.exp(np.random.default_rng(0).normal(0, 0.01 / 70, (1500, 4900)).cumsum(axis=1))
    assert range_variance(paths.max(axis=1), paths.min(axis=1)).mean() == pytest.approx(1e-4, 0.06)


@pytest.mark.parametrize(("low", "words"), [(0, "not positive"), (1e4, "above"), (np.nan, "blank")])
def test_a_faulty_day_is_named_and_missing(low, words):
    with pytest.warns(ValueWarning, match=f"{DAY}.*{words}"):
        x = range_variance(PRICES["High"], PRICES["Low"].mask(PRICES.index == DAY, low))
    assert x.isna().sum() == 1 and x.drop(DAY).equals(X.drop(DAY))
    assert realized(x).fit().nobs == len(Y)


def test_prices_that_do_not_go_together_are_refused():
    with pytest.raises(ValueError, match="swapped"):
        range_variance(PRICES["Low"], PRICES["High"])
    with pytest.raises(ValueError, match="differ in their labels"):
        range_variance(PRICES["High"][1:], PRICES["Low"][:-1])


def test_a_table_of_prices_may_be_ragged():
    high, low = (
        pd.DataFrame({"a": PRICES[side], "b": PRICES[side][100:]}) for side in ("High", "Low")
    )
    table = range_variance(high, low[["b", "a"]])
    assert list(table) == ["a", "b"] and table["b"].dropna().equals(X[100:].rename("b"))


def test_it_is_matched_by_date_and_a_zero_is_missing():
    gap = X.mask(X.index == DAY)
    expected = realized(gap).fit().params
    for same in (X.drop(DAY), gap[::-1], gap.fillna(0), gap.to_numpy()[1:], gap.to_frame()):
        assert realized(same).fit().params.equals(expected)
    with pytest.warns(ValueWarning, match="newest first"):
        assert realized(gap.to_numpy()[:0:-1], Y[::-1]).fit().params.equals(expected)


def test_a_formula_may_name_the_column():
    data = pd.DataFrame({"ret": Y, "rv": X}).dropna().reset_index()
    res = GARCHH.from_formula("ret ~ 1", data[:-5], vol="realized", measure="rv").fit()
    expected = realized(X, Y[:-5], trend="c").fit().append(Y[-5:], measure=X).forecast(3)
    assert_allclose(res.append(data[-5:]).forecast(3), expected, 1e-9)
    assert_allclose(
        res.append(data[-5:].drop(columns="rv"), measure=X[-5:].to_numpy()).forecast(3),
        expected,
        1e-9,
    )
    with pytest.raises(ValueError, match="no column 'rv'"):
        res.append(data[-5:].drop(columns="rv"))


@pytest.mark.parametrize("factor", [1e3, 1e-4])
def test_a_wild_value_is_named(factor):
    wild = X.mask(X.index == DAY, factor * X)
    with pytest.warns(ValueWarning, match=f"measure at {DAY}"):
        realized(wild)
    res = realized(wild[:"2004-06-14"], Y[:"2004-06-14"]).fit()
    with pytest.warns(ValueWarning, match=f"measure at {DAY}"):
        res.append(Y[DAY:DAY], measure=wild)


def test_the_range_of_a_crash_is_not_wild():
    on_day = X.index == DAY
    realized(X.mask(on_day, 0.2**2 / 2.77), Y.mask(on_day[1:], -18.0))


@pytest.mark.parametrize(("shift", "words"), [(1, "lagged"), (2, "lagged"), (-1, "future")])
def test_a_shifted_measure_is_flagged(shift, words):
    with pytest.warns(ValueWarning, match=rf"{words}.*shift\({-shift}\)"):
        realized(X.shift(shift), Y[:250])


def test_new_rows_in_other_units_are_flagged():
    res = realized(X, Y[:-10]).fit()
    with pytest.warns(UserWarning) as caught:
        res.append(Y[-10:], measure=1e4 * X)
    assert "new measure is about" in str(caught[0].message)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: GARCHH(Y, vol="realised"), "needs a measure"),
        (lambda: GARCHH(Y, measure=X), "takes no measure"),
        (lambda: realized(np.log(X)), "not its log"),
        (lambda: realized("rv"), "only in from_formula"),
        (lambda: realized(X.to_numpy()), "rows for"),
        (lambda: realized(X.reset_index(drop=True)), "no value for any period"),
        (lambda: realized(0 * X + 1), "must vary"),
        (lambda: realized(X).fit().append([0.1]), "Pass its new values"),
        (lambda: GARCHH(Y.to_numpy()).fit().append([0.1], measure=[1.0]), "model has none"),
        (lambda: fit_many(Y.to_frame(), vol="realized", measure=X.to_frame()), "lacks the columns"),
        (lambda: fit_many(Y.to_frame(), vol="realized", measure=X), "must be a DataFrame"),
    ],
    ids=range(11),
)
def test_a_measure_that_cannot_serve_is_refused(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_a_measure_that_covers_few_rows_is_flagged():
    with pytest.warns(ValueWarning, match="missing or 0 on"):
        realized(X[-300:])


def test_a_measure_that_ends_early_is_flagged():
    with pytest.warns(
        ValueWarning, match="ends at 2006-12-21, and the returns go on to 2006-12-29"
    ):
        realized(X[:-5])
    res = realized(X, Y[:-10]).fit()
    with pytest.warns(ValueWarning, match="ends at 2006-12-15"):
        res.append(Y[-10:], measure=X[:-9])


@pytest.mark.parametrize(
    "other", [PRICES["Close"], X.to_numpy()[:0:-1]], ids=["prices", "reversed"]
)
def test_a_measure_of_something_else_is_flagged(other):
    with pytest.warns(ValueWarning, match="does not rise with the size of the returns"):
        realized(other)
