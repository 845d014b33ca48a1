"""Pickles, copies and `remove_data`."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import DATA, run_python

from sm_garch_h import GARCHH, GARCHHResults, storage


def cubed(x):
    return x**3


@pytest.fixture(params=["arrays", "formula", "auto", "constrained", "extended"])
def res(request, frame):
    if request.param == "formula":
        return GARCHH.from_formula("ret ~ cubed(x) + C(day)", frame, variance="v", h="t").fit()
    model = GARCHH(frame["ret"][:990], lags=1, h="auto" if request.param == "auto" else "laplace")
    if request.param == "constrained":
        return model.fit_constrained({"beta[1]": 0.8}, cov_type="HAC")
    return model.fit().extend(frame["ret"][990:]) if request.param == "extended" else model.fit()


def test_copies_are_whole(res):
    for other in (copy.deepcopy(res), pickle.loads(pickle.dumps(res))):
        assert str(other.summary()) == str(res.summary())
        assert other.conditional_volatility.equals(res.conditional_volatility)
    assert copy.deepcopy(res.model).loglike(res.params) == res.model.loglike(res.params)
    assert pickle.loads(pickle.dumps(res.rescale())).bse.equals(res.rescale().bse)


def test_remove_data_keeps_the_summary_and_spares_the_model(res, tmp_path):
    model, text, path = res.model, str(res.summary()), tmp_path / "small.pickle"
    res.save(path, remove_data=True)
    assert path.stat().st_size < 8000 and len(res.resid)
    res.remove_data()
    for bare in (res, GARCHHResults.load(path), copy.deepcopy(res)):
        assert str(bare.summary()) == text and bare.model.endog is None
        assert_allclose(bare.t_test("omega = 0").pvalue, bare.pvalues["omega"])
        with pytest.raises(ValueError, match="remove_data"):
            bare.std_resid.sum()
    assert_allclose(model.loglike(res.params), res.llf)


def test_a_formula_with_a_users_function_loads_in_a_new_process(frame, tmp_path):
    res = GARCHH.from_formula("ret ~ cubed(x)", frame).fit()
    res.save(tmp_path / "fit.pickle")
    code = (
        "import statsmodels.iolib.smpickle as p; res = p.load_pickle('fit.pickle'); res.summary()\n"
        "print(res.conditional_volatility.iloc[-1], res.model.fit().llf)\n"
        "def cubed(x): return x**3\n"
        "print(res.predict({'x': [2.0]}).iloc[0])"
    )
    expected = [res.conditional_volatility.iloc[-1], res.llf, res.predict({"x": [2.0]}).iloc[0]]
    assert_allclose(np.array(run_python("-c", code, cwd=tmp_path).split(), float), expected)


def test_a_lambda_as_h_gets_a_remedy(y, tmp_path):
    with pytest.raises(pickle.PicklingError, match="top level of a module"):
        GARCHH(y, h=lambda z: np.exp(-abs(z))).fit().save(tmp_path / "fit.pickle")


def test_a_later_format_is_refused(y, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", storage.FORMAT + 1)
        saved = pickle.dumps(GARCHH(y).fit())
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(saved)


def saved_fits(oil):
    """What `data/format1.pickle` holds. That file is never written again."""
    oil = oil[-400:].assign(monday=lambda f: (f.index.day_of_week == 0).astype(int))
    plain = GARCHH(oil["ret"], h="laplace").fit()
    formula = GARCHH.from_formula("ret ~ 1 + monday", oil, h="t", lags=1, o=1, variance="monday")
    bare = copy.deepcopy(plain)
    bare.remove_data()
    return {"plain": plain, "formula": formula.fit(cov_type="HAC"), "bare": bare}


def test_format_1_opens_whole(oil):
    saved, fresh = GARCHHResults.load(DATA / "format1.pickle"), saved_fits(oil)
    for name, res in saved.items():
        assert_allclose([*res.params, *res.bse], [*fresh[name].params, *fresh[name].bse], 1e-6)
        assert f"{fresh[name].llf:.3f}" in str(res.summary())
    future = pd.DataFrame({"monday": [0, 1]})
    assert_allclose(
        saved["formula"].forecast(2, future), fresh["formula"].forecast(2, future), 1e-6
    )
    assert list(saved["plain"].resid.index) == list(oil.index[-400:])


def test_rescaled_estimates_predict_and_save_without_touching_the_fit(frame, tmp_path):
    res = GARCHH.from_formula("ret ~ x", frame, h="laplace").fit()
    usual = res.rescale()
    assert usual.predict(frame[:3]).equals(res.predict(frame[:3]))
    usual.save(tmp_path / "usual", remove_data=True)
    assert str(usual.load(tmp_path / "usual").summary()) == str(res.rescale().summary())
    assert (tmp_path / "usual").stat().st_size < 8000 and len(res.model.endog) == len(frame)
    res.remove_data()
    with pytest.raises(ValueError, match="needs the data"):
        res.forecast()
