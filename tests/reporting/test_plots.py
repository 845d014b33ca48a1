"""Plots show the right numbers, with titles, labels and dates."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from support import run_python

from sm_garch_h import GARCHH, rolling_forecast

SINGLE = ["plot_volatility", "plot_forecast", "plot_news_impact", "plot_efficiency"]


@pytest.fixture
def res(oil):
    return GARCHH(oil["ret"][-1500:].rename("$a^$"), o=1, h="laplace").fit()


@pytest.mark.parametrize("name", [*SINGLE, "plot_diagnostics"])
def test_titles_labels_and_the_users_axes(res, name):
    fig = getattr(res, name)()
    fig.canvas.draw()
    assert all(ax.get_title() and ax.get_xlabel() and ax.get_ylabel() for ax in fig.axes)
    own = pyplot.figure()
    assert getattr(res, name)(**({"ax": own.subplots()} if name in SINGLE else {"fig": own})) is own


@pytest.mark.parametrize(
    "labels", [lambda i: i, lambda i: i.to_period("D"), lambda i: i.astype(str)]
)
def test_volatility_is_drawn_on_real_dates(y, labels):
    res = GARCHH(y.set_axis(labels(y.index)), h="laplace").fit()
    line = res.plot_volatility().axes[0].lines[1]
    assert np.array_equal(line.get_xdata(), y.index)
    assert_allclose(line.get_ydata(), res.conditional_volatility)
    assert res.plot_forecast(3, rng=0).axes[0].get_xlabel() == "Date"


def test_the_q_q_plot_is_against_h(res):
    line = res.plot_diagnostics().axes[2].lines[0]
    assert_allclose(line.get_xdata(), stats.laplace.ppf((np.arange(1500) + 0.5) / 1500))
    assert_allclose(line.get_ydata(), np.sort(res.innovations))


def test_news_impact_has_the_unit_variance_coefficients(res):
    error, variance = res.plot_news_impact().axes[0].lines[0].get_data()
    alpha, gamma = res.rescale().params[["alpha[1]", "gamma[1]"]]
    assert_allclose(variance - variance[100], (alpha + gamma * (error < 0)) * error**2, atol=1e-12)


def test_breaches(y):
    out = rolling_forecast(GARCHH(y), 500, refit_every=100, level=0.95)
    marked = out.plot().axes[0].lines[2].get_ydata()
    assert len(marked) == round(500 * out.backtest().loc["breach_rate", "statistic"]) > 0


def test_the_extras_are_imported_only_when_needed():
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['matplotlib', 'joblib', 'tqdm', 'arch']))\n"
        "import sm_garch_h as g\n"
        "model = g.GARCHH(g.datasets.load_wti().ret[:1000]); res = model.fit()\n"
        "res.summary(), res.diagnostics(), res.bootstrap(5), g.rolling_forecast(model, 990)\n"
        "for call in res.plot_volatility, lambda: res.bootstrap(5, n_jobs=2):\n"
        "    try: call()\n"
        "    except ImportError as error: print(error)"
    )
    out = run_python("-c", code)
    assert "pip install matplotlib" in out and "pip install joblib" in out


def test_news_impact_of_an_arch_1_is_its_forecast(oil):
    res = GARCHH(oil["ret"].to_numpy(), q=0, h="laplace").fit()
    error, variance = res.plot_news_impact().axes[0].lines[0].get_data()
    assert_allclose(variance[30], res.append([error[30]]).forecast()["variance"])


@pytest.mark.filterwarnings(r"ignore:.*Period(Dtype\[B\]| with BDay)")
@pytest.mark.parametrize(("freq", "zone"), [("B", None), ("MS", None), ("h", "Asia/Tokyo")])
def test_an_axis_on_which_pandas_has_drawn_keeps_its_dates(y, freq, zone):
    y = y.set_axis(pd.date_range("1970", periods=len(y), freq=freq, tz=zone))
    res, ax = GARCHH(y).fit(), y.plot()
    theirs, formatter = ax.lines[0].get_xydata()[:, 0], ax.xaxis.get_major_formatter()
    res.plot_volatility(ax)
    assert_allclose(ax.lines[-1].get_xydata()[:, 0], theirs, rtol=0)
    res.plot_forecast(30, ax, rng=0).canvas.draw()
    assert theirs[-1] < ax.lines[-1].get_xydata()[-1, 0] <= ax.get_xlim()[1]
    assert ax.xaxis.get_major_formatter() is formatter


def legend(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().texts]


@pytest.mark.parametrize(
    "name", ["plot_volatility", "plot_forecast", "plot_volatility_forecast", "plot_news_impact"]
)
def test_fits_share_the_axes_under_their_labels(y, name):
    ax = pyplot.figure().subplots()
    for label, o in (("_garch", 0), ("gjr", 1)):
        getattr(GARCHH(y, o=o).fit(), name)(ax=ax, label=label)
    assert {"_garch", "gjr"} <= set(legend(ax)) and len(set(legend(ax))) == len(legend(ax))
    named = [line for line in ax.lines if line.get_label().endswith(("_garch", "gjr"))]
    assert len({line.get_color() for line in named}) == 2


def test_a_series_named_with_an_underscore_is_in_the_legend(y):
    run = rolling_forecast(GARCHH(y.rename("_ret")), 500, refit_every=500)
    assert legend(run.plot(label="mine").axes[0]) == ["_ret", "mine", "breach"]


def test_periods_per_year(res):
    line = res.plot_volatility(periods_per_year=252).axes[0].lines[1]
    assert_allclose(line.get_ydata(), res.conditional_volatility * 252**0.5)
    daily, annual = (res.plot_news_impact(periods_per_year=n).axes[0] for n in (None, 252))
    assert_allclose(annual.lines[0].get_ydata(), 252 * daily.lines[0].get_ydata())
    with pytest.raises(ValueError, match="such as 252"):
        res.plot_volatility(periods_per_year="daily")
