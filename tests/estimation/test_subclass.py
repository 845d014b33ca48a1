"""A subclass's own criterion is what gets maximised."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import slopes

from sm_garch_h import GARCHH


class ByRow(GARCHH):
    def loglikeobs(self, params):
        return super().loglikeobs(params) - 0.5 * (np.asarray(params)[-1] - 0.7) ** 2


class InTotal(GARCHH):
    def loglike(self, params):
        return super().loglike(params) - 500 * (np.asarray(params)[-1] - 0.7) ** 2


class Negated(GARCHH):
    def nloglikeobs(self, params):
        return 0.5 * (np.asarray(params)[-1] - 0.7) ** 2 - self.loglikeobs(params)


class Weighted(GARCHH):
    def loglikeobs(self, params):
        return super().loglikeobs(params) * np.linspace(0, 2, self.nobs)


@pytest.mark.parametrize("factor", [1, 0.01])
@pytest.mark.parametrize(("cls", "h"), [(ByRow, "gaussian"), (Weighted, "logistic")])
def test_the_estimate_and_its_sandwich_are_those_of_the_subclass(y, cls, h, factor):
    model = cls(factor * y, trend="c", h=h)
    res = model.fit()
    unit = res.bse.to_numpy()

    def scores(x):
        return slopes(lambda x: model.loglikeobs(x * unit), x)

    x = res.params.to_numpy() / unit
    rows, bread = scores(x), np.linalg.inv(slopes(lambda x: scores(x).sum(axis=0), x))
    assert res.converged and res.cov_type == "robust" and model.mean_method == "joint"
    assert_allclose(rows.sum(axis=0), 0, atol=1e-3)
    assert_allclose(np.linalg.norm(rows @ bread, axis=0), 1, 2e-3)
    assert_allclose([res.llf, res.llf_obs.sum()], model.loglike(res.params))
    assert_allclose(model.score_obs(res.params) * unit, rows, atol=1e-4)


def test_each_way_to_state_a_penalty_gives_the_same_fit(y):
    first, *others = (cls(y).fit() for cls in (ByRow, InTotal, Negated))
    for res in others:
        assert_allclose([*res.params, *res.bse], [*first.params, *first.bse], 1e-5)
    assert abs(first.params["beta[1]"] - 0.7) < 0.5 * abs(GARCHH(y).fit().params["beta[1]"] - 0.7)


def test_constraints_saving_and_new_rows_keep_the_subclass(y):
    model = ByRow(y[:900])
    held = model.fit_constrained({"omega": 0.1})
    assert_allclose(model.score(held.params)[1:], 0, atol=1e-3)
    loaded = pickle.loads(pickle.dumps(model.fit()))
    assert_allclose(loaded.append(y[900:], refit=True).params, ByRow(y).fit().params)
    assert_allclose(loaded.append(y[900:]).llf, ByRow(y).loglike(loaded.params), 1e-4)
    assert "robust" in str(loaded.summary())


def test_what_cannot_follow_the_subclass_is_refused(y):
    for options in ({"h": "laplace", "trend": "c"}, {"h": "auto"}):
        with pytest.raises(ValueError, match="all parameters at once"):
            ByRow(y, **options).fit()
    with pytest.raises(ValueError, match="to other rows"):
        ByRow(y).fit().bootstrap(5)
