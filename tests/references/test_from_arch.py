"""Each row of the manual's tables for arch's users, run in both packages."""

import re
from functools import partial
from types import SimpleNamespace

import arch.univariate
import numpy as np
import pytest
from arch.data import nasdaq
from matplotlib import pyplot
from numpy.testing import assert_allclose
from support import ROOT

from sm_garch_h import GARCHH, rolling_forecast

PAGE = (ROOT / "docs" / "from_arch.md").read_text("utf-8")
Y = 100 * np.log(nasdaq.load()["Adj Close"]).diff()[-1500:]
BACKCAST = arch.univariate.GARCH().backcast((Y - Y.mean()).to_numpy())
NAMES = {
    **vars(arch.univariate),
    "y": Y,
    "x": Y.shift(1).abs().fillna(0).rename("x"),
    "params": np.array([0.05, 0.04, 0.1, 0.85]),
    "GARCHH": partial(GARCHH, presample=BACKCAST),
    "rolling_forecast": rolling_forecast,
}


def rows(title):
    table = re.search(rf"### {title}\n.*?\|---\|\n(.*?)\n\n", PAGE, re.DOTALL)[1]
    cells = [re.fullmatch(r"\| `(.*?)` \| `(.*?)` \|.*", line) for line in table.splitlines()]
    return [pytest.param(*found.groups(), id=found[1]) for found in cells]


def both(theirs, ours, their_names=(), our_names=()):
    return eval(theirs, {**NAMES, **dict(their_names)}), eval(ours, {**NAMES, **dict(our_names)})


@pytest.fixture(scope="module")
def models():
    theirs, ours = both("arch_model(y)", "GARCHH(y, trend='c')")
    return SimpleNamespace(fit=partial(theirs.fit, backcast=BACKCAST), fix=theirs.fix), ours


@pytest.mark.parametrize(("theirs", "ours"), rows("Models"))
def test_a_model(theirs, ours):
    theirs, ours = both(theirs, ours)
    if hasattr(ours, "fit"):
        theirs, ours = theirs.fit(disp="off", backcast=BACKCAST), ours.fit()
    assert ours.df_model == len(theirs.params)
    if ours.model.vol.name == "FIGARCH":  # The page says that arch's limits can hold it back.
        assert ours.llf > theirs.loglikelihood
        ours = ours.model.filter([*theirs.params, 1.0])
    assert_allclose(ours.llf, theirs.loglikelihood, atol=0.5)
    late = slice(-1000, None)
    assert_allclose(ours.conditional_volatility[late], theirs.conditional_volatility[late], 0.05)
    renamed = {"kappa": "in_mean", "lambda": "skew", "lam": "beta[1]"}
    renamed |= {"eta": "df", "nu": "df" if "df" in ours.params else "shape"}
    renamed |= {"theta[1]": "ma[1]" if "ma[1]" in ours.params else "gamma[1]"}
    for name in set(renamed) & set(theirs.params.index):
        assert_allclose(ours.params[renamed[name]], theirs.params[name], 0.02)
    if ours.model.vol.name == "TARCH":
        alpha, gamma = ours.params[["alpha[1]", "gamma[1]"]]
        expected = theirs.params[["alpha[1]", "gamma[1]"]]
        assert_allclose([alpha * (1 - gamma), 2 * alpha * gamma], expected, atol=2e-3)


@pytest.mark.parametrize(("theirs", "ours"), rows("Fitting"))
def test_a_way_to_fit(theirs, ours, models):
    theirs, ours = both(theirs, ours, *({"model": model} for model in models))
    assert_allclose(ours.params, theirs.params, 0.01)
    assert_allclose(ours.llf, theirs.loglikelihood, atol=0.2)
    if hasattr(theirs, "std_err"):
        assert_allclose(ours.bse, theirs.std_err, 0.02)


@pytest.fixture(scope="module")
def fitted(models):
    results = models[0].fit(disp="off"), models[1].fit(cov_type="robust")
    return [{"model": model, "res": res} for model, res in zip(models, results, strict=True)]


@pytest.mark.parametrize(("theirs", "ours"), rows("Results"))
def test_a_result(theirs, ours, fitted):
    theirs, ours = both(theirs, ours, *fitted)
    if isinstance(ours, pyplot.Figure):
        theirs, ours = (figure.axes[-1].lines[-1].get_ydata() for figure in (theirs, ours))
    theirs, ours = np.asarray(theirs, float), np.asarray(ours, float)
    assert theirs.shape == ours.shape
    assert_allclose(ours, theirs, 0.03, 1e-3 * np.abs(theirs).max())


def test_a_presample_is_on_hs_scale():
    theirs = arch.univariate.arch_model(Y, mean="Zero", dist="t").fit(disp="off", backcast=9.0)
    (omega, alpha, beta, df), first = theirs.params, theirs.conditional_volatility.iloc[0] ** 2
    share = (df - 2) / df
    ours = GARCHH(Y, h="t", presample=9.0 * share).filter([omega * share, alpha * share, beta, df])
    # The one number stands for e² too, which has no scale. That leaves only its term different.
    gap = alpha * 9.0 * (1 - share)
    assert_allclose(ours.conditional_scale.iloc[0] ** 2 / share, first - gap)
