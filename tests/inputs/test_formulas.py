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
    with pytest.raises(ValueError, match=r"no column 'Ret', only \['ret'"):
        GARCHH.from_formula("Ret ~ 1", frame)
    with pytest.raises(ValueError, match="collinear"):
        GARCHH.from_formula("ret ~ 1", frame, trend="c")


@pytest.mark.parametrize("term", ["I(v - v.mean())", "I(v / np.std(v))", "v.rank()"])
def test_a_statistic_of_all_rows_is_refused_on_new_rows(frame, term):
    res, new = GARCHH.from_formula(f"ret ~ {term}", frame[:900]).fit(), frame[900:]
    assert_allclose(res.predict(frame[:900]), res.fittedvalues)
    for call in (
        lambda: res.append(new),
        lambda: res.apply(new),
        lambda: res.forecast(1, new[:1]),
        lambda: res.predict(new),
        lambda: res.predict(frame[:5]),
        lambda: res.predict({"v": [1.0, 2.0]}),
        lambda: rolling_forecast(res.model, 500, refit_every=200),
    ):
        with pytest.raises(ValueError, match=r"depends on later rows.*center\(x\)"):
            call()


def test_a_statistic_of_the_past_is_accepted(frame):
    past = GARCHH.from_formula("ret ~ I(v.shift(1).expanding().mean()) + C(day)", frame)
    assert len(rolling_forecast(past, 500, refit_every=200).forecasts) == 499


def test_a_bare_power_among_the_variance_terms_is_refused(frame):
    with pytest.raises(ValueError, match=r"write I\(v\*\*2\)"):
        GARCHH.from_formula("ret ~ 1", frame, variance="I(x**2) + v**2")


def test_a_future_column_given_twice_must_agree(frame):
    res = GARCHH.from_formula("ret ~ x", frame[:-1], variance="v").fit()
    last = frame[-1:]
    assert res.forecast(1, last, last).equals(res.forecast(1, last))
    with pytest.raises(ValueError, match="'v' is given twice"):
        res.forecast(1, last, last.assign(v=9.0))


def cubed(x):
    return x**3


def loaded(results):
    return pickle.loads(pickle.dumps(results))


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("missing", ["trim", "drop"])
def test_a_row_trimmed_from_the_end_does_not_feed_the_lag(frame, missing, dated):
    frame = frame if dated else frame.reset_index(drop=True)
    waiting = frame.assign(ret=frame["ret"].mask(np.arange(1000) == 999))
    right, res = (
        GARCHH.from_formula("ret ~ x.shift(1)", data, missing=missing).fit()
        for data in (frame[:-1], waiting)
    )
    for each in (res, loaded(res)):
        assert_allclose(each.forecast(), right.forecast())
        assert_allclose(each.forecast(1, frame[-1:]), right.forecast())
        assert_allclose(each.append(frame[-1:]).forecast(), right.append(frame[-1:]).forecast())


@pytest.mark.parametrize(
    ("mean", "variance"), [("ret ~ ret.shift(1)", None), ("ret ~ 1", "I(ret.shift(1) ** 4)")]
)
def test_the_series_own_past_is_not_taken_as_given(frame, mean, variance):
    res = GARCHH.from_formula(mean, frame, variance=variance).fit()
    assert res.forecast()["variance"].iloc[0] > 0
    for call in (res.simulate, res.forecast, res.bootstrap, lambda n: res.value_at_risk(steps=n)):
        with pytest.raises(ValueError, match="lags="):
            call(5)


def test_a_lag_that_is_computed_beforehand_is_refused(frame):
    past = frame["ret"].shift(2)
    lags = frame.assign(past=past, scaled=past / 100 + 1, square=past**2, size=past.abs())
    for mean, variance in (("past", None), ("scaled", None), ("1", "square"), ("1", "size")):
        res = GARCHH.from_formula(f"ret ~ {mean}", lags[:-1], variance=variance).fit()
        assert res.forecast(1, lags[-1:])["variance"].iloc[0] > 0
        with pytest.raises(ValueError, match=f"'{variance or mean}'.*lags="):
            res.simulate(50, rng=0)
    seasonal = GARCHH.from_formula("ret ~ I(np.arange(ret.index.size) % 2)", frame).fit()
    assert len(seasonal.simulate(50, rng=0)) == 50
    excess = GARCHH.from_formula("I(ret - v / 9) ~ I(x - v / 9)", frame).fit()
    assert len(excess.simulate(50, rng=0)) == 50


def test_constants_and_modules_are_saved(frame):
    names = {"k": 1, "weights": [2.0], "numerical": np, "root": np.sqrt}
    formula = "ret ~ x.shift(k) + I(weights[0] * numerical.log(v)) + root(v)"
    res = GARCHH.from_formula(formula, frame[:-1], eval_env=names).fit()
    right = res.forecast(1, frame[-1:])
    k, names["weights"][0] = 3, 5.0  # noqa: F841
    for each in (res, loaded(res), loaded(loaded(res))):
        assert each.forecast(1, frame[-1:]).equals(right)


def test_a_function_that_was_imported_by_name_is_imported_again(frame):
    res = GARCHH.from_formula("ret ~ cut(x, -1, 1)", frame[:-1], eval_env={"cut": np.clip}).fit()
    assert loaded(res).forecast(1, frame[-1:]).equals(res.forecast(1, frame[-1:]))
    assert loaded(loaded(res).append(frame[-1:])).llf == res.append(frame[-1:]).llf


@pytest.mark.parametrize("term", ["I(big.x.values[:len(x)])", "I(big.loc[:, 'x'].values[:len(x)])"])
def test_a_longer_table_from_outside_is_not_saved(frame, term):
    res = GARCHH.from_formula(f"ret ~ {term}", frame[:900], eval_env={"big": frame}).fit()
    saved, right = pickle.dumps(res), res.append(frame[900:]).llf
    assert not any(frame[name].to_numpy()[-1:].tobytes() in saved for name in ("ret", "x", "v"))
    with pytest.raises(ValueError, match="Define the functions and tables"):
        pickle.loads(saved).append(frame[900:])
    big = frame  # noqa: F841
    assert pickle.loads(saved).append(frame[900:]).llf == right


def test_only_the_used_entries_of_a_dict_are_saved(frame):
    names = {"settings": {"k": 2.0, "client": "a private name"}}
    res = GARCHH.from_formula("ret ~ I(settings['k'] * x)", frame, eval_env=names).fit()
    assert b"a private name" not in pickle.dumps(res)
    assert_allclose(loaded(res).predict(frame[:3]), res.fittedvalues[:3])


def test_a_function_that_has_changed_is_refused(frame):
    def scaled(values):
        return factor * values

    factor = 2
    res = GARCHH.from_formula("ret ~ scaled(x)", frame).fit()
    assert_allclose(loaded(res).predict(frame[:3]), res.fittedvalues[:3])
    factor = 3
    for each in (res, loaded(res)):
        with pytest.raises(ValueError, match="no longer gives"):
            each.predict(frame[:3])


def test_outside_values_travel_with_their_rows(frame):
    right = GARCHH.from_formula("ret ~ x", frame[100:]).fit().params
    back = frame[::-1]
    for z in (back["x"].to_numpy(), list(back["x"]), back["x"], frame["x"]):
        with pytest.warns(ValueWarning, match="newest first"):
            model = GARCHH.from_formula("ret ~ z", back, np.arange(1000) < 900, eval_env={"z": z})
        assert_allclose(model.fit().params, right)
    with pytest.raises(ValueError, match=r"lack the columns \['z'\]"):
        model.fit().predict(frame[100:])
    table = {"z": back[["x", "v"]].to_numpy()}
    with pytest.warns(ValueWarning), pytest.raises(ValueError, match="outside the data"):
        GARCHH.from_formula("ret ~ z[:, 0]", back, eval_env=table)


@pytest.mark.parametrize("dtype", [object, "category", "string"])
@pytest.mark.parametrize("term", ["day", "C(day)"])
def test_levels_are_those_of_the_sample(frame, term, dtype):
    res = GARCHH.from_formula(f"ret ~ {term}", frame[:-1].astype({"day": dtype})).fit()
    assert_allclose(res.predict(frame[3:5].astype({"day": "category"})), res.fittedvalues[3:5])
    new = frame[-1:].assign(day="Sunday")
    for call in (res.predict, res.append, lambda rows: res.forecast(1, rows)):
        with pytest.raises(ValueError, match=r"Sunday.*the sample did not have"):
            call(new)


def test_new_columns_are_read_as_the_samples_were(frame):
    frame = frame.assign(up=frame["v"] > 1, code=np.where(frame["x"] > 1, "10", "low"))
    res = GARCHH.from_formula("ret ~ up + code", frame).fit()
    row = (frame["up"] & (frame["code"] == "10")).argmax()
    new = {"up": 1, "code": "10"}
    assert_allclose(res.predict(new), res.fittedvalues.iloc[row])
    assert_allclose(res.forecast(1, new)["mean"], res.fittedvalues.iloc[row])


def test_prediction_looks_back_in_time(frame):
    res = GARCHH.from_formula("ret ~ x.shift(1)", frame[:990]).fit()
    right = res.forecast(10, frame[990:])["mean"]
    assert_allclose(res.predict(frame[990:]), right)
    assert_allclose(res.predict(frame[990:][::-1]), right[::-1])


def test_a_quoted_name_may_hold_a_quote(frame, request):
    if request.node.callspec.params["engine"] == "formulaic":
        pytest.skip("formulaic's own parser refuses such a name.")
    data = frame.rename(columns={"x": "Moody's rate"})
    res = GARCHH.from_formula("""ret ~ Q("Moody's rate")""", data).fit()
    assert_allclose(res.params, GARCHH.from_formula("ret ~ x", frame).fit().params)


def test_bare_values_are_appended_only_from_one_column(frame):
    res = GARCHH.from_formula("ret ~ 1", frame.reset_index(drop=True)[["ret"]]).fit()
    assert [res.append(new).nobs for new in (1, [0.1, 0.2], np.ones((2, 1)))] == [1001, 1002, 1002]
    with pytest.raises(ValueError):
        res.append(np.ones((1, 2)))


def test_two_header_rows(frame):
    table = pd.DataFrame({("ret", ""): frame["ret"], ("x", "CL"): frame["x"]})
    res = GARCHH.from_formula("ret ~ x", table[:-1]).fit()
    assert res.params.equals(GARCHH.from_formula("ret ~ x", frame[:-1]).fit().params)
    assert res.append(table[-1:]).nobs == 1000


def test_pairwise_tests_find_their_parameters(frame):
    res = GARCHH.from_formula("ret ~ x + C(day)", frame, trend="t", variance="C(day)").fit()
    for each in (res, loaded(res)):
        for prefix in ("", "var."):
            found = each.t_test_pairwise(f"{prefix}C(day)")
            right = res.params[f"{prefix}C(day)[T.Monday]"]
            assert_allclose(found.result_frame.loc["Monday-Friday", "coef"], right)
            assert_allclose(found.contrasts @ res.params, found.result_frame["coef"])
    rescaled = res.rescale().t_test_pairwise("C(day)").result_frame
    assert_allclose(rescaled["coef"].iloc[0], res.params["C(day)[T.Monday]"])
    with pytest.raises(ValueError, match="not among the formula's categories"):
        res.t_test_pairwise("x")
    with pytest.raises(ValueError, match="from_formula"):
        GARCHH(frame["ret"]).fit().t_test_pairwise("day")


@pytest.mark.parametrize("terms", ["1", "x + C(day)", "center(x) + np.log(v)", "x:C(day)"])
def test_a_static_mean_predicts_without_the_data(frame, terms):
    res = GARCHH.from_formula(f"ret ~ {terms}", frame, variance="v").fit()
    right, other = res.fittedvalues[5:9], loaded(res)
    res.remove_data()
    other.remove_data()
    for each in (res, other, loaded(res)):
        assert_allclose(each.predict(frame[5:9]), right)
    saved = pickle.dumps(res)
    assert frame["ret"].to_numpy()[:1].tobytes() not in saved
    assert "center" in terms or len(saved) < 8000


def test_the_arguments_of_the_parent(frame):
    model = GARCHH.from_formula(
        "ret ~ x + v", frame, lambda d: d.index.year > 2001, {"v"}, eval_env=None, lags=1
    )
    assert model.data.row_labels.equals(frame.loc["2002":].index[1:])
    assert "v" not in model.param_names
    res = GARCHH.from_formula("ret ~ np.log(v)", frame).fit()
    assert_allclose(res.predict([[1, 2]], transform=False), res.params.iloc[:2] @ [1, 2])


@pytest.mark.parametrize("term", ["name", "C(code)", "C(code // 1)", "C(a):C(b)", "C(a) * C(b)"])
def test_a_category_with_thousands_of_levels_is_refused(oil, term):
    code = np.arange(len(oil)) % 4000
    table = oil.assign(code=code, name=[f"n{i}" for i in code], a=code % 80, b=code // 80)
    with pytest.raises(ValueError, match="4,000 levels"):
        GARCHH.from_formula(f"ret ~ {term}", table)
    with pytest.raises(ValueError, match="4,000 levels"):
        GARCHH.from_formula("ret ~ 1", table, variance=term)


def test_a_saved_formula_allows_for_a_missing_first_return(frame):
    frame = frame.assign(ret=frame["ret"].shift(1))
    res = GARCHH.from_formula("ret ~ cubed(x) + C(day)", frame).fit()
    for each in (res, loaded(res)):
        assert_allclose(each.predict(frame[5:9]), res.fittedvalues[4:8])


def test_a_level_that_only_dropped_rows_have(frame, request):
    if request.node.callspec.params["engine"] == "patsy":
        pytest.skip("patsy gives such a level a column, which is refused as 0 throughout.")
    table = frame.asfreq("D").assign(day=lambda d: d.index.day_name())
    res = GARCHH.from_formula("ret ~ C(day)", table[:-7], missing="drop").fit()
    assert res.append(frame[-5:]).nobs == 1000


@pytest.mark.parametrize("keyword", ["variance", "multiplier"])
def test_terms_may_start_with_a_tilde(frame, keyword):
    plain, tilde = (GARCHH.from_formula("ret ~ 0", frame, **{keyword: t}) for t in ("v", " ~ v"))
    pd.testing.assert_series_equal(tilde.fit().params, plain.fit().params)
    with pytest.raises(ValueError, match=f"{keyword} must be terms"):
        GARCHH.from_formula("ret ~ 0", frame, **{keyword: "ret ~ v"})
