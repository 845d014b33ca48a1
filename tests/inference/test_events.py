"""Robust errors for a dummy that few rows have, and tests of the variance's terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sm_garch_h import GARCHH, simulate


@pytest.mark.parametrize("cov_type", ["robust", "HAC"])
@pytest.mark.parametrize("h", ["gaussian", "laplace"])
def test_the_error_of_one_days_dummy_is_that_days_volatility(y, h, cov_type):
    res = GARCHH(y, 1.0 * (np.arange(len(y)) == 400), trend="c", h=h).fit(cov_type=cov_type)
    for shown in (res, res.rescale()):
        assert_allclose(shown.bse["x1"], res.conditional_volatility.iloc[400], 0.1)


def test_events_that_are_volatile_still_raise_the_robust_error(y):
    event = 1.0 * (np.arange(len(y)) % 50 == 7)
    model = GARCHH(y * (1 + 2 * event), event, trend="c", h="laplace")
    assert model.fit(cov_type="robust").bse["x1"] > 2 * model.fit().bse["x1"]


def test_a_category_in_the_variance_is_one_term(frame):
    res = GARCHH.from_formula("ret ~ x", frame, variance="C(day) + v", vol="egarch").fit()
    days = [f"{name} = 0" for name in res.params.index if name.startswith("var.C(day)")]
    res.remove_data()
    table = res.wald_test_terms().table
    assert list(table.index) == ["Intercept", "x", "var.C(day)", "var.v"]
    assert_allclose(table.loc["var.C(day)"][::2], [res.wald_test(days).statistic, 4])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("where", ["exog", "exog_var"])
@pytest.mark.parametrize(("days", "apart"), [(1, 1), (5, 1), (20, 1), (10, 45)])
def test_a_needless_event_is_seldom_significant(where, days, apart):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(1000):
        y = simulate(0.05, 0.08, 0.9, 1000, dist=stats.t(6, scale=(4 / 6) ** 0.5), rng=rng)
        event = np.zeros(len(y))
        event[rng.integers(50, 550) + apart * np.arange(days)] = 1.0
        model = GARCHH(y, trend="c", **{where: event})
        pvalues = (model.fit(cov_type=kind).pvalues for kind in ("robust", "HAC"))
        rejected.append([each.filter(like="x1").item() < 0.05 for each in pvalues])
    print(np.mean(rejected, axis=0))
    assert (np.mean(rejected, axis=0) <= 0.08).all()
