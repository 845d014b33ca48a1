"""Workers run the caller's code, and nothing that befalls them loses a job."""

import importlib
import os
import pickle
import re
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sm_garch_h import GARCHH, HFunction, alerts, fit_many, rolling_forecast, simulate
from sm_garch_h.parallel import parcel, runner

OWN_MODULE = """
import numpy as np
import own_settings
from sm_garch_h import HFunction

def h(z):
    return (1 + z * z / own_settings.DF) ** (-(own_settings.DF + 1) / 2)

class Own(HFunction):
    power = 3

    def log_h(self, z):
        return -self.power * np.log1p(z * z)
"""


@pytest.fixture
def panel():
    return pd.DataFrame({i: simulate(0.05, 0.2, 0.7, 400, rng=i) for i in range(4)})


@pytest.fixture
def at_once(monkeypatch):
    """Workers take over after the first task."""
    monkeypatch.setattr(runner, "_TRIAL", 0.0)
    monkeypatch.setattr(runner, "_START_SECONDS", 0.0)


def run(function, count):
    tasks = ((i, os.getpid()) for i in range(count))
    return list(runner.Workers(2, False).run(function, tasks, count, "task"))


def where(i, owner):
    return [(i, os.getpid() != owner)]


def test_a_short_job_stays_in_this_process():
    assert run(where, 3) == [(0, False), (1, False), (2, False)]


def test_workers_run_the_code_as_it_is_here(panel, at_once, tmp_path, monkeypatch):
    assert run(where, 20) == [(i, i > 0) for i in range(20)]
    (tmp_path / "own_settings.py").write_text("DF = 4")
    (tmp_path / "own_module.py").write_text(OWN_MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    own = importlib.import_module("own_module")
    method = own.Own.log_h
    for own.own_settings.DF, own.Own.power in [(20, 2), (6, 5)]:
        for h in (own.h, own.Own()):
            here, there = (fit_many(panel, h=h, n_jobs=n) for n in (1, 2))
            assert_frame_equal(here.params, there.params, check_exact=True)
            assert pickle.loads(pickle.dumps(there))[3].llf == here[3].llf
    assert type(there[3].h) is own.Own and own.Own.log_h is method


def test_a_worker_with_another_release_refuses_the_task():
    delivery = parcel._Delivery(None, "0.0.1", b"")
    with pytest.raises(RuntimeError, match=r"this process has 0\.0\.1"):
        delivery.open()


def test_a_workers_warnings_are_given_here(at_once):
    def warns(i, owner):
        alerts.warn(f"task {i}", UserWarning)
        return [i]

    with pytest.warns(UserWarning) as caught:
        run(warns, 3)
    assert [str(w.message) for w in caught] == ["task 0", "task 1", "task 2"]


def test_code_that_cannot_be_sent_is_run_here(at_once):
    lock = threading.Lock()

    def locked(i, owner):
        with lock:
            return [i]

    with pytest.warns(RuntimeWarning, match="this process did the rest.*[Pp]ickl"):
        assert run(locked, 6) == list(range(6))


@pytest.mark.slow
def test_workers_that_die_are_replaced_and_then_done_without(at_once, tmp_path):
    def dies_once(i, owner):
        if i == 3 and not (mark := tmp_path / "died").exists():
            mark.touch()
            os._exit(1)
        return where(i, owner)

    def dies(i, owner):
        return where(i, owner) if os.getpid() == owner else os._exit(1)

    assert run(dies_once, 8) == [(i, i > 0) for i in range(8)]
    with pytest.warns(RuntimeWarning, match="this process did the rest"):
        assert run(dies, 8) == [(i, False) for i in range(8)]
    assert run(where, 3)[-1] == (2, True)


def test_an_error_of_the_job_itself_is_raised():
    def tasks():
        yield from ((i, 0) for i in range(20))
        raise KeyError("no such task")

    with joblib.parallel_config("threading"):
        with pytest.raises(ZeroDivisionError):
            run(lambda i, owner: [1 / (i - 2)], 9)
        with pytest.raises(KeyError, match="no such task"):
            list(runner.Workers(2, False).run(where, tasks(), 30, "task"))


class Failing(HFunction):
    """It raises once `armed` says so."""

    def __init__(self, error, armed):
        self.error, self.armed = error, armed

    def log_h(self, z):
        if self.armed(z):
            raise self.error
        return -3 * np.log1p(z * z)


def test_any_error_in_one_column_goes_into_errors(panel):
    h = Failing(ZeroDivisionError("oops"), lambda z: np.size(z) == 333)
    with pytest.warns(UserWarning, match="'bad'.*oops"):
        out = fit_many({"bad": panel[0][:333], "good": panel[1]}, h=h)
    assert list(out) == ["good"] and out.errors == {"bad": "ZeroDivisionError: oops"}


def test_ctrl_c_keeps_the_finished_columns(panel):
    h = Failing(KeyboardInterrupt(), lambda z: np.size(z) == 333)
    with pytest.raises(KeyboardInterrupt) as caught:
        fit_many({"a": panel[0], "b": panel[1][:333], "c": panel[2]}, h=h)
    finished = caught.value.finished
    assert list(finished) == ["a"] and "interrupted" in finished.errors["c"]


@pytest.mark.parametrize("job", ["backtest", "bootstrap"])
def test_ctrl_c_keeps_the_finished_fits(y, job, monkeypatch):
    def call():
        if job == "bootstrap":
            return GARCHH(y).fit().bootstrap(40, rng=0)
        return rolling_forecast(GARCHH(y), 860)

    def first_only(function, tasks, *_):
        yield function(*next(tasks))
        raise KeyboardInterrupt

    whole = call()
    monkeypatch.setattr(runner, "_batches", first_only)
    with pytest.raises(KeyboardInterrupt) as caught:
        call()
    name, count = ("draws", 32) if job == "bootstrap" else ("forecasts", 128)
    assert_frame_equal(getattr(caught.value.finished, name).dropna(), getattr(whole, name)[:count])


def test_the_pace_sees_past_a_slow_start_and_through_bursts():
    pace, now, rates = runner._Pace(), time.perf_counter() + 30, []
    for burst in range(12):  # Two workers each finish 100 fits every 10 seconds.
        for lag in (0.0, 0.01):
            pace.add(100, now + 10 * burst + lag)
            rates.append(pace.rate)
    assert_allclose(rates[7:], 20, rtol=0.3)


def test_the_bar_shows_that_pace(capsys, monkeypatch):
    monkeypatch.setattr(runner._Pace, "add", lambda self, *_: vars(self).update(rate=7.0))
    list(runner.Workers(1, True).run(lambda: [0] * 5, [()], 5, "fit"))
    assert re.search(r"5/5 .* 7\.00fit/s", capsys.readouterr().err)


def test_threads_leave_the_warning_filters_alone(y):
    irregular = y.drop(y.index[::17])
    GARCHH(irregular).fit().forecast(3)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda i: GARCHH(irregular[i : i + 500]).fit().forecast(3), range(40)))
    assert warnings.filters == before


def test_a_filter_holds_in_its_own_thread_only():
    def speak():
        warnings.warn("heard", UserWarning, stacklevel=1)

    with alerts.filtered("ignore"), ThreadPoolExecutor(1) as pool:
        speak()
        with pytest.raises(UserWarning, match="heard"):
            pool.submit(speak).result()
    with pytest.raises(UserWarning, match="heard"):
        speak()
