"""Workers run the caller's code, and nothing that befalls them loses a job."""

import importlib
import itertools
import os
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sm_garch_h import GARCHH, HFunction, alerts, fit_many, rolling_forecast, simulate
from sm_garch_h.parallel import remote, runner
from sm_garch_h.progress import with_progress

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
    monkeypatch.setattr(remote, "_TRIAL_SECONDS", 0.0)
    monkeypatch.setattr(remote, "_START_SECONDS", 0.0)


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


def test_a_task_that_is_unpickled_in_this_process_leaves_the_users_classes_alone():
    """Dask does that when its workers are threads."""
    method, task = Failing.log_h, remote.Task(lambda: Failing)
    assert task.result(pickle.loads(pickle.dumps(task))()) is Failing and Failing.log_h is method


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

    def interrupted(items, *_):
        yield from itertools.islice(items, count)
        raise KeyboardInterrupt

    name, count = ("draws", 32) if job == "bootstrap" else ("forecasts", 128)
    whole = call()
    monkeypatch.setattr(runner, "with_progress", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        call()
    assert_frame_equal(getattr(caught.value.finished, name).dropna(), getattr(whole, name)[:count])


def test_a_loop_shows_its_progress_only_at_a_prompt(capsys, monkeypatch):
    items = range(5)
    assert with_progress(items, "fit") is items
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert with_progress(items, "fit", show=False) is items
    bar = with_progress(items, "fit")
    assert list(bar) == list(items) and bar.total == 5
    assert not capsys.readouterr().err  # The loop took less than two seconds.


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
