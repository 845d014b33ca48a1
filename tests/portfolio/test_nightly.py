"""A job that adds a row every night loses nothing, and its series never slip apart."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from sm_garch_h import GARCHH, fit_many, rolling_forecast
from sm_garch_h.portfolio import fitting


@pytest.fixture
def book(indices):
    return indices["2004":"2006"].rename_axis("Date")


def nightly(fit, rows, **options):
    for row in range(len(rows)):
        fit = fit.append(rows[row : row + 1], **options)
    return fit


def fail_second_fit(monkeypatch, error):
    calls, estimate = iter(range(99)), fitting.estimate

    def failing(*arguments, **options):
        if next(calls) == 1:
            raise error
        return estimate(*arguments, **options)

    monkeypatch.setattr(fitting, "estimate", failing)


@pytest.mark.parametrize("moving", [False, True])
def test_an_interrupted_refit_raises(book, monkeypatch, moving):
    fit = fit_many(book[:-1]).fit_dcc() if moving else fit_many(book[:-1])
    fail_second_fit(monkeypatch, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        fit.append(book[-1:], refit=True)


def test_a_series_whose_refit_fails_keeps_its_last_fit(book, monkeypatch):
    old, fresh = fit_many(book[:-50]), fit_many(book)
    fail_second_fit(monkeypatch, FloatingPointError("overflow"))
    with pytest.warns(ConvergenceWarning, match=r"'nasdaq'\] could not be fitted again.*overflow"):
        new = old.append(book[-50:-1], refit=True)
    assert new["nasdaq"].forecast().equals(old.append(book[-50:-1])["nasdaq"].forecast())
    assert not new.errors and not new.params.loc["sp500"].equals(old.params.loc["sp500"])
    assert new.append(book[-1:], refit=True).params.equals(fresh.params)


def test_a_column_of_dates_is_remembered(book):
    table = book.reset_index()
    dcc = fit_many(table[:-100]).fit_dcc().append(table[-100:-99].reset_index(drop=True))
    for rows, message in [
        (table[-100:-99], "after"),
        (table[:300], "after"),
        (table[-1:], "skips"),
    ]:
        with pytest.raises(ValueError, match=message):
            dcc.append(rows)
    assert dcc.append(table[-99:]).std_resid.index.equals(table.index)


def test_a_measure_is_matched_by_its_column_of_dates(book):
    measure = (book**2).ewm(alpha=0.5).mean()
    right = fit_many(book[30:], vol="realized", measure=measure).params
    found = fit_many(book[30:].reset_index(), vol="realized", measure=measure.reset_index())
    assert found.params.equals(right)


def test_a_holiday_shifts_no_series(book):
    book = book.copy()
    book.iloc[:50, 2] = book.iloc[-8, 0] = book.iloc[-4, 1] = np.nan
    right = fit_many(book[:-10]).fit_dcc().append(book[-10:]).correlation()
    values = book.to_numpy()
    assert_allclose(nightly(fit_many(values[:-10]).fit_dcc(), values[-10:]).correlation(), right)
    with pytest.warns(ValueWarning, match="labelled by position"):
        undated = fit_many(book[:-10]).fit_dcc().append(book[-10:].to_dict("list"))
    assert_allclose(undated.correlation(), right)


def test_a_series_that_is_behind_catches_up(book):
    late = {name: book[name][: -3 if name == "oil" else -1] for name in book}
    rest = {name: book[name][len(late[name]) :] for name in book}
    assert fit_many(late).append(rest).std_resid.notna().all(axis=None)


def test_a_series_that_resumes_loses_only_the_return_that_spans_its_hole(book):
    new = book[-30:].copy()
    new.iloc[:25, 1] = np.nan
    for add in (nightly, lambda fit, rows: fit.append(rows)):
        with pytest.warns(ValueWarning, match="Column 'nasdaq'.*left out"):
            panel = add(fit_many(book[:-30]), new)
        assert list(panel["nasdaq"].resid.index[-5:]) == [book.index[-31], *book.index[-4:]]


@pytest.mark.parametrize("holder", [np.asarray, lambda x: x.reset_index(drop=True)])
def test_undated_series_of_unequal_length_are_fitted_and_not_paired(book, holder):
    panel = fit_many({"a": holder(book["sp500"]), "b": holder(book["nasdaq"][3:])})
    panel = panel.append({"a": 0.1, "b": 0.2})
    assert panel["b"].resid.index.equals(pd.RangeIndex(len(book) - 2))
    for call in (panel.fit_dcc, lambda: panel.risk(weights=[1, 1])):
        with pytest.raises(ValueError, match="which rows of these series go together"):
            call()


def test_the_dates_of_weights_are_read_as_the_samples_are(book):
    months = pd.date_range("2006", periods=12, freq="MS", name="Date")
    weights = pd.DataFrame(np.arange(36.0).reshape(12, 3), months, book.columns)

    def risk(hold):
        panel, options = fit_many(hold(book)), {"refit_every": 300, "start": "2006"}
        return rolling_forecast(panel, 400, weights=hold(weights), **options).forecasts

    right = risk(lambda frame: frame)
    assert_allclose(risk(lambda frame: frame.rename(lambda day: f"{day:%d.%m.%Y}")), right)
    assert_allclose(risk(lambda frame: frame[::-1].sort_index().reset_index()), right)


@pytest.mark.parametrize("refit", [False, True])
def test_rows_in_other_units_are_noticed_one_at_a_time(book, refit):
    for fit, new in ((GARCHH(book["oil"][:-8]).fit(), book["oil"]), (fit_many(book[:-8]), book)):
        with pytest.warns(ValueWarning, match="times the size of the sample's"):
            nightly(fit, new[-8:] / 100, refit=refit)


def test_each_series_keeps_its_time_zone_through_append(book):
    zones = ["America/New_York", "Asia/Tokyo"]
    series = {zone: book.iloc[:, at].dropna().tz_localize(zone) for at, zone in enumerate(zones)}
    fit = fit_many({zone: x[:-2] for zone, x in series.items()})
    fit = fit.append({zone: x[-2:] for zone, x in series.items()})
    for zone, x in series.items():
        assert fit[zone].resid.index.equals(x.index)
