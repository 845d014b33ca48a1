"""Dates are known by their values, rows are put in order or refused, and labels are possible."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

from sm_garch_h import GARCHH, fit_many, rolling_forecast

F = GARCHH.from_formula
TEXT = [
    "%Y%m%d", "%d %B %Y", "%B %d, %Y", "%d-%b-%y", "%d%b%Y", "%a, %d %b %Y", "%Y/%m/%d", "%d/%m/%y",
    "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S-05:00",
    "%Y.%m.%d", "%Y%m%d %H:%M:%S", "%m/%d/%Y %H:%M:%S +0100",
]  # fmt: skip
WRITTEN = {
    **{form: lambda i, form=form: pd.Index([f"{day:{form}}" for day in i.date]) for form in TEXT},
    "dates": lambda i: i,
    "integers": lambda i: i.strftime("%Y%m%d").astype(int),
    "floats": lambda i: i.strftime("%Y%m%d").astype(float),
    "Unix seconds": lambda i: pd.Index(i.as_unit("s").asi8),
    "Unix milliseconds": lambda i: pd.Index(i.as_unit("ms").asi8),
    "categories": lambda i: pd.CategoricalIndex(i.strftime("%d/%m/%Y")),
    "periods": lambda i: i.to_period("D"),
    "months": lambda i: months(len(i)).strftime("%Y%m").astype(int),
    "named months": lambda i: months(len(i)).strftime("%b %Y"),
    "first of the month": lambda i: months(len(i)).strftime("01/%m/%Y"),
    "two-digit years": lambda i: months(len(i)).strftime("%m/%d/%y"),
    "quarters": lambda i: pd.period_range("1750", periods=len(i), freq="Q").astype(str),
}


def months(count):
    return pd.period_range(end="2017-12", periods=count, freq="M")


@pytest.mark.parametrize("kind", WRITTEN)
def test_newest_first_is_seen_in_an_index_or_any_column(y, kind):
    labels = WRITTEN[kind](y.index)[::-1]
    table = pd.DataFrame({"ret": y.to_numpy()[::-1], "Fecha": labels})
    for build in (lambda: GARCHH(table["ret"].set_axis(labels)), lambda: F("ret ~ 0", table)):
        with pytest.warns(ValueWarning, match="newest first"):
            assert_array_equal(build().endog, y)
    with pytest.warns(ValueWarning, match="newest first"):
        panel = fit_many(table)
    assert_array_equal(panel["ret"].model.endog, y)
    assert not panel.errors and len(panel) == 1


@pytest.mark.parametrize("kind", WRITTEN)
def test_new_labels_are_read_as_the_samples_are(y, kind):
    y = y.set_axis(WRITTEN[kind](y.index))
    res = GARCHH(y.iloc[:960]).fit()
    for row in range(960, 975):
        res = res.append(y.iloc[row : row + 1])
    assert list(res.resid.index) == list(y.index[:975])
    with pytest.raises(ValueError, match="must come after"):
        res.append(y.iloc[974:976])
    with pytest.raises(ValueError, match="skips periods"):
        res.append(y.iloc[995:])


UNREAD = {
    **{
        form: lambda i, form=form: pd.Index([f"{day:{form}}" for day in i.date])
        for form in ("%Y年%m月%d日", "%G-W%V-%u", "%Y day %j")
    },
    "French months": lambda i: i.strftime("%d %b %Y").str.replace("Feb", "févr."),
    "months with an M": lambda i: months(len(i)).strftime("%YM%m"),
    "integers, day first": lambda i: i.strftime("%d%m%Y").astype(int),
    "a spreadsheet's serial numbers": lambda i: (i - pd.Timestamp("1899-12-30")).days,
    "decimal years": lambda i: i.year + i.day_of_year / 367,
}


@pytest.mark.parametrize("kind", UNREAD)
@pytest.mark.parametrize("name", ["Date", "trade_date", "Datum"])
def test_dates_that_cannot_be_read_are_refused(y, kind, name):
    series = y.set_axis(UNREAD[kind](y.index).rename(name))[::-1]
    table = series.reset_index()
    for build in (lambda: GARCHH(series), lambda: F("ret ~ 0", table), lambda: fit_many(table)):
        with pytest.raises(ValueError, match=r"in row \d+ .* cannot be read.*pd.to_datetime"):
            build()


def test_text_with_a_year_is_meant_as_dates_under_any_name(y):
    table = pd.DataFrame({"on": y.index.strftime("%Y-%m-%d 16:00 New York"), "ret": y.to_numpy()})
    with pytest.raises(ValueError, match="cannot be read"):
        F("ret ~ 0", table[::-1])
    assert F("ret ~ 0", table.assign(on=y.index.strftime("CLZ%Y"))).nobs == len(y)


def test_a_row_of_totals_is_refused_and_a_blank_one_is_left_out(y):
    table = pd.DataFrame({"on": y.index.strftime("%d.%m.%Y"), "ret": y.to_numpy()})
    assert_array_equal(F("ret ~ 0", table.reindex(range(1002))).endog, y)
    table.loc[1000] = "Total", y.sum()
    for build in (lambda: GARCHH(table.set_index("on")), lambda: fit_many(table)):
        with pytest.raises(ValueError, match="'Total' in row 1000"):
            build()


def test_a_new_date_that_can_be_read_in_two_ways_is_refused(y):
    res, new = GARCHH(y[:"2004-02-02"]).fit(), pd.Series([0.1], ["03/02/2004"])
    with pytest.raises(ValueError, match="day or the month first"):
        res.append(new)
    text = y[:"2004-02-02"].rename(lambda day: f"{day:%d/%m/%Y}")
    res = GARCHH(text).fit().append(new)
    assert res.forecast(start="02/02/2004").index[0][0] == "02/02/2004"


def test_other_columns_are_not_taken_for_dates(frame):
    rng, table = np.random.default_rng(0), frame.reset_index(drop=True)
    table["volume"] = rng.integers(19_000_000, 21_000_000, len(table))
    table["turnover"] = rng.integers(10**9, 3 * 10**9, len(table))
    table["level"] = rng.integers(1900, 2050, len(table))
    table["price"] = [f"{x:.2f}" for x in np.linspace(2030, 1990, len(table))]
    table["shares"] = 2_000_000_000 - 50_000 * np.arange(len(table))
    table["listed"], table["month"] = "1990-01-02", frame.index.strftime("%Y-%m")
    assert_array_equal(F("ret ~ 0", table).endog, frame["ret"])


def test_row_numbers_may_look_like_years(y):
    y = y[:303].set_axis(pd.RangeIndex(1800, 2103, name="t"))
    assert list(GARCHH(y.iloc[:300]).fit().append(y.iloc[300:]).forecast().index) == [2103]


def test_dates_in_columns_of_year_and_month(y):
    when = months(len(y))
    table = pd.DataFrame({"Year": when.year, "Month": when.month, "ret": y.to_numpy()})
    with pytest.warns(ValueWarning, match="newest first"):
        assert_array_equal(F("ret ~ 0", table[::-1]).endog, y)
    panel = fit_many(table[:-1])
    assert list(panel) == ["ret"] and panel.append(table[-1:])["ret"].nobs == len(y)
    assert "Year" in F("ret ~ Year + Month", table).param_names


@pytest.mark.filterwarnings("ignore:The dates run newest first")
def test_returns_taken_before_sorting(oil):
    table = oil[["price"]].dropna()[::-1].assign(day=lambda t: t.index.day_name())
    table["ret"] = table["price"].pct_change()
    for rows in (table, table.sort_index()):
        for build in (
            lambda rows=rows: GARCHH(rows["ret"]),
            lambda rows=rows: GARCHH(rows["ret"].reset_index()),
            lambda rows=rows: F("ret ~ 1", rows[["ret"]]),
            lambda rows=rows: F("ret ~ C(day)", rows.dropna()),
            lambda rows=rows: fit_many(rows[["ret"]]),
        ):
            with pytest.raises(ValueError, match=r"[sS]ort the prices first"):
                build()
    with pytest.warns(UserWarning, match="sort the prices first"):
        assert list(fit_many({"sound": oil["ret"][:500], "back": table["ret"]})) == ["sound"]
    with pytest.raises(ValueError, match="sort the prices first"):
        GARCHH(oil["ret"][:"2017"]).fit().append(table["ret"][table.index.year > 2017])
    assert F("np.log(price).diff() ~ 1", table).nobs == len(table) - 1
    ragged = pd.DataFrame({"a": oil["ret"].dropna(), "b": oil["ret"].dropna()[:-1]})
    assert len(fit_many(ragged)) == 2


def test_the_advice_for_sorted_text_dates_leads_to_the_right_fit(y):
    table = pd.DataFrame({"Date": y.index.strftime("%m/%d/%Y"), "ret": y.to_numpy()})
    table = table.sort_values("Date")
    with pytest.warns(ValueWarning, match="out of order.*to_datetime"):
        GARCHH(table["ret"])
    with pytest.raises(ValueError, match=r"out of order.*to_datetime.*sort"):
        GARCHH(table.set_index("Date")["ret"])
    with pytest.raises(ValueError, match=r"column 'Date' is out of order.*to_datetime.*sort"):
        F("ret ~ 0", table)
    table = table.reset_index(drop=True)
    table["Date"] = pd.to_datetime(table["Date"], format="%m/%d/%Y")
    assert_array_equal(F("ret ~ 0", table.sort_values("Date")).endog, y)
    assert_array_equal(fit_many(table.sort_values("Date"))["ret"].model.endog, y)


@pytest.mark.parametrize("names", [["a", "b"], [10107, 14593]], ids=str)
@pytest.mark.parametrize("by", [["date", "id"], ["id", "date"]], ids=str)
def test_stacked_series_are_refused(frame, names, by):
    wide = frame[["ret", "x"]].set_axis(names, axis=1)
    long = wide.reset_index().melt("date", var_name="id", value_name="r").sort_values(by)
    for build in (
        lambda: F("r ~ 1", long),
        lambda: fit_many(long),
        lambda: GARCHH(long.set_index("date")["r"]),
        lambda: GARCHH(long.set_index(by)["r"]),
    ):
        with pytest.raises(ValueError, match=r"repeated.*stacked"):
            build()
    assert len(fit_many(long.pivot(index="date", columns="id", values="r"))) == 2


def test_a_date_may_repeat_beside_the_time_of_day(y):
    hours = pd.date_range("2020-01-01", periods=len(y), freq="h")
    table = pd.DataFrame({"on": hours.normalize(), "ret": y.to_numpy()})
    assert F("ret ~ 0", table.assign(at=hours.strftime("%H:%M"))).nobs == 1000
    assert F("ret ~ 0", table.assign(hour=hours.hour)).nobs == 1000
    with pytest.raises(ValueError, match=r"repeated.*add the time of day"):
        F("ret ~ 0", table)
    table["at"] = hours.strftime("%H:%M")
    res = F("ret ~ 0", table[:-1]).fit().append(table[-1:])
    with pytest.raises(ValueError, match="must come after"):
        res.append(table[-1:])


@pytest.mark.parametrize("labels", [months(1000), months(1000).to_timestamp()], ids=["M", "MS"])
def test_periods_may_not_be_skipped(frame, labels):
    frame = frame.set_axis(labels)
    y, x = frame["ret"], frame[["x"]]
    res = GARCHH(y[:988], x[:988]).fit()
    for call in (
        lambda: res.forecast(1, x[989:990]),
        lambda: res.value_at_risk(0.9, 1, x[989:990]),
        lambda: res.append(y[989:], x[989:]),
        lambda: res.extend(y[989:], x[989:]),
    ):
        with pytest.raises(ValueError, match=r"skips periods.*2016-12.*2017-02"):
            call()
    with pytest.raises(ValueError, match=r"after 2017-01.* comes 2017-03"):
        res.forecast(2, x.iloc[[988, 990]])
    assert GARCHH(y[:988], missing="drop").fit().append(y[989:]).nobs == 999
    with pytest.warns(ValueWarning, match="skips periods.*left out.*missing='drop'"):
        assert GARCHH(y.drop(labels[500])).nobs == 998


def test_the_return_that_spans_a_hole_is_left_out(oil):
    prices = oil["price"]["2015":].dropna()
    y = 100 * np.log(prices.drop(prices["2018-10-05":"2018-12-27"].index)).diff().rename("ret")
    right = y.drop("2018-12-28").dropna()
    first = GARCHH(y[:"2017"]).fit()
    for build in (
        lambda: GARCHH(y),
        lambda: F("ret ~ 0", y.reset_index()),
        lambda: fit_many(y.reset_index())["ret"].model,
        lambda: fit_many({"ret": y, "other": oil["ret"][-300:]})["ret"].model,
        lambda: first.append(y["2018":]).model,
    ):
        with pytest.warns(ValueWarning, match=r"after 2018-10-04 comes 2018-12-28.*left out"):
            assert_array_equal(build().endog, right)
    assert GARCHH(y, missing="drop").nobs == len(right) + 1


def test_holidays_are_not_skipped_periods(y, oil):
    res = GARCHH(y[:"2004-04-08"]).fit()
    assert res.append(y["2004-04-13":]).nobs == len(y) - 2
    with pytest.warns(ValueWarning, match="If the market was closed"):
        res.append(y["2004-04-19":])
    ret = oil["ret"].dropna()
    assert GARCHH(ret[:1000]).fit().append(ret[1000:]).nobs == len(ret)


def test_new_rows_are_checked_by_their_column_of_dates(frame):
    table = frame.reset_index()
    res, new = F("ret ~ x", table[:900]).fit(), table[900:].reset_index(drop=True)
    assert res.append(new[:50]).append(new[50:]).resid.index.equals(table.index)
    for rows, message in (
        (new.iloc[[1, 0, 2, 3]], "out of order"),
        (new[50:], "skips"),
        (table[:5], "after"),
    ):
        with pytest.raises(ValueError, match=message):
            res.append(rows)
    assert F("ret ~ x", frame[:900]).fit().append(new).resid.index.equals(frame.index)


def test_labels_are_never_impossible_dates(y):
    def labels(index, steps=2):
        return list(GARCHH(y[: len(index)].set_axis(index)).fit().forecast(steps).index)

    assert labels(months(500).strftime("%Y%m").astype(int)) == [201801, 201802]
    days = pd.bdate_range(end="2018-01-31", periods=500)
    assert labels(days.strftime("%Y%m%d").astype(int)) == [20180201, 20180202]
    assert labels(days.delete(9).strftime("%Y%m%d").astype(int)) == [1, 2]
    assert labels(pd.Index([100 * a + b for a in range(2005, 2015) for b in range(1, 53)])) == [
        1,
        2,
    ]
    for index in (months(500), months(500).to_timestamp()):
        assert labels(index, 100_000)[-1] == 100_000


@pytest.mark.parametrize(
    ("end", "zone"), [("2023-04-26", "Africa/Cairo"), ("2023-11-03", "America/Havana")]
)
def test_a_midnight_that_is_skipped_or_repeated_breaks_nothing(y, end, zone):
    days = pd.date_range(end=end, periods=200)
    res = GARCHH(y[:200].set_axis(days.tz_localize(zone))).fit()
    expected = pd.date_range(end, periods=11)[1:]
    assert list(res.forecast(10).index.date) == list(expected.date)
    assert res.value_at_risk(steps=10, rng=0) > 0
    assert list(res.append([0.1] * 10).resid.index[-10:].date) == list(expected.date)


def test_zones_and_units_are_compared_as_instants(frame):
    frame = frame.tz_localize("UTC")
    other = frame.tz_convert("Asia/Tokyo")
    other.index = other.index.as_unit("s")
    res = GARCHH(frame["ret"][:-1], other["x"][:-1]).fit()
    assert res.forecast(1, other[["x"]][-1:]).index.equals(frame.index[-1:])
    for longer in (
        res.append(other["ret"][-1:], frame["x"][-1:]),
        F("ret ~ 0 + x", frame[:-1]).fit().append(other[-1:]),
    ):
        assert longer.resid.index.equals(frame.index)
    hourly = frame.set_axis(pd.date_range("2020", periods=len(frame), freq="h", tz="UTC"))
    with pytest.raises(ValueError, match="tz_localize"):
        GARCHH(hourly["ret"], hourly["x"].tz_localize(None))


@pytest.mark.parametrize("zone", ["Europe/London", "Asia/Tokyo", "America/New_York", None])
def test_daily_rows_match_by_their_calendar_day(frame, zone):
    local = frame.shift(16, "h").tz_localize(zone)
    text = local.tz_localize(None).shift(-16, "h").tz_localize(zone).rename(str)
    y, right = frame["ret"].tz_localize("UTC"), GARCHH(frame["ret"], frame["x"]).fit()
    for other in (local, text):
        res = GARCHH(y[:-1], other["x"]).fit().append(other["ret"][-1:], other["x"][-1:])
        assert_allclose(res.fittedvalues, right.fittedvalues, 0.05)
        assert list(res.resid.index.date) == list(y.index.date)
        with pytest.raises(ValueError, match="must come after"):
            res.append(other["ret"][-1:], other["x"][-1:])
        panel = fit_many({"a": y, "b": other["x"]})
        assert len(panel.common_dates()) == len(y) and panel["b"].resid.index.equals(other.index)


def test_a_date_means_the_same_row_in_every_method(y):
    res = GARCHH(y.set_axis(months(len(y)).strftime("%Y%m").astype(int))).fit()
    for start in (201001, "2010-01", pd.Timestamp("2010-01-01"), len(y) - 96, -96):
        assert res.forecast(start=start).index[0][0] == 201001
        assert res.get_prediction(start, 201002).summary_frame().index[0] == 201001
        assert res.simulate(1, anchor=start, rng=0).index[0] == 201001
        assert rolling_forecast(res.model, 500, start=start, refit_every=99).h.index[0] == 201001
    assert list(res.get_prediction(201712, 201802).summary_frame().index[1:]) == [201801, 201802]
    column = GARCHH(y.reset_index()).fit()
    assert column.forecast(start="2004-10").index[0][0] == len(y[:"2004-09"])


def test_a_panel_on_several_calendars(frame):
    y = frame["ret"]
    series = {"all": y, "holidays": y.drop(y.index[5::40]), "late": y[300:]}
    panel = fit_many(series, exog=frame[["x"]])
    for name, own in series.items():
        alone = GARCHH(own, frame["x"][own.index]).fit()
        assert_allclose(panel.params.loc[name], alone.params)
        assert panel[name].resid.index.equals(own.index)
    assert len(fit_many({**series, "zoned": y.tz_localize("Asia/Tokyo")})) == 4
    with pytest.raises(ValueError, match="no row for 2001-01-01"):
        fit_many(series, exog=frame[["x"]][1:])
