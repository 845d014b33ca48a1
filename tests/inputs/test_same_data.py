"""The same data give the same figures, however they are held and however new rows arrive."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sm_garch_h import GARCHH, datasets, fit_many

pl = pytest.importorskip("polars")
pytestmark = pytest.mark.filterwarnings("ignore:The dates run newest first")

PLACES = ["index", "column", "polars"]
DATES = {
    "timestamps": lambda days: days,
    "objects": lambda days: days.date,
    "closing times": lambda days: (days + pd.Timedelta(hours=16)).tz_localize("America/New_York"),
    "ISO text": lambda days: days.strftime("%Y-%m-%d"),
    "day first": lambda days: days.strftime("%d.%m.%Y"),
    "month first": lambda days: days.strftime("%m/%d/%y"),
    "integers": lambda days: days.strftime("%Y%m%d").astype(int),
}
OLD, NEW = 300, 4


def held(frame, place, dates, backwards):
    frame = frame[::-1] if backwards else frame
    frame = frame.set_axis(pd.Index(DATES[dates](frame.index), name="Date"))
    if place == "polars":
        return pl.DataFrame({name: list(x) for name, x in frame.reset_index().items()})
    return frame if place == "index" else frame.reset_index()


def figures(job, data, hold, nightly):
    """The estimates, forecasts and risk after the new rows. Each table is passed through `hold`."""

    def part(rows, *columns):
        return hold(rows[list(columns)] if columns else rows)

    old, new, future = data[:OLD], data[OLD:-2], data[-2:]
    if job == "series":
        res, options = GARCHH(part(old, "a"), part(old, "x")).fit(), {}
    elif job == "formula":
        res, options = GARCHH.from_formula("a ~ x.shift(1)", part(old)).fit(), {}
    else:
        res, options = fit_many(part(old, "a", "b"), exog=part(old, "x")), {"weights": [1, -2]}
    for rows in [new[i : i + 1] for i in range(NEW)] if nightly else [new]:
        if job == "formula":
            res = res.append(part(rows))
        else:
            res = res.append(part(rows, *(["a"] if job == "series" else "ab")), part(rows, "x"))
    ahead = part(future[:1], "x")
    tables = res.params, res.forecast(1, ahead), res.risk(0.95, 1, ahead, rng=0, **options)
    return np.concatenate([np.ravel(table) for table in tables])


@pytest.mark.parametrize("job", ["series", "formula", "panel"])
@pytest.mark.parametrize(("place", "dates"), list(itertools.product(PLACES, DATES)))
def test_the_form_of_the_data_changes_no_figure(job, place, dates):
    rng = np.random.default_rng([PLACES.index(place), list(DATES).index(dates), len(job)])
    oil = datasets.load_wti()["ret"]["2003":"2019"]
    start = rng.integers(len(oil) - OLD - NEW - 2)
    data = oil[start : start + OLD + NEW + 2].to_frame("a")
    data["b"], data["x"] = data["a"] + rng.normal(size=len(data)), rng.normal(size=len(data))
    backwards, nightly = rng.random(2) < 0.5
    right = figures(job, data, lambda rows: rows, False)
    found = figures(job, data, lambda rows: held(rows, place, dates, backwards), nightly)
    assert_allclose(found, right, rtol=1e-10)
