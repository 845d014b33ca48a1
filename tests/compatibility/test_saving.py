"""Pickles, copies and `remove_data`."""

import copy
import io
import os
import pickle

import numpy as np
import pandas as pd
import pytest
import saved_objects
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels import formula
from support import DATA, run_python

import sm_garch_h
from sm_garch_h import GARCHH, GARCHHResults, fit_many, storage
from sm_garch_h.models import NAMES
from sm_garch_h.storage.plain import from_plain, to_plain


def cubed(x):
    return x**3


@pytest.fixture(params=["arrays", "formula", "auto", "constrained", "extended"])
def res(request, frame):
    if request.param == "formula":
        return GARCHH.from_formula("ret ~ cubed(x) + C(day)", frame, variance="v", h="t").fit()
    model = GARCHH(frame["ret"][:990], lags=1, h="auto" if request.param == "auto" else "laplace")
    if request.param == "constrained":
        return model.fit_constrained({"beta[1]": 0.8}, cov_type="HAC")
    return model.fit().extend(frame["ret"][990:]) if request.param == "extended" else model.fit()


def test_copies_are_whole(res):
    for other in (copy.deepcopy(res), pickle.loads(pickle.dumps(res))):
        assert str(other.summary()) == str(res.summary())
        assert other.conditional_volatility.equals(res.conditional_volatility)
    assert copy.deepcopy(res.model).loglike(res.params) == res.model.loglike(res.params)
    assert pickle.loads(pickle.dumps(res.rescale())).bse.equals(res.rescale().bse)


def test_remove_data_keeps_the_summary_and_spares_the_model(res, tmp_path):
    model, text, path = res.model, str(res.summary()), tmp_path / "small.pickle"
    res.save(path, remove_data=True)
    assert path.stat().st_size < 8000 and len(res.resid)
    res.remove_data()
    for bare in (res, GARCHHResults.load(path), copy.deepcopy(res)):
        assert str(bare.summary()) == text and bare.model.endog is None
        assert_allclose(bare.t_test("omega = 0").pvalue, bare.pvalues["omega"])
        with pytest.raises(ValueError, match="remove_data"):
            bare.std_resid.sum()
    assert_allclose(model.loglike(res.params), res.llf)


def test_a_formula_with_a_users_function_loads_in_a_new_process(frame, tmp_path):
    res = GARCHH.from_formula("ret ~ cubed(x)", frame).fit()
    res.save(tmp_path / "fit.pickle")
    code = (
        "import statsmodels.iolib.smpickle as p; res = p.load_pickle('fit.pickle'); res.summary()\n"
        "print(res.conditional_volatility.iloc[-1], res.model.fit().llf)\n"
        "def cubed(x): return x**3\n"
        "print(res.predict({'x': [2.0]}).iloc[0])"
    )
    expected = [res.conditional_volatility.iloc[-1], res.llf, res.predict({"x": [2.0]}).iloc[0]]
    assert_allclose(np.array(run_python("-c", code, cwd=tmp_path).split(), float), expected)


def test_a_lambda_as_h_gets_a_remedy(y, tmp_path):
    with pytest.raises(pickle.PicklingError, match="top level of a module"):
        GARCHH(y, h=lambda z: np.exp(-abs(z))).fit().save(tmp_path / "fit.pickle")


def test_a_later_format_is_refused(y, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", storage.FORMAT + 1)
        saved = pickle.dumps(GARCHH(y).fit())
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(saved)


def saved_fits(oil):
    """What `data/format1.pickle` holds. That file is never written again."""
    oil = oil[-400:].assign(monday=lambda f: (f.index.day_of_week == 0).astype(int))
    plain = GARCHH(oil["ret"], h="laplace").fit()
    model = GARCHH.from_formula(
        "ret ~ 1 + monday", oil, h="t", lags=1, o=1, variance="monday", mean_method="joint"
    )
    bare = copy.deepcopy(plain)
    bare.remove_data()
    return {"plain": plain, "formula": model.fit(cov_type="HAC"), "bare": bare}


def test_format_1_opens_whole(oil):
    saved, fresh = GARCHHResults.load(DATA / "format1.pickle"), saved_fits(oil)
    # The release stopped this one on a limit of omega that it no longer has.
    assert saved["formula"].model.mean_method == "joint"
    fresh["formula"] = fresh["formula"].model.filter(saved["formula"].params)
    assert_allclose(saved["formula"].llf, fresh["formula"].llf)
    for name in ("plain", "bare"):
        res = saved[name]
        assert_allclose([*res.params, *res.bse], [*fresh[name].params, *fresh[name].bse], 1e-6)
        assert f"{fresh[name].llf:.3f}" in str(res.summary())
    future = pd.DataFrame({"monday": [0, 1]})
    assert_allclose(
        saved["formula"].forecast(2, future, dist="empirical"),
        fresh["formula"].forecast(2, future, dist="empirical"),
        1e-6,
    )
    assert list(saved["plain"].resid.index) == list(oil.index[-400:])


def test_rescaled_estimates_predict_and_save_without_touching_the_fit(frame, tmp_path):
    res = GARCHH.from_formula("ret ~ x", frame, h="laplace").fit()
    usual = res.rescale()
    assert usual.predict(frame[:3]).equals(res.predict(frame[:3]))
    usual.save(tmp_path / "usual", remove_data=True)
    assert str(usual.load(tmp_path / "usual").summary()) == str(res.rescale().summary())
    assert (tmp_path / "usual").stat().st_size < 8000 and len(res.model.endog) == len(frame)
    res.remove_data()
    with pytest.raises(ValueError, match="needs the data"):
        res.forecast()


@pytest.fixture(scope="module")
def every_kind():
    return saved_objects.build()


class Spy(pickle.Unpickler):
    """Notes each function and class that a pickle names."""

    def __init__(self, content):
        super().__init__(io.BytesIO(content))
        self.named = set()

    def find_class(self, module, name):
        self.named.add(f"{module}.{name}")
        return super().find_class(module, name)


def test_a_pickle_names_one_function_of_ours_and_nothing_of_pandas(every_kind):
    for kind, saved in every_kind.items():
        spy = Spy(pickle.dumps(saved))
        spy.load()
        others = {
            n for n in spy.named if not n.startswith(("numpy.", "datetime.", "saved_objects."))
        }
        ours = {
            "sm_garch_h.storage.restore" + "_added" * (kind == "tagged"),
            "sm_garch_h.storage.restore",
        }
        assert kind == "results_scipy" or others == ours, kind


#: Files name these classes, so none may be renamed.
ADDRESSES = """
    HFunction Shape Custom Density Positive Gaussian Laplace Logistic StudentT GED Polynomial SkewT
    Adaptive VolatilityModel StateModel GJR EGARCH APARCH NGARCH VGARCH LogGARCH BetaTEGARCH
    Realized FIGARCH Component GARCHH GARCHHResults RescaledResults PanelResults DCCResults
    RollingForecast OrderSelection Bootstrap Stationarity Prediction Summary Table Comparison
"""


def test_what_is_pickled_alone_names_no_inner_module(every_kind):
    exported = [getattr(sm_garch_h, name) for name in sm_garch_h.__all__]
    held = [*saved_objects.held_alone(NAMES.keys() - {"realized", "realised"}).values()]
    held += [NAMES["realized"], every_kind["results_scipy"].h]
    classes = [*map(type, every_kind.values()), *(x for x in exported if isinstance(x, type))]
    spy = Spy(pickle.dumps([held, classes]))
    spy.load()
    ours = {name for name in spy.named if name.startswith("sm_garch_h")}
    assert ours == {f"sm_garch_h.{name}" for name in ADDRESSES.split()}


def test_the_built_in_models_keep_their_tags():
    tags = {to_plain(model)["type"] for model in NAMES.values()}
    assert tags >= {"aparch", "beta-t-egarch", "component", "egarch", "figarch", "garch"}
    assert tags >= {"log-garch", "ngarch", "realized", "vgarch"}


def test_files_load_without_pyarrow(every_kind, frame, tmp_path):
    arrow = frame.astype({"x": "double[pyarrow]", "day": "string[pyarrow]"})
    arrow.index = pd.Index(arrow.index.astype(str), dtype="string[pyarrow]")
    fits = [GARCHH.from_formula("ret ~ x + C(day)", arrow).fit(), fit_many(arrow[["ret", "x"]])]
    ours = {k: v for k, v in every_kind.items() if b"saved_objects" not in pickle.dumps(v)}
    (tmp_path / "all").write_bytes(pickle.dumps([ours, *fits]))
    code = (
        "import pickle, sys\n"
        "class Absent:\n"
        "    def find_spec(name, *_):\n"
        "        if name == 'pyarrow': raise ModuleNotFoundError(name)\n"
        "sys.meta_path.insert(0, Absent)\n"
        "kinds, res, panel = pickle.load(open('all', 'rb'))\n"
        "print(res.resid.index[-1], panel['x'].nobs, len(kinds))"
    )
    assert run_python("-c", code, cwd=tmp_path).split() == ["2004-10-29", "1000", str(len(ours))]


DAYS = pd.bdate_range("2020-10-20", periods=6, name="day")
LABELS = [
    DAYS,
    DAYS.as_unit("s").tz_localize("Europe/Berlin"),
    DAYS.tz_localize("+05:30"),
    pd.bdate_range("2020-10-20", periods=6, freq="C", holidays=["2020-10-21"]),
    DAYS.to_period("W"),
    DAYS - DAYS[0],
    pd.Index(DAYS.date),
    DAYS.astype(object),
    DAYS.astype(str),
    pd.Index(list("abcdef"), object),
    pd.CategoricalIndex(list("bbaacc"), list("cbad"), ordered=True),
    pd.Index([1, 2, None, 4, 5, 6], "Int64"),
    pd.RangeIndex(3, 15, 2),
    pd.MultiIndex.from_product([DAYS[:3], ["a", "b"]], names=["day", None]),
]


@pytest.mark.parametrize("labels", LABELS, ids=range(len(LABELS)))
def test_labels_of_every_kind_come_back_as_they_were(labels):
    table = labels.to_frame(index=False).set_axis(labels)
    assert_frame_equal(from_plain(pickle.loads(pickle.dumps(to_plain(table))), {}), table)


@pytest.mark.parametrize("make", [lambda res: res, lambda res: res.rescale()])
def test_a_failed_save_leaves_the_old_file(y, make, tmp_path, monkeypatch):
    (path := tmp_path / "fit").write_text("kept")
    with pytest.raises(pickle.PicklingError):
        make(GARCHH(y, h=lambda z: np.exp(-abs(z))).fit()).save(path)

    def fill_the_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        make(GARCHH(y).fit()).save(path)
    assert path.read_text() == "kept" and list(tmp_path.iterdir()) == [path]


def test_a_missing_folder_is_named(y, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no folder .*absent to save fit\.pkl in"):
        GARCHH(y).fit().save(tmp_path / "absent" / "fit.pkl")


@pytest.mark.skipif(os.name != "posix", reason="It needs Unix permissions.")
def test_a_file_keeps_its_owner_and_is_never_more_open(y, tmp_path, monkeypatch):
    (path := tmp_path / "fit").touch(0o640)
    if os.geteuid() == 0:
        os.chown(path, 1234, 5678)
    before, modes = path.stat(), []
    monkeypatch.setattr(os, "fsync", lambda draft: modes.append(os.fstat(draft).st_mode & 0o777))
    GARCHH(y).fit().save(path)
    after = path.stat()
    assert modes == [0o600] and after.st_size
    assert all(getattr(after, n) == getattr(before, n) for n in ("st_mode", "st_uid", "st_gid"))


@pytest.mark.parametrize("name", ["fit", "fit.pkl.gz", "fit.xz", "fit.zip", "v1.2.bz2"])
def test_a_file_of_any_name_is_read_back(y, tmp_path, name):
    res, path = GARCHH(y).fit(), tmp_path / name
    res.save(path)
    assert GARCHHResults.load(path).llf == pd.read_pickle(path).llf == res.llf
    path.write_bytes(pickle.dumps(res))  # Earlier releases never compressed.
    assert GARCHHResults.load(path).llf == res.llf


def test_a_saved_panel_holds_only_the_data_that_it_uses(frame):
    unused = np.random.default_rng(0).random(len(frame))
    measures = pd.DataFrame({"ret": frame["ret"] ** 2 + 1, "failed": unused, "other": unused + 1})
    series = frame[["ret"]].assign(failed=unused + 2)
    with pytest.warns(UserWarning, match="'failed'"):
        saved = pickle.dumps(fit_many(series[5:], vol="realized", measure=measures))
    assert measures["ret"].iloc[5].tobytes() in saved
    assert measures["ret"].iloc[4].tobytes() not in saved
    assert not any((unused[9] + shift).tobytes() in saved for shift in range(3))


class Mine(GARCHH):
    pass


def test_a_subclass_of_the_model_stays_one(y):
    res = pickle.loads(pickle.dumps(Mine(y[:900], h="auto").fit()))
    assert type(res.model) is type(res.append(y[900:]).model) is Mine


def test_added_attributes_are_kept(y):
    model = Mine(y[:900], h="auto")
    model.ticker, model.weights = "WTI", pd.Series([0.5], ["a"])
    res = model.fit()
    res.note, res.model.last = ["nightly"], res
    res.summary(), res.forecast()
    bare = copy.copy(res)
    bare.remove_data()
    for other in (pickle.loads(pickle.dumps(res)), copy.deepcopy(res), copy.copy(res), bare):
        assert other.note == ["nightly"] and other.model.weights.equals(model.weights)
        assert other.model.last.llf == res.llf
    assert res.append(y[900:]).model.ticker == "WTI"
    assert copy.deepcopy(res).note is not res.note
    res.hook = lambda: None
    with pytest.raises(pickle.PicklingError, match="lambda"):
        res.save(io.BytesIO())


@pytest.mark.parametrize(
    ("term", "is_named"),
    [
        ("df['x']", True),
        ("df.x", True),
        ("d['x']", True),
        ("df.iloc[:, 1]", False),
        ("a[:, 1]", False),
    ],
)
def test_a_table_from_outside_the_data_is_saved_only_as_far_as_it_is_needed(frame, term, is_named):
    def holds(res, column):
        return frame[column].to_numpy()[100:101].tobytes() in pickle.dumps(res)

    numbers = frame[["ret", "x", "v"]]
    outside = {"df": numbers, "d": dict(numbers.items()), "a": numbers.to_numpy()}
    res = GARCHH.from_formula(f"ret ~ {term}", frame, eval_env=outside).fit()
    assert holds(res, "x") and not (is_named and holds(res, "v"))
    res.remove_data()
    assert not any(holds(res, column) for column in numbers)
    with pytest.raises(ValueError, match="from outside the data"):
        pickle.loads(pickle.dumps(res)).predict(frame[:3])


@pytest.mark.parametrize("engines", [("patsy", "formulaic"), ("formulaic", "patsy")])
def test_a_formula_keeps_its_engine(frame, engines, monkeypatch):
    options = getattr(formula, "options", None) or pytest.skip("This statsmodels has one engine.")
    data = frame.assign(up=frame["x"] > 0)
    monkeypatch.setattr(options, "formula_engine", engines[0])
    res = GARCHH.from_formula("ret ~ bs(v, df=4) + up", data).fit()
    expected, saved = res.predict(data[:5]), [pickle.dumps(res)]
    options.formula_engine = engines[1]
    res.remove_data()
    for content in [*saved, pickle.dumps(res)]:
        assert_allclose(pickle.loads(content).predict(data[:5]), expected)
    assert options.formula_engine == engines[1]
