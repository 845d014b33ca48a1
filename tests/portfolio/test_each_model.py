"""A model for each series, and what a panel and a DCC result offer alike."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sm_garch_h import GARCHH, fit_many, rolling_forecast
from sm_garch_h.portfolio import joint


@pytest.fixture(scope="module")
def data(indices):
    frame = indices["2003":"2006"]
    return frame.assign(day=frame.index.day_name(), x=np.sin(np.arange(len(frame))))


def models(data):
    return {
        "sp500": GARCHH(data["sp500"], vol="egarch", lags=2),
        "nasdaq": GARCHH(data["nasdaq"].drop(data.index[7::50]), data["x"], h="laplace"),
        "oil": GARCHH.from_formula("oil ~ C(day) + x.shift(1)", data, h="t"),
    }


def test_each_series_keeps_its_own_model(data, tmp_path):
    old, new, future = data[:-6], data[-6:-2], data[-2:]
    fit_many(models(old)).fit_dcc().save(path := tmp_path / "desk")
    dcc, alone = fit_many(models(old)).load(path), {k: m.fit() for k, m in models(old).items()}
    for rows in (new[:1], new[1:]):
        dcc = dcc.append(rows[list(alone)], rows[["x"]].join(rows[["day"]]))
    expected = {
        "sp500": alone["sp500"].append(new["sp500"]).forecast(2),
        "nasdaq": alone["nasdaq"].append(new["nasdaq"], new["x"]).forecast(2, future["x"]),
        "oil": alone["oil"].append(new).forecast(2, future),
    }
    found = dcc.panel.forecast(2, future[["x", "day"]])
    for name, res in alone.items():
        assert_allclose(dcc.panel.params.loc[name].dropna()[res.params.index], res.params)
        assert_allclose(found.loc[name][list(expected[name])], expected[name])
    assert dcc.value_at_risk(0.99, 2, future[["x", "day"]], weights=[1, 1, 1]) > 0
    assert list(dcc.panel.summary()["h"].str[:3]) == ["Gau", "Lap", "Stu"]
    refitted = dcc.append(future[list(alone)], future[["x", "day"]], refit=True)
    assert_allclose(refitted.params, fit_many(models(data)).fit_dcc().params, rtol=1e-6)


def test_a_backtest_keeps_each_model(data):
    own, options = models(data), {"refit_every": 100, "expanding": True, "start": "2006-10"}
    run = rolling_forecast(fit_many(own), 500, weights=[1, 1, 1], **options)
    assert {"sp500.gamma[1]", "nasdaq.x", "oil.df"} <= set(run.params)
    held = rolling_forecast(fit_many(own), 500, weights={"oil": 1}, **options)
    alone = rolling_forecast(own["oil"], 500, **options)
    assert_frame_equal(held.forecasts, alone.forecasts, rtol=1e-6, check_freq=False)


def test_a_dict_of_models_holds_nothing_else(data):
    model = GARCHH(data["oil"])
    for others, options in [(model.fit(), {}), (data["sp500"], {}), (model, {"h": "t"})]:
        with pytest.raises(TypeError, match="a plain GARCHH for every series"):
            fit_many({"a": model, "b": others}, **options)


@pytest.mark.parametrize("moving", [False, True])
def test_a_scenario_is_the_regression_on_simulated_returns(data, moving):
    fit = fit_many(data.iloc[:, :3], trend="c")
    fit = fit.fit_dcc() if moving else fit
    paths = fit.simulate(1, 100_000, rng=0, dist="empirical").iloc[0].unstack().T
    slopes = np.linalg.lstsq(paths[["sp500", "oil"]].assign(one=1.0), paths["nasdaq"])[0]
    found = fit.scenario({"oil": 5, "sp500": -10})
    assert_allclose(found, [-10, slopes @ [-10, 5, 1], 5], rtol=0.03)
    for given, error in [({}, ValueError), ({"oil": "ten"}, ValueError), ({"gold": 1}, KeyError)]:
        with pytest.raises(error):
            fit.scenario(given)


def test_the_figures_of_one_case(data):
    panel = fit_many(data.iloc[:, :3])
    table = panel.risk(weights=[1, 2, 3])
    assert [
        panel.value_at_risk(weights=[1, 2, 3]),
        panel.expected_shortfall(weights=[1, 2, 3]),
    ] == list(table.iloc[0, :2])
    assert panel.value_at_risk().equals(pd.Series({k: r.value_at_risk() for k, r in panel.items()}))


def test_too_many_matrices_are_refused(data, monkeypatch):
    monkeypatch.setattr(joint, "_MAX_BYTES", 8 * 9 * len(data) - 1)
    with pytest.raises(ValueError, match=r"limit.*correlation\(a, b\)"):
        fit_many(data.iloc[:, :3]).covariances()
